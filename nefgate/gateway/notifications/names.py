"""Looking up the names of AFs' servers, without a trip to a thread for each notification."""

import asyncio
import socket
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from nefgate.common.cache import BoundedCache

KEEP_SECONDS = 2
MAX_NAMES = 4096
# A look-up cannot be interrupted, so one AF's slow DNS must not be able to occupy every thread.
THREADS = 64
THREADS_PER_AF = 8


class Names:
    """It only says what a name resolved to. The sender judges those addresses at each attempt."""

    def __init__(self) -> None:
        self._threads = ThreadPoolExecutor(THREADS, "notification-dns")
        self._known: BoundedCache[str, list[str]] = BoundedCache(MAX_NAMES)
        self._under_way: dict[str, asyncio.Future[list[str]]] = {}
        self._by_af: Counter[str] = Counter()

    async def resolve(self, af: str, host: str) -> list[str]:
        """The caller sets the timeout."""
        while (addresses := self._known.get(host)) is None:
            if host not in self._under_way and self._by_af[af] < THREADS_PER_AF:
                self._begin(af, host)
            if look_up := self._under_way.get(host):
                return await asyncio.shield(look_up)
            await asyncio.wait(self._under_way.values(), return_when=asyncio.FIRST_COMPLETED)
        return addresses

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)

    def _begin(self, af: str, host: str) -> None:
        look_up = asyncio.get_running_loop().run_in_executor(self._threads, _look_up, host)
        self._under_way[host] = look_up
        self._by_af[af] += 1
        look_up.add_done_callback(partial(self._ended, af, host))

    def _ended(self, af: str, host: str, look_up: asyncio.Future[list[str]]) -> None:
        del self._under_way[host]
        self._by_af -= Counter([af])
        if not look_up.cancelled() and look_up.exception() is None:
            self._known.put(host, look_up.result(), time.monotonic() + KEEP_SECONDS)


def _look_up(host: str) -> list[str]:
    found = socket.getaddrinfo(host, None, 0, socket.SOCK_STREAM)
    return list(dict.fromkeys(str(entry[4][0]) for entry in found))
