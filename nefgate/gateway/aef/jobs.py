"""What a provider keeps doing in the background: polling, renewing, publishing and staying subscribed."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable

from nefgate.capif.errors import CcfError
from nefgate.gateway.aef.event_watch import EventWatch
from nefgate.gateway.aef.link import CcfLink
from nefgate.gateway.aef.poller import Poller
from nefgate.gateway.aef.registrar import Registrar
from nefgate.gateway.aef.shared_state import SharedState

log = logging.getLogger(__name__)

MAX_PAUSE = 300.0


class Job:
    """Work that needs the CAPIF core. After a failure it backs off, and logs each new reason once."""

    def __init__(self, work: Callable[[], Awaitable[None]]) -> None:
        self.error: str | None = None
        self._work = work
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
        self.error, self._pause, self._not_before = None, 1.0, 0.0

    def retry_now(self) -> None:
        self._not_before = 0.0


class Jobs:
    def __init__(
        self,
        link: CcfLink,
        shared: SharedState,
        registrar: Registrar,
        poller: Poller,
        events: EventWatch | None,
    ) -> None:
        self._events = events
        self._link = link
        self._shared = shared
        self._registrar = registrar
        self._poller = poller
        self._renewal = Job(registrar.renew)
        self._publication = Job(self.publish)
        self._subscription = Job(self._tend_events)
        self._published_as = ""
        self._registered_as = ""
        self._was_down = False
        self.settled = asyncio.Event()
        """Set once every job has had its first try."""

    def errors(self) -> list[str]:
        return [job.error for job in (self._renewal, self._publication, self._subscription) if job.error]

    async def publish(self) -> None:
        aef_id = self._link.aef_id
        await self._registrar.publish(only_if_lost=self._published_as == aef_id)
        self._published_as, self._poller.republish = aef_id, False

    async def poll(self) -> None:
        if self._link.registration is not None and await self._shared.take_poll(self._poller.period):
            await self._poller.poll()

    async def run_due(self) -> None:
        aef_id, down = self._link.aef_id, self._shared.error is not None
        if (self._was_down and not down) or aef_id != self._registered_as:
            for job in (self._renewal, self._publication, self._subscription):
                job.retry_now()
        self._was_down, self._registered_as = down, aef_id
        if not aef_id:
            return
        if self._registrar.renewal_due():
            await self._renewal.attempt()
        else:
            self._renewal.error = None
        # Publish only at a start, or when the CAPIF core lacks an API. During a rolling change, old and
        # new nodes would otherwise keep overwriting each other's APIs.
        if self._published_as != aef_id or self._poller.republish:
            await self._publication.attempt()
        await self._subscription.attempt()
        self.settled.set()

    async def _tend_events(self) -> None:
        if self._events is not None:
            await self._events.tend()
