"""After a call: record what it did to the callbacks of an existing resource, and queue a test.

The call has taken effect by now and its new callback URLs carry their destinations, so a failing store is no
reason to tell the AF otherwise. The write is tried again in the background.
"""

from collections.abc import Callable
from functools import partial

import orjson
from sqlalchemy import Connection

from nefgate.common.events import Events
from nefgate.gateway.concealment.service import Concealer
from nefgate.gateway.exchange import Exchange
from nefgate.gateway.notifications import subscriptions
from nefgate.gateway.notifications.callbacks import Callback
from nefgate.gateway.notifications.depths import QueueFull
from nefgate.gateway.notifications.metrics import count
from nefgate.gateway.notifications.queue import Notification, Queue
from nefgate.gateway.notifications.swap import Pending
from nefgate.gateway.state.store import Store, StoreError

events = Events(__name__)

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
        if pending.test:
            link = self._concealer.link(exchange.af, resource or exchange.backend_path)
            await self._test(exchange, callbacks[0], link or self._api_root)

    async def refused(self, exchange: Exchange, pending: Pending) -> None:
        callbacks = list(pending.issued.values())
        if pending.recorded:
            await self._write(lambda db: subscriptions.update(db, callbacks, applied=False))

    async def _test(self, exchange: Exchange, callback: Callback, link: str) -> None:
        notification = Notification(callback, orjson.dumps({"subscription": link}))
        outcome = "accepted"
        try:
            await self._write(lambda db: self._queue.add(db, notification, TEST_DELAY))
        except QueueFull:
            outcome = "refused"
            events.warning("a test notification for AF %s was not sent: its queue is full", callback.af)
        count(exchange.incoming.policy, callback, outcome)

    async def _write(self, work: Callable[[Connection], object]) -> None:
        try:
            await self._store.run(work)
        except StoreError:
            self._store.retries.add("a change to a subscription", partial(self._store.run, work))
