"""Whom a name stands for at the UDM. The register asks for each notification, so answers are cached."""

import time

from nefgate.common.cache import BoundedCache
from nefgate.common.problems import Problem
from nefgate.gateway.backends.core.southbound import udm
from nefgate.gateway.backends.core.southbound.network import Network
from nefgate.gateway.identities.chain import unavailable

CAPACITY = 50_000
LIFETIME_SECONDS = 5
_NOBODY = ""


class Subscribers:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._answers: BoundedCache[tuple[str, str], str] = BoundedCache(CAPACITY)

    async def look_up(self, af: str, external: str) -> str:
        """Always from the UDM. Raises a `Problem` if there is no such subscriber or group."""
        internal = await udm.internal_id(self._network, af, external)
        self._answers.put((af, external), internal, time.monotonic() + LIFETIME_SECONDS)
        return internal

    async def holder(self, af: str, external: str) -> str | None:
        """None if the UDM knows nobody by this name, or cannot translate such names."""
        if (known := self._answers.get((af, external))) is not None:
            return known or None
        try:
            return await self.look_up(af, external)
        except Problem as problem:
            if problem.status not in (403, 404):
                raise unavailable() from None
        self._answers.put((af, external), _NOBODY, time.monotonic() + LIFETIME_SECONDS)
        return None
