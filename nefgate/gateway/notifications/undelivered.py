"""An AF's own view of the notifications that did not reach it, and sending them again.

It sees one only if the last attempt failed at its own end, and if today's policy would let it through.
Any other would tell the AF that something happened to a subscriber whom it may not hear of.
"""

from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass
from functools import partial

import orjson
from sqlalchemy import ColumnElement, Connection, Table, select

from nefgate.common.problems import Problem
from nefgate.gateway.notifications import given_up, subscriptions
from nefgate.gateway.notifications.callbacks import Callback
from nefgate.gateway.notifications.depths import QueueFull
from nefgate.gateway.notifications.queue import Queue
from nefgate.gateway.notifications.screen import Screen
from nefgate.gateway.notifications.subscriptions import Subscription
from nefgate.gateway.notifications.tables import given_up as given_up_table
from nefgate.gateway.notifications.tables import lanes, queued
from nefgate.gateway.state.store import Store

# Each row is read with its body, which may be as large as a request.
PAGE_ROWS = 20


@dataclass(slots=True)
class Failed:
    id: str
    callback: Callback
    resource: str | None
    """The backend-side path of the resource that it is about."""
    accepted: float
    attempts: int
    reason: str
    given_up: bool
    """If not, it is still being retried."""


class Undelivered:
    def __init__(self, store: Store, queue: Queue, screen: Screen, wake: Callable[[], None]) -> None:
        self._store = store
        self._queue = queue
        self._screen = screen
        self._wake = wake

    async def each(self, af: str, only: str | None = None) -> AsyncIterator[Failed]:
        """The given-up ones from the oldest on, then those being retried. `only` is an id."""
        for table in (given_up_table, queued):
            after = 0
            while page := await self._store.read(partial(_page, table, af, only, after)):
                for row in page:
                    if await self._may_see(row):
                        yield row.failed
                after = page[-1].position

    async def resend(self, af: str, only: str | None = None) -> int:
        """Returns how many. Each is judged once more when its turn comes."""
        # Listed first, so that one which is given up again meanwhile is not sent a second time.
        chosen = [failed async for failed in self.each(af, only)]
        count = 0
        for start in range(0, len(chosen), given_up.RETRY_ROWS):
            batch = chosen[start : start + given_up.RETRY_ROWS]
            done, full = await self._store.run(partial(self._queue_again, af, batch))
            count += done
            self._wake()
            if full:
                problem = QueueFull("max_queued_per_af")
                problem.detail = f"The queue is full, so only {count} were queued again. Repeat this later."
                raise problem
        return count

    def _queue_again(self, af: str, batch: list[Failed], db: Connection) -> tuple[int, bool]:
        done, full = 0, False
        # Before anything is added, which ends by locking the AF's depth: that lock must come last.
        for lane in sorted({failed.callback.subscription for failed in batch}):
            self._queue.end_backoff(db, lane)
        if ids := [failed.id for failed in batch if failed.given_up]:
            done, full = given_up.retry(
                db, self._queue, given_up.Selection(af, ids), given_up.last_position(db)
            )
        return done + len(batch) - len(ids), full

    async def _may_see(self, row: "_Row") -> bool:
        callback = row.failed.callback
        try:
            af = self._screen.recipient(callback)
            await self._screen.check(af, callback, row.record, orjson.loads(row.body), row.failed.accepted)
        except Problem as problem:
            if problem.status >= 500:
                raise
            return False
        return True


@dataclass(slots=True)
class _Row:
    failed: Failed
    record: Subscription
    body: bytes
    position: int


def _page(table: Table, af: str, only: str | None, after: int, db: Connection) -> list[_Row]:
    own: ColumnElement[bool]
    if table is queued:
        own = table.c.subscription.in_(select(lanes.c.subscription).where(lanes.c.af == af))
    else:
        own = table.c.af == af
    query = select(table).where(own, table.c.failure.is_not(None), table.c.position > after)
    if only is not None:
        query = query.where(table.c.id == only)
    page = []
    for row in db.execute(query.order_by(table.c.position).limit(PAGE_ROWS)).all():
        record = subscriptions.get(db, Callback(*row.callback).subscription)
        failed = Failed(
            row.id,
            record.in_force(Callback(*row.callback)),
            record.resource.path if record.resource else None,
            row.first_accepted or row.accepted,
            row.attempts,
            row.failure,
            given_up=table is not queued,
        )
        page.append(_Row(failed, record, row.body, row.position))
    return page
