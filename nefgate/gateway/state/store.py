"""The store that workers and nodes share: transactions, small values and leases."""

import asyncio
import logging
import os
import secrets
import time
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

from prometheus_client import Counter, Gauge
from sqlalchemy import JSON, Column, Connection, Double, MetaData, Table, Text, delete, exc, or_, select

from nefgate.common.events import Events
from nefgate.common.problems import Problem
from nefgate.common.retries import Retries
from nefgate.gateway.service import StartError
from nefgate.gateway.state.engines import POOL_SIZE, make_engine
from nefgate.gateway.state.settings import StateSettings
from nefgate.gateway.state.threads import Threads, UnansweredError, Work
from nefgate.gateway.state.transactions import carry_out

log = logging.getLogger(__name__)
events = Events(__name__)
T = TypeVar("T")
Item = TypeVar("Item")
Together = Callable[[Connection, list[Item]], Sequence[T | Exception]]

LOCK_SECONDS = 5.0
MAX_SHARED_BYTES = 32 * 1024
"""Keeps the memory and the time that one batch takes small."""

_TOO_SLOW = "The gateway's state store did not answer in time."
_FULL = "The gateway's state store is full."
_UNUSABLE = "The gateway's state store cannot be used, and its operator must repair it."
_CAUSES = {
    "too many uses": "Too many requests are waiting for the gateway's state store.",
    **dict.fromkeys(("in time", "statement timeout", "is locked"), _TOO_SLOW),
    **dict.fromkeys(("disk is full", "No space left"), _FULL),
    **dict.fromkeys(("malformed", "not a database", "no such table", "permission denied"), _UNUSABLE),
}
_SETUP_FAULTS = ("42501", "42P01", "3F000")
"""PostgreSQL's codes for a missing right, table or schema."""

UP = Gauge(
    "nefgate_store_up",
    "0 from a failure of the state store until a write works.",
    multiprocess_mode="livemin",
)
ERRORS = Counter("nefgate_store_errors_total", "Uses of the state store that failed or timed out.")

metadata = MetaData()
values = Table("shared_values", metadata, Column("key", Text, primary_key=True), Column("value", JSON))
leases = Table(
    "leases",
    metadata,
    Column("name", Text, primary_key=True),
    Column("holder", Text, nullable=False),
    Column("expires", Double, nullable=False),
)


class StoreError(Problem):
    """The store failed or was too slow. After a timeout, a write may still have been committed."""

    def __init__(self, reason: str = "") -> None:
        super().__init__(
            503,
            "STATE_UNAVAILABLE",
            f"{_in_plain_words(reason)} Try again shortly.",
            headers={"retry-after": "1"},
        )
        self.reason = reason


def _in_plain_words(reason: str) -> str:
    """For the AF, which must not see the driver's text: that may name hosts and files."""
    found = (words for sign, words in _CAUSES.items() if sign in reason)
    return next(found, "The gateway cannot reach its state store.")


def _require(path: Path) -> None:
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist: nefgate has not run with this file, or it was lost")


