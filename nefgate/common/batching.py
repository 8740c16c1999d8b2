"""Keeping concurrent requests in step.

A whole request's code does not fit in the processor's caches, and each system call clears more of them.
One part run for many requests in a row costs a busy worker much less than each request run from start
to end.
"""

import asyncio
import time
from collections.abc import Callable, Generator
from types import coroutine

QUIET_TURNS = 3
"""A backend's reply takes up to this many turns of the event loop to reach the request that awaits it."""
MAX_TURNS = 12
MAX_SECONDS = 0.05

_steps_taken = 0


@coroutine
def in_step() -> Generator[None, None, None]:
    """Let the other waiting requests reach this line before any goes on.

    A request that is alone waits for one empty turn of the event loop.
    """
    global _steps_taken
    _steps_taken += 1
    yield


def call_when_caught_up(callback: Callable[[], None]) -> None:
    """Call back once the requests that are a few steps behind have caught up, or have been waited for enough.

    Work that begins at once splits the requests into small groups, and they never come together again.
    """
    loop, deadline = asyncio.get_running_loop(), time.monotonic() + MAX_SECONDS
    seen, turns, quiet_turns = _steps_taken, 0, 0

    def after_turn() -> None:
        nonlocal seen, turns, quiet_turns
        quiet_turns = quiet_turns + 1 if seen == _steps_taken else 0
        seen, turns = _steps_taken, turns + 1
        if quiet_turns >= QUIET_TURNS or turns >= MAX_TURNS or time.monotonic() >= deadline:
            callback()
        else:
            loop.call_soon(after_turn)

    loop.call_soon(after_turn)
