"""The durable queue. Each method is the work of one transaction.

Whoever changes a lane's notifications first writes to the lane's row. On PostgreSQL that lock is what
keeps positions in the order of acceptance, and keeps a lane from being removed as something is added.
"""

import secrets
import time
from collections.abc import Collection
from dataclasses import dataclass, field

from sqlalchemy import Connection, delete, func, or_, select

from nefgate.common.problems import Problem
from nefgate.gateway.notifications import subscriptions
from nefgate.gateway.notifications.callbacks import Callback
from nefgate.gateway.notifications.settings import NotificationSettings
from nefgate.gateway.notifications.subscriptions import Subscription
from nefgate.gateway.notifications.tables import lanes, queued
from nefgate.gateway.state.store import Store

CLAIM_ROWS = 64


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


class QueueFull(Problem):
    def __init__(self, setting: str) -> None:
        super().__init__(
            503,
            "NOTIFICATION_QUEUE_FULL",
            f"The queue is at `notifications.{setting}`, so this was not stored. Try again later.",
            headers={"retry-after": "5"},
        )


class Queue:
    def __init__(self, store: Store, settings: NotificationSettings) -> None:
        self._store = store
        self._settings = settings
        self._holder = secrets.token_hex(8)

    def add(self, db: Connection, notification: Notification, delay: float = 0) -> bool:
        """Returns whether delivery can begin soon, which it cannot in a lane that is backing off."""
        callback = notification.callback
        self._check_room(db, callback.af)
        now = time.time()
        lane = self._store.insert(lanes).values(
            subscription=callback.subscription, af=callback.af, depth=1, due=now + delay
        )
        lane = lane.on_conflict_do_update(index_elements=["subscription"], set_={"depth": lanes.c.depth + 1})
        db.execute(lane)
        state = select(lanes.c.holder, lanes.c.due).where(lanes.c.subscription == callback.subscription)
        holder, due = db.execute(state).one()
        row = {
            "id": notification.id,
            "subscription": callback.subscription,
            "callback": list(callback),
            "body": notification.body,
            "accepted": notification.accepted,
            "attempts": 0,
            "awaited": notification.awaited,
            "first_accepted": notification.first_accepted,
        }
        db.execute(queued.insert(), row)
        return holder is not None or bool(due < now + self._settings.answer_wait)

    def _check_room(self, db: Connection, af: str) -> None:
        depth = select(func.coalesce(func.sum(lanes.c.depth), 0))
        if db.execute(depth.where(lanes.c.af == af)).scalar_one() >= self._settings.max_queued_per_af:
            raise QueueFull("max_queued_per_af")
        # The span of positions comes from the index, and spares counting a queue that cannot be full.
        last, first = (select(end(queued.c.position)).scalar_subquery() for end in (func.max, func.min))
        span = db.scalar(select(last - first + 1)) or 0
        if span >= self._settings.max_queued and db.execute(depth).scalar_one() >= self._settings.max_queued:
            raise QueueFull("max_queued")

    def ready(self, db: Connection, sockets: Collection[str], busy: Collection[str]) -> list[tuple[str, str]]:
        """Lanes that this worker could claim now, with their AFs. Those of `busy` AFs are passed over."""
        now = time.time()
        reachable = or_(lanes.c.socket.is_(None), lanes.c.socket.in_(sockets), lanes.c.socket_until <= now)
        query = select(lanes.c.subscription, lanes.c.af).where(
            lanes.c.due <= now, reachable, lanes.c.af.not_in(busy)
        )
        return [(lane, af) for lane, af in db.execute(query.order_by(lanes.c.due).limit(CLAIM_ROWS))]

    def claim(self, db: Connection, wanted: Collection[str]) -> list[str]:
        now = time.time()
        free = select(lanes.c.subscription).where(lanes.c.subscription.in_(wanted), lanes.c.due <= now)
        if taken := list(db.scalars(free.with_for_update(skip_locked=True))):
            due = now + self._settings.takeover_after
            mine = lanes.update().where(lanes.c.subscription.in_(taken))
            db.execute(mine.values(holder=self._holder, due=due, socket=None, socket_until=None))
        return taken

    def renew(self, db: Connection, held: Collection[str]) -> list[str]:
        mine = lanes.c.subscription.in_(held), lanes.c.holder == self._holder
        db.execute(lanes.update().where(*mine).values(due=time.time() + self._settings.takeover_after))
        return list(db.scalars(select(lanes.c.subscription).where(*mine)))

    def hand_back(self, db: Connection) -> None:
        db.execute(lanes.update().where(lanes.c.holder == self._holder).values(holder=None, due=time.time()))

    def end_backoff(self, db: Connection, lane: str) -> None:
        """End a lane's wait, because its destination has changed."""
        # Locked even when held, or its holder could let go on what it read before the change.
        db.execute(select(lanes.c.due).where(lanes.c.subscription == lane).with_for_update())
        waiting = lanes.update().where(lanes.c.subscription == lane, lanes.c.holder.is_(None))
        db.execute(waiting.values(due=time.time(), socket=None, socket_until=None))

    def head(self, db: Connection, lane: str) -> tuple[Notification, Subscription] | None:
        query = select(queued).where(queued.c.subscription == lane).order_by(queued.c.position).limit(1)
        if (row := db.execute(query).first()) is None:
            return None
        callback = Callback(*row.callback)
        notification = Notification(
            callback,
            row.body,
            row.awaited,
            row.id,
            row.accepted,
            row.attempts,
            row.position,
            row.first_accepted,
            row.failure,
        )
        return notification, subscriptions.get(db, lane)

    def remove(self, db: Connection, notification: Notification) -> int | None:
        """Take the head off a lane. Returns how many are left, or None if the claim was lost."""
        lane = lanes.c.subscription == notification.callback.subscription
        mine = select(lanes.c.depth).where(lane, lanes.c.holder == self._holder).with_for_update()
        if (depth := db.scalar(mine)) is None:
            return None
        db.execute(delete(queued).where(queued.c.position == notification.position))
        left = int(depth) - 1
        db.execute(lanes.update().where(lane).values(depth=left) if left else delete(lanes).where(lane))
        return left

    def postpone(
        self, db: Connection, notification: Notification, seconds: float, socket: str | None = None
    ) -> None:
        """Let go of the lane. With `socket`, it waits for a worker that has that WebSocket open."""
        mine = lanes.update().where(
            lanes.c.subscription == notification.callback.subscription, lanes.c.holder == self._holder
        )
        until = notification.accepted + self._settings.give_up_after if socket else None
        if db.execute(
            mine.values(holder=None, due=time.time() + seconds, socket=socket, socket_until=until)
        ).rowcount:
            head = queued.update().where(queued.c.position == notification.position)
            db.execute(head.values(attempts=notification.attempts, failure=notification.failure))

    def drop_all(self, db: Connection, af: str) -> None:
        gone = list(db.scalars(select(lanes.c.subscription).where(lanes.c.af == af).with_for_update()))
        for start in range(0, len(gone), 1000):
            for table in (lanes, queued):
                db.execute(delete(table).where(table.c.subscription.in_(gone[start : start + 1000])))


def measure(db: Connection) -> tuple[int, float]:
    """How many notifications wait, and the age of the oldest."""
    depth = db.scalar(select(func.sum(lanes.c.depth)))
    oldest = db.scalar(select(queued.c.accepted).order_by(queued.c.position).limit(1))
    return int(depth or 0), max(time.time() - oldest, 0.0) if oldest else 0.0