class Store:
    def __init__(self, settings: StateSettings) -> None:
        self.engine = make_engine(settings)
        self.postgresql = settings.url is not None
        self.healthy = True
        self.retries = Retries()
        """For a write that must still be made although the store has just failed."""
        self._directory = settings.directory
        self._insert = import_module(f"sqlalchemy.dialects.{self.engine.dialect.name}").insert
        write = partial(carry_out, self.engine.begin)
        read = partial(carry_out, self.engine.execution_options(reading=True).connect)
        # SQLite has one writer at a time, and queueing here is fairer than its busy wait.
        writers = POOL_SIZE // 2 if self.postgresql else 1
        self._writers = Threads("store-write", writers, settings.timeout, write, mixed=not self.postgresql)
        self._readers = Threads("store-read", POOL_SIZE // 2, settings.timeout, read)
        self._holder = f"{os.getpid()}-{secrets.token_hex(8)}"

    async def open(self, *, create: bool = True) -> None:
        """Bring the schema up to date.

        A command that only looks passes `create=False`: run as root, it would leave a folder
        that the gateway's own user cannot write.
        """
        from nefgate.gateway.state.schema import migrate

        try:
            if not (create or self.postgresql):
                await asyncio.to_thread(_require, Path(str(self.engine.url.database)))
            await asyncio.to_thread(migrate, self.engine, self._directory)
        except (exc.DBAPIError, OSError) as error:
            raise StartError(f"cannot open the state store: {getattr(error, 'orig', error)}") from None
        UP.set(1)

    async def probe(self) -> None:
        """Keeps `healthy` true to life while nothing else uses the store."""
        with suppress(StoreError):
            await (self.get("probe") if self.healthy else self.check_writable())

    async def check_writable(self) -> None:
        """Call before doing something that must then be recorded. It costs nothing while all is well."""
        if self.healthy:
            return
        # Only this ends an outage. On a full disk, reads and writes that change nothing still succeed.
        await self.put("probe", time.time())
        if not self.healthy:
            self.healthy = True
            log.info("the state store works again")
            UP.set(1)

    def close(self) -> None:
        self._writers.close()
        self._readers.close()
        self.engine.dispose()

    async def run(self, work: Callable[[Connection], T]) -> T:
        """Run `work` on a thread, once. Its writes are durable when this returns, or undone if it raises."""
        result: T = await self._submit(self._writers, lambda db, _: [work(db)], None)
        return result

    async def read(self, work: Callable[[Connection], T]) -> T:
        result: T = await self._submit(self._readers, lambda db, _: [work(db)], None)
        return result

    async def run_together(self, work: Together[Item, T], item: Item, size: int = 0) -> T:
        """For a busy path: one call of `work` serves every caller that waits with that same function.

        It returns an outcome for each item, and an exception among them is raised to that caller alone. If
        it raises, it is rolled back and called again for each item, so it must change only the store.
        `size` is the item's bytes, where they may be many.
        """
        if size > MAX_SHARED_BYTES:
            work = partial(work)  # equal to no other, so it has a call to itself
        result: T = await self._submit(self._writers, work, item)
        return result

    async def read_together(self, work: Together[Item, T], item: Item) -> T:
        """The read begins after this call, so it sees every write that had been answered by then."""
        result: T = await self._submit(self._readers, work, item)
        return result

    def insert(self, table: Table) -> Any:
        """An INSERT that has `on_conflict_do_update` and `on_conflict_do_nothing`."""
        return self._insert(table)

    async def _submit(self, threads: Threads, work: Work, item: Any) -> Any:
        try:
            return await threads.submit(work, item)
        except UnansweredError as error:
            raise self._failed(str(error)) from None
        except exc.TimeoutError:
            raise self._failed("no connection came free in time") from None
        except (exc.DBAPIError, OSError) as error:
            cause = getattr(error, "orig", error)
            of_statement = isinstance(error, exc.IntegrityError | exc.ProgrammingError | exc.DataError)
            if of_statement and getattr(cause, "sqlstate", None) not in _SETUP_FAULTS:
                raise
            raise self._failed(str(cause).partition("\n")[0]) from None

    def _failed(self, reason: str) -> StoreError:
        ERRORS.inc()
        if self.healthy:
            self.healthy = False
            UP.set(0)
            log.error("the state store failed: %s", reason)
        else:
            events.error("the state store still fails: %s", reason)
        return StoreError(reason)

    async def get(self, key: str) -> Any:
        return await self.read(lambda db: db.scalar(select(values.c.value).where(values.c.key == key)))

    async def put(self, key: str, value: Any) -> None:
        statement = self.insert(values).values(key=key, value=value)
        upsert = statement.on_conflict_do_update(index_elements=["key"], set_={"value": value})
        await self.run(lambda db: db.execute(upsert))

    async def delete(self, key: str) -> None:
        await self.run(lambda db: db.execute(delete(values).where(values.c.key == key)))

    async def update(self, key: str, change: Callable[[Any], T]) -> T:
        """Atomically replace a value (None if absent) with `change(value)`, and return the new one."""

        def work(db: Connection) -> T:
            db.execute(self.insert(values).values(key=key, value=None).on_conflict_do_nothing())
            value = change(db.scalar(select(values.c.value).where(values.c.key == key).with_for_update()))
            db.execute(values.update().where(values.c.key == key).values(value=value))
            return value

        return await self.run(work)

    async def secret(self, name: str) -> bytes:
        """32 random bytes, made on first use and the same for every worker and node."""
        key = f"secret/{name}"
        text = await self.get(key) or await self.update(key, lambda old: old or secrets.token_hex(32))
        return bytes.fromhex(text)

    async def claim(self, name: str, seconds: float, holder: str | None = None) -> bool:
        """Take or renew a lease for this process. Nodes' clocks must agree to well within `seconds`."""
        holder = holder or self._holder

        def work(db: Connection) -> bool:
            now = time.time()
            row = {"holder": holder, "expires": now + seconds}
            free = or_(leases.c.holder == holder, leases.c.expires < now)
            statement = self.insert(leases).values(name=name, **row)
            statement = statement.on_conflict_do_update(index_elements=["name"], set_=row, where=free)
            return db.execute(statement.execution_options(preserve_rowcount=True)).rowcount == 1

        return await self.run(work)

    async def release(self, name: str, holder: str | None = None) -> None:
        mine = delete(leases).where(leases.c.name == name, leases.c.holder == (holder or self._holder))
        await self.run(lambda db: db.execute(mine))

    @asynccontextmanager
    async def lock(self, name: str, wait: float = 10) -> AsyncIterator[None]:
        """A mutex across tasks, workers and nodes. It frees itself `LOCK_SECONDS` after its holder dies."""
        holder = secrets.token_hex(8)
        deadline = time.monotonic() + wait
        pause = 0.005
        while not await self.claim(name, LOCK_SECONDS, holder):
            if time.monotonic() >= deadline:
                raise LockBusy
            await asyncio.sleep(pause)
            pause = min(pause * 2, 0.1)

        async def renew() -> None:
            while True:
                await asyncio.sleep(LOCK_SECONDS / 4)
                with suppress(StoreError):  # logged where it was raised
                    if not await self.claim(name, LOCK_SECONDS, holder):
                        events.warning("a lock ran out while the state store was slow, and another took it")

        renewal = asyncio.create_task(renew())
        try:
            yield
        finally:
            renewal.cancel()
            with suppress(StoreError):
                await self.release(name, holder)


class LockBusy(StoreError):
    def __init__(self) -> None:
        Problem.__init__(
            self,
            503,
            "RESOURCE_BUSY",
            "Another change to this resource is in progress. Try again shortly.",
            headers={"retry-after": "1"},
        )
        self.reason = "a lock stayed taken"
