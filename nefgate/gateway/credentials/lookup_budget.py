"""How often strangers can make the gateway ask an issuer about a token that turns out to be false."""

import math
import time
from collections import Counter
from collections.abc import Callable

WINDOW_SECONDS = 10
SOURCES_TO_EXHAUST = 5


class LookupBudget:
    """One address gets a fifth of the whole, so that its flood leaves room for the others."""

    def __init__(self, per_second: int, clock: Callable[[], float] = time.monotonic) -> None:
        self._allowed = per_second * WINDOW_SECONDS
        self._clock = clock
        self._ends = -math.inf
        self._spent: Counter[str] = Counter()
        """By source. It has no more entries than the window allows lookups."""

    def spend(self, source: str) -> Callable[[], None] | None:
        """A function that gives the lookup back, for a token that proves good. None if there is none left."""
        if (now := self._clock()) >= self._ends:
            self._ends, self._spent = now + WINDOW_SECONDS, Counter()
        spent = self._spent
        if spent[source] >= self._allowed // SOURCES_TO_EXHAUST or spent.total() >= self._allowed:
            return None
        spent[source] += 1

        def give_back() -> None:
            spent[source] -= 1
            if not spent[source]:
                del spent[source]

        return give_back

    def seconds_left(self) -> int:
        return max(1, math.ceil(self._ends - self._clock()))
