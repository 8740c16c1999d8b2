"""Catching up after this process stood still, as a frozen container or a migrated machine does."""

import asyncio
import time
from contextlib import suppress

from nefgate.common.background import Background
from nefgate.gateway.aef.shared_state import SharedState
from nefgate.gateway.state.store import StoreError

PAUSE_SECONDS = 1.0
RETRY_SECONDS = 0.25


class Pauses:
    """Requests that waited out the pause must not be judged before the revocations made during it."""

    def __init__(self, shared: SharedState, background: Background) -> None:
        self._shared = shared
        self._background = background
        self._awake = time.time()  # the monotonic clock stands still with a suspended machine
        self._catching_up: asyncio.Task[None] | None = None

    @property
    def behind(self) -> bool:
        return time.time() - self._awake > PAUSE_SECONDS

    async def tick(self) -> None:
        """Call several times in `PAUSE_SECONDS`."""
        if self.behind:
            await self.catch_up()
        else:
            self._awake = time.time()

    async def catch_up(self) -> None:
        if self._catching_up is None or self._catching_up.done():
            self._catching_up = self._background.spawn(self._sync())
        await asyncio.shield(self._catching_up)

    async def _sync(self) -> None:
        try:
            await self._shared.sync()
        except StoreError:
            # Reads that the pause made late make the store seem stalled, until their threads have ended.
            await asyncio.sleep(RETRY_SECONDS)
            with suppress(StoreError):  # without the store, the last good state serves
                await self._shared.sync()
        self._awake = time.time()
