"""How many notifications wait for each AF, kept as a number so that no limit needs a count of the queue."""

from collections import Counter
from collections.abc import Iterable, Mapping

from sqlalchemy import Connection

from nefgate.common.problems import Problem
from nefgate.gateway.notifications.settings import NotificationSettings
from nefgate.gateway.state.statements import Statement, keys

# The span of positions comes from the index, and spares adding up a queue that cannot be full.
_READ = Statement(
    """SELECT af, depth FROM notification_depths WHERE af {keys}
    UNION ALL SELECT NULL,
        (SELECT max(position) FROM notification_queue)
        - (SELECT min(position) FROM notification_queue) + 1""",
    key="text",
)
_TOTAL = Statement("SELECT sum(depth) FROM notification_depths")
_CHANGE = Statement(
    """INSERT INTO notification_depths (af, depth) SELECT * FROM {rows} WHERE true ORDER BY af
    ON CONFLICT (af) DO UPDATE SET depth = notification_depths.depth + excluded.depth""",
    af="text",
    depth="int8",
)
_SWEEP = Statement(
    """DELETE FROM notification_depths
    WHERE af IN (SELECT af FROM notification_depths WHERE depth = 0 {try_lock})"""
)


class QueueFull(Problem):
    def __init__(self, setting: str) -> None:
        super().__init__(
            503,
            "NOTIFICATION_QUEUE_FULL",
            f"The queue is at `notifications.{setting}`, so this was not stored. Try again later.",
            headers={"retry-after": "5"},
        )


def refusals(db: Connection, afs: list[str], settings: NotificationSettings) -> Iterable[QueueFull | None]:
    """For the AF of each new notification: None if there is room for it, after those before it."""
    depths = Counter(dict(_READ.read(db, keys(set(afs)))))
    queued = depths.pop(None, 0) or 0
    if queued + len(afs) > settings.max_queued:
        queued = total(db)
    for af in afs:
        if depths[af] >= settings.max_queued_per_af:
            yield QueueFull("max_queued_per_af")
        elif queued >= settings.max_queued:
            yield QueueFull("max_queued")
        else:
            depths[af] += 1
            queued += 1
            yield None


def change(db: Connection, by_af: Mapping[str, int]) -> None:
    """Do this last in a transaction: on PostgreSQL, all of an AF's other lanes wait for its row."""
    _CHANGE.write(db, list(by_af.items()))


def total(db: Connection) -> int:
    return int(_TOTAL.read(db)[0][0] or 0)


def sweep(db: Connection) -> None:
    _SWEEP.write(db)
