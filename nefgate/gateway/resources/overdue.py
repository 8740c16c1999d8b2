"""Records of resources that the backend created just as the store failed."""

import logging
from collections import deque
from collections.abc import Awaitable, Callable

from nefgate.common.problems import Problem

log = logging.getLogger(__name__)

MAX_WAITING = 10_000
RETRY_SECONDS = 1


class Overdue:
    """Such a resource gets its owner late, rather than being deleted: its id may be another AF's too,
    or a backend may give it again to the AF's retry, which was acknowledged."""

    def __init__(self) -> None:
        self._waiting: deque[Callable[[], Awaitable[object]]] = deque(maxlen=MAX_WAITING)

    def add(self, write: Callable[[], Awaitable[object]], request_id: str) -> Problem:
        """Returns the answer for the AF."""
        log.warning("the resource that request %s created has no owner until the store works", request_id)
        self._waiting.append(write)
        detail = (
            "The gateway cannot reach its state store. The resource may have been created: list, then retry."
        )
        return Problem(503, "STATE_UNAVAILABLE", detail, headers={"retry-after": "2"})

    async def write(self) -> None:
        while self._waiting:
            await self._waiting[0]()
            self._waiting.popleft()
