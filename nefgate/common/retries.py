"""Writes that failed after the network had already acted, kept until the store works again."""

import logging
from collections import deque
from collections.abc import Awaitable, Callable

from prometheus_client import Counter

from nefgate.common.problems import Problem

log = logging.getLogger(__name__)

MAX_WAITING = 30_000

LOST = Counter(
    "nefgate_store_writes_lost_total",
    "Writes that waited for a failed state store and were never made.",
)

Write = Callable[[], Awaitable[object]]


class Retries:
    """In order, and in this worker's memory. A write that cannot be kept is counted and logged."""

    def __init__(self, size: int = MAX_WAITING) -> None:
        self._size = size
        self._waiting: deque[tuple[str, Write]] = deque()
        self._overflowing = False

    def add(self, what: str, write: Write) -> None:
        """`what` says in the log what was lost, such as "a new resource's owner"."""
        if len(self._waiting) < self._size:
            self._waiting.append((what, write))
            return
        LOST.inc()
        if not self._overflowing:  # one line for an outage, and the metric counts the rest
            log.error(
                "%d writes wait for the state store, so further ones are lost, first %s", self._size, what
            )
        self._overflowing = True

    async def run(self) -> None:
        """Make the waiting writes. Stops at the first that meets a store which is still unavailable."""
        while self._waiting:
            what, write = self._waiting[0]
            try:
                await write()
            except Exception as error:
                if isinstance(error, Problem) and error.cause == "STATE_UNAVAILABLE":
                    return
                LOST.inc()
                log.exception("%s could not be written", what)
            self._waiting.popleft()
        self._overflowing = False

    async def stop(self) -> None:
        await self.run()
        if self._waiting:
            LOST.inc(len(self._waiting))
            kinds = ", ".join(sorted({what for what, _ in self._waiting}))
            log.error(
                "stopping with %d writes that the state store never took: %s", len(self._waiting), kinds
            )
