"""Many small calls to the core, a few at a time."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from typing import Any

SIZE = 8


async def in_batches(ask: Callable[[str], Awaitable[Any]], names: Sequence[str]) -> list[Any]:
    """The answer for each name. A failure is raised once the rest of its batch has finished."""
    answers: list[Any] = []
    for start in range(0, len(names), SIZE):
        for answer in await asyncio.gather(*map(ask, names[start : start + SIZE]), return_exceptions=True):
            if isinstance(answer, BaseException):
                raise answer
            answers.append(answer)
    return answers
