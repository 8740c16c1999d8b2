"""Tokens that have been verified, so that a signature is checked once and not on each request."""

import time
from collections.abc import Callable
from typing import NamedTuple

from nefgate.common.cache import BoundedCache
from nefgate.gateway.exchange import Caller

CAPACITY = 50_000


class Verified(NamedTuple):
    caller: Caller
    apis: frozenset[str]
    """What the scope grants at this gateway."""
    expires: float
    thumbprint: str | None


def token_cache(clock: Callable[[], float] = time.time) -> BoundedCache[bytes, Verified]:
    """Keyed by a token's SHA-256, so an entry is small however long the token."""
    return BoundedCache(CAPACITY, clock)
