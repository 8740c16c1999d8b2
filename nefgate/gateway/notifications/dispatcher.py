"""Claims lanes for this worker, keeps the claims alive, and hands them back."""

import asyncio
import time
from collections import Counter
from collections.abc import Callable, Collection, Coroutine
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from nefgate.common.background import Background
from nefgate.gateway.notifications.queue import CLAIM_ROWS, Queue
from nefgate.gateway.state.store import Store, StoreError

POLL_SECONDS = 0.25
MAX_LANES = 512
MAX_LANES_PER_AF = 128
BUSY_LANES = 8
"""An AF that holds this many goes after the others."""
DRAIN_SECONDS = 2


@dataclass(slots=True)
class _Claim:
    af: str
    task: asyncio.Task[Any]
    until: float


def _room(held: int, free: int) -> int:
    """An AF gets no more lanes than would stay free, so those that hang always leave some for the others."""
    return min(MAX_LANES_PER_AF, free) - held


class Dispatcher:
    def __init__(self, store: Store, queue: Queue, lease: float) -> None:
        self._store = store
        self._queue = queue
        self._lease = lease
        self._claims: dict[str, _Claim] = {}
        self._wakeup = asyncio.Event()
        self._claiming = Background()
        self._working = Background()
        self.stopping = False

    def start(self, deliver: Callable[[str], Coroutine[Any, Any, None]], sockets: Collection[str]) -> None:
        """`deliver` works on one lane until it lets go. `sockets` is a live view of the open ones."""

        async def claim_lanes() -> None:
            with suppress(TimeoutError):
                async with asyncio.timeout(POLL_SECONDS):
                    await self._wakeup.wait()
            self._wakeup.clear()
            await self._claim(deliver, list(sockets))

        self._claiming.every(0, claim_lanes)
        self._working.every(self._lease / 3, self._renew)
        self._working.every(self._lease / 12, self._abandon_lapsed)

    def wake(self) -> None:
        self._wakeup.set()

    async def stop(self) -> None:
        self.stopping = True
        await self._claiming.stop()
        if self._claims:
            await asyncio.wait([claim.task for claim in self._claims.values()], timeout=DRAIN_SECONDS)
        await self._working.stop()
        with suppress(StoreError):  # the claims then lapse by themselves
            await self._store.run(self._queue.hand_back)

    async def _claim(self, deliver: Callable[[str], Coroutine[Any, Any, None]], sockets: list[str]) -> None:
        load = Counter(claim.af for claim in self._claims.values())
        free = MAX_LANES - len(self._claims)
        if not free:
            return
        busy = {af: _room(held, free) for af, held in load.items() if held >= min(BUSY_LANES, free)}
        ready = await self._store.read(lambda db: self._queue.ready(db, sockets, busy))
        # Lanes have finished meanwhile.
        load = Counter(claim.af for claim in self._claims.values())
        wanted: dict[str, str] = {}
        for lane, af in ready:
            if _room(load[af], MAX_LANES - len(self._claims) - len(wanted)) > 0 and lane not in self._claims:
                wanted[lane] = af
                load[af] += 1
        if not wanted:
            return
        until = time.monotonic() + self._lease
        for lane in await self._store.run(lambda db: self._queue.claim(db, list(wanted))):
            task = self._working.spawn(deliver(lane))
            self._claims[lane] = _Claim(wanted[lane], task, until)
            task.add_done_callback(lambda _, lane=lane: self._finished(lane))  # type: ignore[misc]
        if len(ready) >= CLAIM_ROWS:
            self.wake()

    def _finished(self, lane: str) -> None:
        del self._claims[lane]
        self.wake()

    async def _renew(self) -> None:
        if claims := dict(self._claims):
            until = time.monotonic() + self._lease
            for lane in await self._store.run(lambda db: self._queue.renew(db, list(claims))):
                claims[lane].until = until

    async def _abandon_lapsed(self) -> None:
        """Another worker is about to take these over, and two senders would break the order."""
        soon = time.monotonic() + self._lease / 12
        for claim in self._claims.values():
            if claim.until <= soon:
                claim.task.cancel()
