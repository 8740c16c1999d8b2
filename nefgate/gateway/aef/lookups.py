"""Requests' questions to the CAPIF core: shared, spaced out and bounded, so callers cannot flood it."""

import asyncio
import logging
import time
from collections.abc import Callable
from typing import NamedTuple

from prometheus_client import Counter

from nefgate.capif.errors import CcfError
from nefgate.common.background import Background
from nefgate.common.cache import BoundedCache
from nefgate.gateway.aef.inquiry import Inquiry

log = logging.getLogger(__name__)

MISS_SECONDS = 1.0
MAX_WAITING = 512
SPECULATIONS_PER_SECOND = 10
_REFRESH, _SPECULATION = "(refresh)", "(speculation)"
_AT_ONCE = 4
_REMEMBERED = 50_000

LOOKUPS = Counter(
    "nefgate_capif_lookups_total",
    "Questions about an invoker that requests put to the CAPIF core: answered, failed or overloaded.",
    ["outcome"],
)
_ANSWERED, _FAILED, _OVERLOADED = map(LOOKUPS.labels, ("answered", "failed", "overloaded"))

Key = tuple[str, str | None]
"""An invoker, and the API whose policy it lacks; None when it is the context that it lacks."""


class _Miss(NamedTuple):
    until: float
    answered: bool


class Lookups:
    def __init__(self, inquiry: Inquiry, background: Background, timeout: float) -> None:
        self._inquiry = inquiry
        self._background = background
        self._timeout = timeout
        self._running: dict[Key, asyncio.Task[bool]] = {}
        self._misses: BoundedCache[Key, _Miss] = BoundedCache(_REMEMBERED)
        self._budget_spent = 0.0
        self._turns = asyncio.Semaphore(_AT_ONCE)

    async def ask(
        self, key: Key, api_id: str | None, found: Callable[[], bool], pauses: tuple[float, ...] = ()
    ) -> bool:
        """Whether the CAPIF core answered. It is asked again after each pause, until `found` is true."""
        joined = key in self._running
        if not joined and (miss := self._misses.get(key)):
            return miss.answered
        if (task := self._begin(key, api_id, found, pauses)) is None:
            return False
        answered = await asyncio.shield(task)
        # The question that was joined may have been about another API, or put before the answer changed.
        if joined and answered and not found() and self._misses.get(key) is None:
            task = self._begin(key, api_id, found, pauses)
            return task is not None and await asyncio.shield(task)
        return answered

    def _begin(
        self, key: Key, api_id: str | None, found: Callable[[], bool], pauses: tuple[float, ...] = ()
    ) -> asyncio.Task[bool] | None:
        if key not in self._running:
            if len(self._running) >= MAX_WAITING:
                _OVERLOADED.inc()
                return None
            self._misses.discard(key)
            self._running[key] = self._background.spawn(self._run(key, api_id, found, pauses))
        return self._running[key]

    async def refresh(self, invoker: str) -> bool:
        """Read a context that may be known already. Whoever asks too often waits, and shares the answer."""
        key = (invoker, _REFRESH)
        if under_way := self._running.get(key):  # it may have been put before the context changed
            await asyncio.shield(under_way)
        if miss := self._misses.get(key):
            await asyncio.sleep(miss.until - time.monotonic())
            if self._misses.get(key) is miss:  # uvloop's timers may fire up to a millisecond early
                self._misses.discard(key)
        return await self.ask(key, None, lambda: False)

    def speculate(self, invoker: str) -> None:
        """Read a context on the word of somebody who has proved nothing, within one budget for all such."""
        now = time.monotonic()
        self._budget_spent = max(self._budget_spent, now - 1)
        if self._budget_spent < now:
            self._budget_spent += 1 / SPECULATIONS_PER_SECOND
            self._begin((invoker, _SPECULATION), None, lambda: True, ())

    def forget_misses(self) -> None:
        self._misses.clear()

    async def _run(
        self, key: Key, api_id: str | None, found: Callable[[], bool], pauses: tuple[float, ...]
    ) -> bool:
        answered = False
        try:
            for pause in (0, *pauses):
                await asyncio.sleep(pause)
                if pause and found():
                    break
                await self._once(key[0], api_id)
                if found():
                    break
            answered = True
        except (CcfError, TimeoutError) as error:
            log.debug("%s", error)  # the poll reports an outage, once
        finally:
            del self._running[key]
        (_ANSWERED if answered else _FAILED).inc()
        if not (answered and found()):
            until = time.monotonic() + MISS_SECONDS
            self._misses.put(key, _Miss(until, answered), until)
        return answered

    async def _once(self, invoker: str, api_id: str | None) -> None:
        api_ids = [api_id] if api_id else []
        async with asyncio.timeout(2 * self._timeout), self._turns:
            try:
                await self._inquiry.invoker(invoker, api_ids)
            except CcfError as error:
                if error.status != 401:
                    raise
                await asyncio.sleep(0.5)  # another worker may just have renewed our certificate
                await self._inquiry.invoker(invoker, api_ids)
