"""What a provider keeps doing in the background: polling, renewing, publishing and staying subscribed."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable

from nefgate.capif.errors import CcfError
from nefgate.gateway.aef import events
from nefgate.gateway.aef.ledger import Ledger
from nefgate.gateway.aef.link import Link
from nefgate.gateway.aef.registrar import Registrar
from nefgate.gateway.aef.watch import Watch

log = logging.getLogger(__name__)

MAX_PAUSE = 300.0


class Chore:
    """Work that needs the core. After a failure it backs off, and logs each new reason once."""

    def __init__(self, work: Callable[[], Awaitable[None]], then_rest: float = 0) -> None:
        self.error: str | None = None
        self._work = work
        self._rest = then_rest
        self._pause = 1.0
        self._not_before = 0.0

    async def attempt(self) -> None:
        if time.monotonic() < self._not_before:
            return
        try:
            await self._work()
        except CcfError as error:
            if str(error) != self.error:
                log.error("%s", error)
            self.error, self._pause = str(error), min(2 * self._pause, MAX_PAUSE)
            self._not_before = time.monotonic() + self._pause
            return
        self.error, self._pause, self._not_before = None, 1.0, time.monotonic() + self._rest

    def hurry(self) -> None:
        self._not_before = 0.0


class Upkeep:
    def __init__(
        self,
        link: Link,
        ledger: Ledger,
        registrar: Registrar,
        watch: Watch,
        keep_subscribed: Callable[[], Awaitable[None]],
    ) -> None:
        self._keep_subscribed = keep_subscribed
        self._link = link
        self._ledger = ledger
        self._registrar = registrar
        self._watch = watch
        self._renewal = Chore(registrar.renew)
        self._publication = Chore(self.publish)
        self._subscription = Chore(self._subscribe, events.RENEW_SECONDS)
        self._published_as = ""
        self._subscribed_as = ""
        self._was_down = False
        self.settled = asyncio.Event()
        """Set once every chore has had its first try."""

    def errors(self) -> list[str]:
        return [
            chore.error for chore in (self._renewal, self._publication, self._subscription) if chore.error
        ]

    async def publish(self) -> None:
        aef_id = self._link.aef_id
        await self._registrar.publish(only_if_lost=self._published_as == aef_id)
        self._published_as, self._watch.republish = aef_id, False

    async def poll(self) -> None:
        if self._link.registration is not None and await self._ledger.take_poll(self._watch.period):
            await self._watch.poll()

    async def chores(self, *, subscribe: bool) -> None:
        aef_id, down = self._link.aef_id, self._ledger.error is not None
        if self._was_down and not down:
            for chore in (self._renewal, self._publication, self._subscription):
                chore.hurry()
        self._was_down = down
        if not aef_id:
            return
        if self._registrar.renewal_due():
            await self._renewal.attempt()
        else:
            self._renewal.error = None
        # Only at a start, or when the core lacks an API: nodes in a rolling change must not fight.
        if self._published_as != aef_id or self._watch.republish:
            await self._publication.attempt()
        if subscribe:
            if self._subscribed_as != aef_id:
                self._subscription.hurry()
                self._subscribed_as = aef_id
            await self._subscription.attempt()
        self.settled.set()

    async def _subscribe(self) -> None:
        async with self._registrar.turn():
            await self._keep_subscribed()
