"""A bounded cache whose entries may expire."""

import math
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

Key = TypeVar("Key", bound=Hashable)
Value = TypeVar("Value")


class BoundedCache(Generic[Key, Value]):
    """When it is full, the entry used least recently goes. It is for one thread.

    cachetools' TLRUCache is not used because it removes all expired entries in one call, which
    holds up the event loop for tenths of a second when 50,000 tokens have expired.
    """

    def __init__(self, capacity: int, clock: Callable[[], float] = time.monotonic) -> None:
        self._capacity = capacity
        self._clock = clock
        self._entries: OrderedDict[Key, tuple[float, Value]] = OrderedDict()

    def __len__(self) -> int:
        """Counts expired entries that have not been removed yet."""
        return len(self._entries)

    def get(self, key: Key) -> Value | None:
        entry = self._entries.get(key)
        if entry is None or entry[0] <= self._clock():
            return None
        self._entries.move_to_end(key)
        return entry[1]

    def put(self, key: Key, value: Value, expires: float = math.inf) -> None:
        """`expires` is a time on the cache's clock."""
        entries, now = self._entries, self._clock()
        self.discard(key)
        if expires <= now:
            return
        # Up to two go for each one added, so expired entries drain away without a sweep.
        for _ in range(2):
            if entries and (len(entries) >= self._capacity or next(iter(entries.values()))[0] <= now):
                entries.popitem(last=False)
        entries[key] = expires, value

    def discard(self, key: Key) -> None:
        self._entries.pop(key, None)

    def clear(self) -> None:
        self._entries.clear()
