"""Shedding load: a worker past capacity answers 503 at once instead of queueing."""

from dataclasses import dataclass

from prometheus_client import Gauge

from nefgate.common.problems import Problem
from nefgate.gateway.limits.memory import MemoryBudget

IN_FLIGHT = Gauge("nefgate_requests_in_flight", "Requests in progress.", multiprocess_mode="livesum")


class InFlightLimit:
    """Counts requests in progress by key, up to `size` for each."""

    def __init__(self, size: int, detail: str) -> None:
        self._size = max(1, size)
        self._detail = detail
        self.taken: dict[str, int] = {}

    def admit(self, key: str) -> "_Admitted":
        """Use in `with`. Raises a 503 `Problem` when the key is at its limit."""
        count = self.taken.get(key, 0)
        if count >= self._size:
            raise Problem(503, "OVERLOADED", self._detail, headers={"retry-after": "1"})
        self.taken[key] = count + 1
        return _Admitted(self.taken, key)


@dataclass(slots=True)
class _Admitted:
    taken: dict[str, int]
    key: str

    def __enter__(self) -> None:
        pass

    def __exit__(self, *_: object) -> None:
        if count := self.taken[self.key] - 1:
            self.taken[self.key] = count
        else:
            del self.taken[self.key]


class Capacity:
    """Limits on requests in progress. One AF or one hanging backend gets only a part of a worker's."""

    def __init__(self, size: int, max_memory: int) -> None:
        self.memory = MemoryBudget(max_memory)
        self.worker = InFlightLimit(size, "The gateway is at capacity. Try again shortly.")
        self.backends = InFlightLimit(
            size // 2, "Too many requests are waiting for the network. Try again shortly."
        )
        self.afs = InFlightLimit(
            size // 4, "Too many of your requests are in progress. Wait for some to finish."
        )

    async def publish(self) -> None:
        IN_FLIGHT.set(sum(self.worker.taken.values()))
