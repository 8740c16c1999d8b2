"""The threads that use the store, and the bounded queue before them.

Uses gather while a thread is busy. It then takes many at once, and wakes the event loop once for them all.
"""

import asyncio
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any

from nefgate.common.batching import call_when_caught_up

MAX_WAITING = 2048
MAX_BATCH = 256
MAX_GROUPS = 32
"""In one batch. Each has statements of its own, and other workers wait for SQLite meanwhile."""
TOO_LATE = "it did not answer in time"

Work = Callable[[Any, list[Any]], Sequence[Any]]
"""Given a connection and the items of several uses: an outcome for each."""


class UnansweredError(Exception):
    """A use was refused, or given up on. One that had begun may still finish."""


@dataclass(slots=True, eq=False)
class Use:
    work: Work
    item: Any
    deadline: float
    answer: asyncio.Future[Any]
    outcome: Any = None
    """Set on the thread. An exception is raised to the caller."""


Group = list[Use]
"""Uses that have the same `work`."""


class Threads:
    """Uses wait here and not in the executor, which keeps an abandoned job until a thread is free.

    `carry_out` runs on a thread, and gives each use its outcome. It gets one group at a time, or with `mixed`
    several. Only one group of each `work` is under way, so that the next one grows meanwhile.
    """

    def __init__(
        self,
        name: str,
        count: int,
        timeout: float,
        carry_out: Callable[[list[Group]], None],
        *,
        mixed: bool = False,
    ) -> None:
        self._executor = ThreadPoolExecutor(count, name)
        self._free = count
        self._timeout = timeout
        self._carry_out = carry_out
        self._mixed = mixed
        # Dictionaries of uses serve as sets that keep the order of arrival.
        self._waiting: dict[Work, dict[Use, None]] = {}
        self._unanswered: dict[Use, None] = {}
        self._under_way: set[Work] = set()
        self._loop: asyncio.AbstractEventLoop | None = None
        self._will_begin = self._will_expire = False
        self._last_success = 0.0
        self._stalled = False
        """No use succeeded for a whole timeout. Until one does, waiting for a thread is of no use."""

    def submit(self, work: Work, item: Any) -> asyncio.Future[Any]:
        must_wait = not self._free or work in self._under_way
        if len(self._unanswered) >= MAX_WAITING or (self._stalled and must_wait):
            raise UnansweredError("too many uses are waiting")
        if (loop := asyncio.get_running_loop()) is not self._loop:  # a command may run one after another
            self._loop, self._will_begin, self._will_expire = loop, False, False
        use = Use(work, item, time.monotonic() + self._timeout, loop.create_future())
        self._waiting.setdefault(work, {})[use] = self._unanswered[use] = None
        if not (must_wait or self._will_begin):
            self._will_begin = True
            call_when_caught_up(self._begin)
        if not self._will_expire:
            self._will_expire = True
            loop.call_later(self._timeout, self._expire)
        return use.answer

    def close(self) -> None:
        self._executor.shutdown(wait=False)

    def _begin(self) -> None:
        self._will_begin = False
        while self._free and (groups := self._take()):
            self._free -= 1
            try:
                self._executor.submit(self._on_thread, asyncio.get_running_loop(), groups)
            except RuntimeError as error:  # closed, or the system has no thread to give
                fail(groups, UnansweredError(str(error)))
                asyncio.get_running_loop().call_soon(self._ended, groups)

    def _take(self) -> list[Group]:
        groups, room = [], MAX_BATCH
        while work := next((each for each in self._waiting if each not in self._under_way), None):
            waiting = iter(self._waiting.pop(work))
            group = []
            for use in islice(waiting, room):
                if use.answer.done():  # its caller was cancelled
                    self._unanswered.pop(use, None)
                else:
                    group.append(use)
            if rest := dict.fromkeys(waiting):
                self._waiting[work] = rest  # at the back, so that other work has its turn
            if group:
                groups.append(group)
                self._under_way.add(work)
                room -= len(group)
                if not (room and self._mixed and len(groups) < MAX_GROUPS):
                    break
        return groups

    def _on_thread(self, loop: asyncio.AbstractEventLoop, groups: list[Group]) -> None:
        try:
            self._carry_out(groups)
        except Exception as error:
            fail(groups, error)
        with suppress(RuntimeError):  # the loop has closed
            loop.call_soon_threadsafe(self._ended, groups)

    def _ended(self, groups: list[Group]) -> None:
        self._free += 1
        now = time.monotonic()
        self._under_way.difference_update(group[0].work for group in groups)
        for group in groups:
            for use in group:
                if not isinstance(use.outcome, Exception):
                    self._last_success, self._stalled = now, False
                self._answer(use, use.outcome)
        if self._waiting and not self._will_begin:
            self._will_begin = True
            call_when_caught_up(self._begin)  # those just answered may have more to ask

    def _answer(self, use: Use, outcome: Any) -> None:
        self._unanswered.pop(use, None)
        if use.answer.done():
            return
        if isinstance(outcome, Exception):
            use.answer.set_exception(outcome)
        else:
            use.answer.set_result(outcome)

    def _expire(self) -> None:
        """One timer serves all uses: the oldest has the nearest deadline."""
        now = time.monotonic()
        while use := next(iter(self._unanswered), None):
            if use.deadline > now:
                asyncio.get_running_loop().call_later(max(use.deadline - now, 0.001), self._expire)
                return
            if not use.answer.done():
                self._stalled = self._last_success < use.deadline - self._timeout
            self._answer(use, UnansweredError(TOO_LATE))
            if (waiting := self._waiting.get(use.work)) is not None:
                waiting.pop(use, None)
                if not waiting:
                    del self._waiting[use.work]
        self._will_expire = False


def fail(groups: list[Group], error: Exception) -> None:
    for group in groups:
        for use in group:
            use.outcome = error
