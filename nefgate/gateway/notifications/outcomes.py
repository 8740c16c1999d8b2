"""After a call: record what it did to a subscription.

The call has taken effect by now and its callbacks work without a record, so a failing store is no
reason to tell the AF otherwise. The write is tried again in the background.
"""

import asyncio
import logging
from collections.abc import Callable
from functools import partial
from typing import Any

import orjson
from sqlalchemy import Connection

from nefgate.gateway.concealment.service import Concealer
from nefgate.gateway.exchange import Exchange
from nefgate.gateway.notifications import subscriptions
from nefgate.gateway.notifications.callbacks import Callback
from nefgate.gateway.notifications.metrics import count
from nefgate.gateway.notifications.queue import Notification, Queue, QueueFull
from nefgate.gateway.notifications.swap import Pending
from nefgate.gateway.state.store import Store, StoreError

log = logging.getLogger(__name__)

# Lets the answer, which tells the AF of the resource, arrive before the test notification that names it.
TEST_DELAY = 0.25


class Outcomes:
    def __init__(
        self, store: Store, queue: Queue, wake: Callable[[], None], concealer: Concealer, api_root: str
    ) -> None:
        self._concealer = concealer
        self._api_root = api_root
        self._store = store
        self._queue = queue
        self._wake = wake
        self._rows: list[dict[str, Any]] = []
        self._batch: asyncio.Task[None] | None = None
        self._writing = asyncio.Lock()

    async def applied(self, exchange: Exchange, pending: Pending) -> None:
        callbacks = list(pending.issued.values())
        # A custom operation, or a creation that is answered at once, leaves nothing to update or delete.
        resource = exchange.resource if exchange.operation.creates or exchange.method != "POST" else None
        if pending.recorded:

            def update(db: Connection) -> None:
                self._queue.end_backoff(db, callbacks[0].subscription)
                subscriptions.update(db, callbacks, applied=True)

            await self._write(update)
            self._wake()
        elif resource:
            await self._add(subscriptions.new_row(exchange.af.id, resource, callbacks))
        if pending.test:
            link = self._concealer.link(exchange.af, resource or exchange.backend_path)
            await self._test(exchange, callbacks[0], link or self._api_root)

    async def refused(self, exchange: Exchange, pending: Pending) -> None:
        callbacks = list(pending.issued.values())
        if pending.recorded:
            await self._write(lambda db: subscriptions.update(db, callbacks, applied=False))
        else:
            await self._add(subscriptions.new_row(exchange.af.id, "", callbacks, ended=True))

    async def deleted(self, exchange: Exchange) -> None:
        af, resource = exchange.af.id, exchange.resource or exchange.backend_path
        try:
            if not await self._store.read(lambda db: subscriptions.within(db, af, resource)):
                return
        except StoreError:
            pass
        await self._write(lambda db: subscriptions.end(db, subscriptions.within(db, af, resource)))

    async def _test(self, exchange: Exchange, callback: Callback, link: str) -> None:
        notification = Notification(callback, orjson.dumps({"subscription": link}))
        outcome = "accepted"
        try:
            await self._write(lambda db: self._queue.add(db, notification, TEST_DELAY))
        except QueueFull:
            outcome = "refused"
        count(exchange.incoming.policy, callback, outcome)

    async def _add(self, row: dict[str, Any]) -> None:
        """Creations that arrive while one batch is being written share the next transaction."""
        self._rows.append(row)
        if self._batch is None:
            self._batch = asyncio.create_task(self._write_batch())
        await asyncio.shield(self._batch)

    async def _write_batch(self) -> None:
        async with self._writing:
            rows, self._rows, self._batch = self._rows, [], None
            insert = self._store.insert(subscriptions.table).on_conflict_do_nothing()
            await self._write(lambda db: db.execute(insert, rows))

    async def _write(self, work: Callable[[Connection], object]) -> None:
        try:
            await self._store.run(work)
        except StoreError:
            self._store.retries.add("a change to a subscription", partial(self._store.run, work))
