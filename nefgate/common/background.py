"""Tasks that run beside requests."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any

from nefgate.common.problems import Problem

log = logging.getLogger(__name__)


class Background:
    """Keeps tasks alive, logs their failures, and ends them together."""

    def __init__(self) -> None:
        self._tasks: set[asyncio.Task[Any]] = set()

    def __len__(self) -> int:
        return len(self._tasks)

    def spawn(self, work: Coroutine[Any, Any, Any]) -> asyncio.Task[Any]:
        task = asyncio.create_task(work, name=getattr(work, "__qualname__", None))
        self._tasks.add(task)
        task.add_done_callback(self._finished)
        return task

    def every(self, seconds: float, work: Callable[[], Awaitable[object]]) -> None:
        """Run `work` now, and again `seconds` after each run ends."""

        async def repeat() -> None:
            failing = False
            while True:
                try:
                    await work()
                    failing = False
                except Exception as error:
                    if not failing:  # an outage is one log line, not one for each turn
                        _report(getattr(work, "__qualname__", "background work"), error)
                    failing = True
                await asyncio.sleep(seconds)

        self.spawn(repeat())

    async def stop(self) -> None:
        tasks = list(self._tasks)
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    def _finished(self, task: asyncio.Task[Any]) -> None:
        self._tasks.discard(task)
        if not task.cancelled() and (error := task.exception()):
            _report(task.get_name(), error)


def _report(name: str, error: BaseException) -> None:
    if isinstance(error, Problem):
        log.warning("%s failed: %s", name, error.cause)
    else:
        log.error("%s failed", name, exc_info=error)
