"""Staying subscribed to the CAPIF core's events, and finding out whether they arrive.

A CAPIF core takes any address, and does not say that it cannot reach it. So when there is doubt, the gateway
publishes one API again, unchanged, and listens for the SERVICE_API_UPDATE that follows.
"""

import logging
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from nefgate.capif.errors import CcfError
from nefgate.capif.provider import publishing
from nefgate.gateway.aef import event_health, events
from nefgate.gateway.aef.event_health import EventHealth
from nefgate.gateway.aef.inquiry import Inquiry
from nefgate.gateway.aef.link import CcfLink
from nefgate.gateway.aef.registrar import Registrar
from nefgate.gateway.state.store import Store

log = logging.getLogger(__name__)

# A real event may come first, and spare the test.
GRACE_SECONDS = 3
QUIET_SECONDS = 3600
RETEST_SECONDS = 300
_MAX_ARRIVALS = 100


class EventWatch:
    def __init__(
        self,
        root: str,
        secret: Callable[[], str],
        state_directory: Path,
        store: Store,
        link: CcfLink,
        registrar: Registrar,
        inquiry: Inquiry,
    ) -> None:
        self.root = root
        self.health = EventHealth()
        self._secret = secret
        self._state_directory = state_directory
        self._store = store
        self._link = link
        self._registrar = registrar
        self._inquiry = inquiry
        self._subscribed_as = ("", "")
        """The AEF id, and the secret in our URL."""
        self._subscribed_at = 0.0
        self._renew_at = 0.0
        self._arrivals: dict[str | None, float] = {}
        """Not yet saved: when an event last came, by the subscription that it names."""
        self._warned = False

    def event_arrived(self, notification: Any) -> None:
        named = notification.get("subscriptionId") if isinstance(notification, dict) else None
        if len(self._arrivals) < _MAX_ARRIVALS:
            self._arrivals[named if isinstance(named, str) else None] = time.time()

    async def save_arrival(self) -> None:
        """A subscription that a forgotten registration left at the CAPIF core proves nothing about ours."""
        if not self._arrivals:
            return
        ours = await events.subscription_id(self._store, self._link.aef_id, self.root)
        arrivals, self._arrivals = self._arrivals, {}
        if heard := max(arrivals.get(ours, 0.0), arrivals.get(None, 0.0)):
            try:
                await self._write(heard=heard, awaited_since=0.0)
            except BaseException:  # also a shutdown's cancellation, after which `stop` saves again
                self._arrivals.setdefault(ours, heard)
                raise

    async def share(self) -> None:
        """Save that an event came, and read what other workers have saved."""
        await self.save_arrival()
        self.health = await event_health.read(self._store, self._link.aef_id, self.root)
        if self.health.silent and not self._warned:
            log.error("%s; %s", *event_health.silence(self.root))
        elif self._warned and not self.health.silent:
            log.info("the CAPIF core's events arrive again")
        self._warned = self.health.silent

    async def tend(self) -> None:
        try:
            await self._stay_subscribed()
            if self._test_due():
                await self._test()
        except CcfError as error:
            await self._write(error=str(error))
            raise
        if self.health.error:
            await self._write(error=None)

    async def _stay_subscribed(self) -> None:
        subscriber = (self._link.aef_id, self._secret())
        if self._subscribed_as == subscriber and time.monotonic() < self._renew_at:
            return
        async with self._registrar.turn():
            await self._subscribe()
        if self._subscribed_as != subscriber:
            self._subscribed_as, self._subscribed_at = subscriber, time.time()
        self._renew_at = time.monotonic() + events.RENEW_SECONDS

    async def _subscribe(self, *, anew: bool = False) -> None:
        await events.keep_subscribed(
            self._store, self._link, self.root, self._secret(), self._state_directory, anew=anew
        )

    def _test_due(self) -> bool:
        now, health = time.time(), self.health
        if now < self._subscribed_at + GRACE_SECONDS or not self._link.api_ids:
            return False
        if health.awaited_since:
            restarted = health.tested < self._subscribed_at
            return restarted or now > health.tested + RETEST_SECONDS
        changed = self._inquiry.last_change
        unannounced = health.heard + GRACE_SECONDS < changed < now - GRACE_SECONDS
        return unannounced or now > health.heard + QUIET_SECONDS

    async def _test(self) -> None:
        async with self._registrar.turn():
            await self.share()
            if not self._test_due():  # another worker came first
                return
            before, now = self.health, time.time()
            if before.awaited_since:  # the CAPIF core may have lost the subscription
                await self._subscribe(anew=True)
            # Saved first, because the event may arrive before the answer does.
            await self._write(tested=now, awaited_since=before.awaited_since or now)
            try:
                await publishing.touch_one(self._link.client)
            except CcfError:
                await self._write(tested=before.tested, awaited_since=before.awaited_since)
                raise
            await self.share()

    async def _write(self, **changes: float | str | None) -> None:
        await event_health.write(self._store, self._link.aef_id, self.root, **changes)
