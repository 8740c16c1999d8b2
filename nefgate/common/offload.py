"""Keeping work on large documents off the event loop."""

import asyncio
from collections.abc import Callable
from typing import TypeVar

Value = TypeVar("Value")

# Above this size a walk through a document takes longer than other requests should wait.
INLINE_BYTES = 16 * 1024


async def by_size(size: int, work: Callable[[], Value]) -> Value:
    return await asyncio.to_thread(work) if size > INLINE_BYTES else work()
