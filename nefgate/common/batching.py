"""Keeping concurrent requests in step."""

from collections.abc import Generator
from types import coroutine


@coroutine
def in_step() -> Generator[None, None, None]:
    """Let the other waiting requests reach this line before any goes on.

    A whole request's code does not fit in the processor's caches, and each system call clears more of
    them. One part run for many requests in a row costs a busy worker much less than each request run
    from start to end. A request that is alone waits for one empty turn of the event loop.
    """
    yield
