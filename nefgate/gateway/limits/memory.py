"""The memory that bodies in progress take, bounded for each worker and each AF.

Bytes alone do not tell: a megabyte of `{},` becomes 25 megabytes of objects. So values count too.
"""

from nefgate.common.events import Events
from nefgate.common.problems import Problem

events = Events(__name__)

COPIES = 3  # a body is held as parsed text, as it was checked, and as it is sent on
BYTES_PER_VALUE = 48
BYTES_PER_CONTAINER = 64
SMALL = 64 * 1024
"""Requests that take more leave the last quarter of the worker's memory to those that take less."""


def weight(body: bytes) -> int:
    """About what the body takes once it is parsed. It is estimated before, so that refusing is cheap."""
    containers = body.count(b"{") + body.count(b"[")
    values = body.count(b",") + 2 * body.count(b'":')
    return COPIES * len(body) + BYTES_PER_VALUE * values + BYTES_PER_CONTAINER * containers


class MemoryBudget:
    def __init__(self, size: int) -> None:
        self.size = size
        self.taken = 0
        self.by_af: dict[str, int] = {}

    def share(self, af: str) -> "MemoryShare":
        return MemoryShare(self, af)


class MemoryShare:
    """What one request has taken. Leaving its `with` block gives it back."""

    __slots__ = ("_af", "_budget", "_taken")

    def __init__(self, budget: MemoryBudget, af: str) -> None:
        self._budget = budget
        self._af = af
        self._taken = 0

    def take(self, size: int) -> None:
        """Raises a 503 `Problem`. A request that is alone always fits, so a retry can succeed."""
        budget = self._budget
        of_af = budget.by_af.get(self._af, 0)
        if of_af > self._taken and of_af + size > budget.size // 4:
            events.warning("AF %s has its share of `requests.max_memory` in progress", self._af)
            raise _overloaded("Your requests in progress hold too much data. Wait for some to finish.")
        room = budget.size if self._taken + size <= SMALL else budget.size * 3 // 4
        if budget.taken > self._taken and budget.taken + size > room:
            events.warning("the bodies in progress have reached `requests.max_memory`")
            raise _overloaded("The gateway holds too much data in progress. Try again shortly.")
        self.add(size)

    def add(self, size: int) -> None:
        """Count what can no longer be refused."""
        budget = self._budget
        self._taken += size
        budget.taken += size
        if total := budget.by_af.get(self._af, 0) + size:
            budget.by_af[self._af] = total
        else:
            budget.by_af.pop(self._af, None)

    def __enter__(self) -> "MemoryShare":
        return self

    def __exit__(self, *_: object) -> None:
        self.add(-self._taken)


def _overloaded(detail: str) -> Problem:
    return Problem(503, "OVERLOADED", detail, headers={"retry-after": "1"})
