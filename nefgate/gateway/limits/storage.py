"""A storage for the `limits` library, on the table that a node's workers share."""

import time

from limits.aio.storage import Storage

from nefgate.gateway.limits.table import Table


class TableStorage(Storage):
    """The caller holds the table's lock. No method suspends, so several hits make one atomic step."""

    STORAGE_SCHEME = None

    def __init__(self, table: Table) -> None:
        super().__init__()
        self._table = table
        self.last = (0.0, 0.0, 0.0)
        """The latest hit's count, seconds left and end of window, which `hit` does not return."""

    @property
    def base_exceptions(self) -> type[Exception]:
        return OSError

    async def incr(self, key: str, expiry: int, amount: int = 1) -> int:
        now = time.time()
        used, ends = self._table.read(key, now)
        if not ends or ends > now + expiry + 1:  # a new window, or the clock was set back
            ends = now + expiry
        used += amount
        self._table.write(key, used, ends)
        self.last = (used, ends - now, ends)
        return int(used)

    async def get(self, key: str) -> int:
        return int(self._table.read(key, time.time())[0])

    async def get_expiry(self, key: str) -> float:
        now = time.time()
        return self._table.read(key, now)[1] or now

    async def clear(self, key: str) -> None:
        self._table.write(key, 0, 0)

    async def check(self) -> bool:
        return True

    async def reset(self) -> int | None:
        raise NotImplementedError("quotas are never cleared wholesale")
