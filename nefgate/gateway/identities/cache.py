"""Remembering a remote resolver's answers."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from typing import Generic, TypeVar

from prometheus_client import Counter

from nefgate.common.cache import BoundedCache
from nefgate.gateway.identities.chain import unavailable

CACHE = Counter(
    "nefgate_identity_cache_total",
    "Look-ups in the UDM resolver's cache, by whether they hit, missed, joined one in progress or were shed.",
    ["outcome"],
)
_HIT, _MISS, _JOINED, _SHED = (CACHE.labels(result) for result in ("hit", "miss", "joined", "shed"))

MAX_IN_PROGRESS = 256

Value = TypeVar("Value")


class Cache(Generic[Value]):
    """Bounded and expiring. Callers that ask for one key at once share one look-up; failures are not kept."""

    def __init__(
        self, fetch: Callable[[str], Awaitable[Value]], size: int, seconds: float, unknown_seconds: float
    ) -> None:
        self._fetch = fetch
        self._seconds = seconds
        self._unknown_seconds = unknown_seconds
        self._entries: BoundedCache[str, Value] = BoundedCache(size)
        self._in_progress: dict[str, asyncio.Task[Value]] = {}

    def __len__(self) -> int:
        return len(self._entries)

    async def get(self, key: str) -> Value:
        if (value := self._entries.get(key)) is not None:
            _HIT.inc()
            return value
        if task := self._in_progress.get(key):
            _JOINED.inc()
        elif len(self._in_progress) >= MAX_IN_PROGRESS:
            _SHED.inc()
            raise unavailable()
        else:
            _MISS.inc()
            task = self._in_progress[key] = asyncio.create_task(self._fill(key))
            # Its callers may all have gone, and asyncio would then log the failure as unread.
            task.add_done_callback(lambda done: done.cancelled() or done.exception())
        return await asyncio.shield(task)

    def cancel(self) -> None:
        for task in self._in_progress.values():
            task.cancel()

    async def _fill(self, key: str) -> Value:
        try:
            value = await self._fetch(key)
        finally:
            del self._in_progress[key]
        seconds = self._seconds if value else self._unknown_seconds
        self._entries.put(key, value, time.monotonic() + seconds)
        return value
