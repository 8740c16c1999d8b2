"""The durable queue. Each method is a part of its caller's transaction, and most serve many lanes at once.

Whoever changes a lane's notifications first writes to the lane's row. On PostgreSQL that lock is what
keeps positions in the order of acceptance, and keeps a lane from being removed as something is added.
"""

import secrets
import time
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import orjson
from sqlalchemy import Connection, delete, select

from nefgate.gateway.notifications import depths, subscriptions
from nefgate.gateway.notifications import queue_sql as sql
from nefgate.gateway.notifications.callbacks import Callback
from nefgate.gateway.notifications.depths import QueueFull
from nefgate.gateway.notifications.settings import NotificationSettings
from nefgate.gateway.notifications.subscriptions import Subscription
from nefgate.gateway.notifications.tables import lanes, queued
from nefgate.gateway.state.statements import json_text, keys

CLAIM_ROWS = 128


@dataclass(slots=True)
class Notification:
    callback: Callback
    body: bytes
    """As the network sent it. It may hold SUPIs, and is concealed for each attempt."""
    awaited: bool = False
    """A backend waits for the AF's answer."""
    id: str = field(default_factory=lambda: secrets.token_hex(12))
    accepted: float = field(default_factory=time.time)
    attempts: int = 0
    position: int = 0
    first_accepted: float | None = None
    """Of one that is sent again. It is judged with what its resource named then."""
    failure: str | None = None
    """Why the last attempt failed, if policy let it through. The AF may read this."""


class Lane(NamedTuple):
    subscription: str
    af: str
    depth: int
    receiver: str | None


class Pause(NamedTuple):
    """What a lane waits for. `tables.lanes` explains these columns."""

    due: float
    socket: str | None = None
    socket_until: float | None = None
    receiver: str | None = None
    retry_at: float | None = None


