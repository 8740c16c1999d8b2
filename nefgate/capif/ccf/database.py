"""The CAPIF core's SQLite database. Gateway workers and operator commands all open the same file."""

import asyncio
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

import orjson
from sqlalchemy import Connection
from sqlalchemy.exc import DBAPIError

from nefgate.capif.errors import CcfError
from nefgate.common import schemas
from nefgate.common.sqlite import durable_engine, exclusive
from nefgate.common.sqlite_damage import find_damage, making

Result = TypeVar("Result")

FILE_NAME = "core.db"
SIGN_OF_USE = "core-client.crt"
"""A file that is made when the CAPIF core first serves, after its database."""
LOCK_SECONDS = 10
SCHEMA_VERSIONS = ("0001",)
"""Oldest first. Listed here so that a start with nothing to migrate need not import Alembic."""


def find_problem(path: Path) -> str | None:
    """Why the database must not be opened and what to do, in words that follow its name."""
    try:
        damage = find_damage(path, SCHEMA_VERSIONS, [path.with_name(SIGN_OF_USE)])
    except schemas.NewerSchemaError as error:
        return f"{error}. Upgrade nefgate, or restore a backup of the folder."
    advice = "Restore a backup, or move the folder aside to start a new core, at which all must onboard again"
    return damage and f"{damage}. {advice}"


class Database:
    """Opening it makes the file, or brings its schema up to date. Only `run` does not block."""

    def __init__(self, directory: Path) -> None:
        self.path = directory / FILE_NAME
        self._engine = durable_engine(
            self.path,
            LOCK_SECONDS,
            json_serializer=lambda value: orjson.dumps(value).decode(),
            json_deserializer=orjson.loads,
        )
        self._reading = self._engine.execution_options(reading=True)
        # Threads of its own, so that a wait for the write lock never holds up the gateway's.
        self._threads = {
            write: ThreadPoolExecutor(1 if write else 3, "capif-core") for write in (True, False)
        }
        try:
            with exclusive(directory):
                if problem := find_problem(self.path):
                    self.close()
                    raise CcfError(f"{self.path} {problem}")
                with making(self.path):
                    self._migrate()
        except (OSError, DBAPIError) as error:
            self.close()
            reason = error.orig if isinstance(error, DBAPIError) else error.strerror
            raise CcfError(f"cannot open the CAPIF core's database {self.path}: {reason}") from None

    @contextmanager
    def transaction(self, *, write: bool) -> Iterator[Connection]:
        """A writer takes the lock first, so what it has read stays true until it commits."""
        with (self._engine if write else self._reading).begin() as connection:
            yield connection

    async def run(self, work: Callable[[Connection], Result], *, write: bool) -> Result:
        def in_transaction() -> Result:
            with self.transaction(write=write) as connection:
                return work(connection)

        return await asyncio.get_running_loop().run_in_executor(self._threads[write], in_transaction)

    def close(self) -> None:
        for threads in self._threads.values():
            threads.shutdown(cancel_futures=True)
        self._engine.dispose()

    def _migrate(self) -> None:
        with self.transaction(write=False) as connection:
            if schemas.is_current(connection, SCHEMA_VERSIONS):
                return
        with self.transaction(write=True) as connection:
            schemas.upgrade(connection, "nefgate.capif.ccf")
