"""Notices sessions that the core lost without telling us: after its restart, or while we were down."""

import asyncio
from contextlib import suppress

from nefgate.common.events import Events
from nefgate.gateway.backends.core.holdings import Holdings
from nefgate.gateway.backends.core.reconciler import Reconciler
from nefgate.gateway.backends.core.records import Records
from nefgate.gateway.backends.core.southbound.errors import SouthboundError
from nefgate.gateway.state.store import LockBusy

events = Events(__name__)

BATCH = 32
"""For each run, so that the probes cannot flood a PCF."""


class Prober:
    """Runs in every worker, and each takes other sessions."""

    def __init__(self, records: Records, holdings: Holdings, reconciler: Reconciler, seconds: float) -> None:
        self._records = records
        self._holdings = holdings
        self._reconciler = reconciler
        self._seconds = seconds

    async def run(self) -> None:
        resources = await self._records.ids.take_unchecked(self._seconds, BATCH)
        await asyncio.gather(*map(self._probe, resources))

    async def _probe(self, resource: str) -> None:
        # The link logs a PCF that cannot be reached. That session, or a busy one, waits for its next turn.
        with suppress(SouthboundError, LockBusy):
            if not await self._is_lost(resource):
                return
            async with self._reconciler.lock(resource, wait=0):
                # Asked again, as an update may have replaced the session before we had the lock.
                if await self._is_lost(resource) and (record := await self._records.get(resource)):
                    message = "the core has forgotten %s/%s, so it is ended"
                    events.warning(message, record.api, record.id, key=record.api)
                    await self._reconciler.end(record)

    async def _is_lost(self, resource: str) -> bool:
        record = await self._records.get(resource)
        if record is None or not record.visible or record.intent:
            return False
        return not all([await self._holdings.holds(record, piece) for piece in record.placed.values()])