class Queue:
    def __init__(self, settings: NotificationSettings) -> None:
        self._settings = settings
        self._holder = secrets.token_hex(8)

    def add(self, db: Connection, notification: Notification, delay: float = 0) -> None:
        if isinstance(outcome := self.add_each(db, [notification], delay)[0], QueueFull):
            raise outcome

    def add_each(
        self, db: Connection, notifications: Sequence[Notification], delay: float = 0
    ) -> list[bool | QueueFull]:
        """False for one whose answer is awaited in vain, because its lane is backing off."""
        refusals = list(depths.refusals(db, [each.callback.af for each in notifications], self._settings))
        taken = [each for each, refusal in zip(notifications, refusals, strict=True) if refusal is None]
        now = time.time()
        growth = Counter((each.callback.subscription, each.callback.af) for each in taken)
        sql.GROW_LANES.write(db, [(lane, af, count, now + delay) for (lane, af), count in growth.items()])
        sql.APPEND.write(db, [_to_values(each) for each in taken])
        awaited = keys({each.callback.subscription for each in taken if each.awaited})
        late = {lane for (lane,) in sql.WAITING.read(db, awaited, due=now + self._settings.answer_wait)}
        depths.change(db, Counter(each.callback.af for each in taken))
        return [
            refusal or each.callback.subscription not in late
            for each, refusal in zip(notifications, refusals, strict=True)
        ]

    def ready(
        self, db: Connection, sockets: Collection[str], busy: Mapping[str, int]
    ) -> list[tuple[str, str]]:
        """Lanes that this worker could claim now, with their AFs. `busy` AFs come last, with so many."""
        now, open_sockets = time.time(), keys(sockets or [""])
        if not busy:
            rows = sql.READY.read(db, open_sockets, now=now, most=CLAIM_ROWS)
        else:
            # AF by AF, so that no other waits behind the many lanes of a busy one.
            rows = []
            for af in sorted((af for (af,) in sql.AFS_DUE.read(db, now=now)), key=busy.__contains__):
                if (most := min(busy.get(af, CLAIM_ROWS), CLAIM_ROWS - len(rows))) > 0:
                    rows += sql.READY_OF_AF.read(db, open_sockets, af=af, now=now, most=most)
        return [(lane, af) for lane, af in rows]

    def claim(self, db: Connection, wanted: Collection[str]) -> list[str]:
        now = time.time()
        until = now + self._settings.takeover_after
        count = sql.CLAIM.write(db, keys(wanted), holder=self._holder, now=now, until=until)
        if count == len(wanted):
            return list(wanted)
        return [lane for (lane,) in sql.CLAIMED.read(db, keys(wanted), holder=self._holder, until=until)]

    def lock_held(self, db: Connection, wanted: Collection[str]) -> dict[str, Lane]:
        """Those of these lanes that this worker still holds."""
        return {row[0]: Lane(*row) for row in sql.HELD.read(db, keys(wanted), holder=self._holder)}

    def renew(self, db: Connection, wanted: Collection[str]) -> list[str]:
        held = self.lock_held(db, wanted)
        sql.RENEW.write(db, keys(held), until=time.time() + self._settings.takeover_after)
        return list(held)

    def hand_back(self, db: Connection) -> None:
        mine = list(db.scalars(select(lanes.c.subscription).where(lanes.c.holder == self._holder)))
        sql.LET_GO.write(db, keys(self.lock_held(db, mine)), now=time.time())

    def end_backoff(self, db: Connection, lane: str) -> None:
        """End a lane's wait, because its destination has changed."""
        # Locked even when held, or its holder could let go on what it read before the change.
        db.execute(select(lanes.c.due).where(lanes.c.subscription == lane).with_for_update())
        waiting = lanes.update().where(lanes.c.subscription == lane, lanes.c.holder.is_(None))
        db.execute(waiting.values(due=time.time(), socket=None, socket_until=None, retry_at=None))

    def remove(self, db: Connection, heads: Sequence[tuple[Lane, Notification, bool]]) -> None:
        """Take the head off each of these lanes from `lock_held`. With True, the lane is let go as well."""
        sql.REMOVE.write(db, keys(notification.position for _, notification, _ in heads))
        sql.REMOVE_LANES.write(db, keys(lane.subscription for lane, _, _ in heads if lane.depth == 1))
        others = {lane.subscription: let_go for lane, _, let_go in heads if lane.depth > 1}
        sql.SHRINK_LANES.write(db, keys(others))
        sql.LET_GO.write(db, keys(lane for lane, let_go in others.items() if let_go), now=time.time())
        depths.change(db, {af: -count for af, count in Counter(lane.af for lane, _, _ in heads).items()})

    def postpone(self, db: Connection, heads: Sequence[tuple[Notification, Pause]]) -> None:
        """Let go of lanes from `lock_held` whose heads stay."""
        sql.PAUSE.write(db, [(head.callback.subscription, *pause) for head, pause in heads])
        sql.NOTE_FAILURES.write(db, [(head.position, head.attempts, head.failure) for head, _ in heads])

    def drop_all(self, db: Connection, af: str) -> None:
        own = select(lanes.c.subscription, lanes.c.depth).where(lanes.c.af == af)
        found = db.execute(own.order_by(lanes.c.subscription).with_for_update()).all()
        gone = [lane for lane, _ in found]
        for start in range(0, len(gone), 1000):
            for table in (lanes, queued):
                db.execute(delete(table).where(table.c.subscription.in_(gone[start : start + 1000])))
        depths.change(db, {af: -sum(depth for _, depth in found)})


def heads(db: Connection, wanted: list[str]) -> list[tuple[Notification, Subscription] | None]:
    """The oldest notification of each lane, and its entry in the register."""
    found = {}
    for fields, body, awaited, *rest in sql.HEADS.read(db, keys(wanted)):
        callback = Callback(*orjson.loads(fields))
        found[callback.subscription] = Notification(callback, body, bool(awaited), *rest)
    records = subscriptions.get_each(db, wanted)
    return [(found[record.id], record) if record.id in found else None for record in records]


def measure(db: Connection) -> tuple[int, float]:
    """How many notifications wait, and the age of the oldest."""
    oldest = db.scalar(select(queued.c.accepted).order_by(queued.c.position).limit(1))
    return depths.total(db), max(time.time() - oldest, 0.0) if oldest else 0.0


def _to_values(new: Notification) -> tuple[object, ...]:
    callback = json_text(list(new.callback))
    return (
        new.id,
        new.callback.subscription,
        callback,
        new.body,
        new.accepted,
        new.awaited,
        new.first_accepted,
    )
