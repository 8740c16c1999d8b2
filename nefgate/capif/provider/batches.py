"""Many calls to a CAPIF core, a few at a time."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable
from typing import TypeVar

from nefgate.capif.errors import CcfError

K = TypeVar("K")
V = TypeVar("V")

AT_ONCE = 6


async def for_each(
    keys: Iterable[K], call: Callable[[K], Awaitable[V]], at_once: int = AT_ONCE
) -> tuple[dict[K, V], list[CcfError]]:
    """The results and the failures. Once the CAPIF core has given no answer, no more calls are made."""
    waiting = iter(keys)
    results: dict[K, V] = {}
    failures: list[CcfError] = []

    async def work() -> None:
        for key in waiting:
            if failures and failures[-1].status is None:
                return
            try:
                results[key] = await call(key)
            except CcfError as error:
                failures.append(error)

    await asyncio.gather(*(work() for _ in range(at_once)))
    return results, failures
