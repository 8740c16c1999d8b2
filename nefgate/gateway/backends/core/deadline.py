"""How long one change may keep calling the core."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from nefgate.gateway.backends.core.southbound.errors import SouthboundError
from nefgate.gateway.outbound import OutboundError

MARGIN_SECONDS = 1


class Deadline:
    def __init__(self, seconds: float) -> None:
        self._end = asyncio.get_running_loop().time() + seconds
        self.due = time.time() + seconds + MARGIN_SECONDS
        """When the reconciler may take over, as Unix time."""

    @asynccontextmanager
    async def enforced(self) -> AsyncIterator[None]:
        try:
            async with asyncio.timeout_at(self._end):
                yield
        except TimeoutError:
            problem = OutboundError("timeout", "past the deadline").problem()
            raise SouthboundError(problem, maybe_applied=True) from None
