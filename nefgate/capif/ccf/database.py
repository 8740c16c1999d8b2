"""The CAPIF core's SQLite database. Gateway workers and operator commands all open the same file."""

import asyncio
import fcntl
import os
import sqlite3
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

import orjson
from sqlalchemy import URL, Connection, create_engine, event, inspect
from sqlalchemy.exc import DBAPIError

from nefgate.capif.errors import CcfError

Result = TypeVar("Result")

FILE_NAME = "core.db"
SCHEMA_VERSIONS = ("0001",)
"""Oldest first. Listed here so that a start with nothing to migrate need not import Alembic."""


class Database:
    """Opening it makes the file, or brings its schema up to date. Only `run` does not block."""

    def __init__(self, directory: Path) -> None:
        self.path = directory / FILE_NAME
        self._engine = create_engine(
            URL.create("sqlite", database=str(self.path)),
            connect_args={"timeout": 10, "isolation_level": None},
            json_serializer=lambda value: orjson.dumps(value).decode(),
            json_deserializer=orjson.loads,
            hide_parameters=True,
        )
        # Threads of its own, so that a wait for the write lock never holds up the gateway's.
        self._threads = {
            write: ThreadPoolExecutor(1 if write else 3, "capif-core") for write in (True, False)
        }
        event.listen(self._engine, "connect", _configure)
        try:
            directory.mkdir(mode=0o700, parents=True, exist_ok=True)
            with exclusive(directory):
                if not self.path.exists():
                    self.path.touch(mode=0o600)
                self._migrate()
        except (OSError, DBAPIError) as error:
            self.close()
            reason = error.orig if isinstance(error, DBAPIError) else error.strerror
            raise CcfError(f"cannot open the CAPIF core's database {self.path}: {reason}") from None

    @contextmanager
    def transaction(self, *, write: bool) -> Iterator[Connection]:
        """A writer takes the lock first, so what it has read stays true until it commits."""
        with self._engine.begin() as connection:
            connection.exec_driver_sql("BEGIN IMMEDIATE" if write else "BEGIN")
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
            version = None
            if inspect(connection).has_table("alembic_version"):
                version = connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar()
        if version == SCHEMA_VERSIONS[-1]:
            return
        if version and version not in SCHEMA_VERSIONS:
            self.close()
            raise CcfError(
                f"{self.path} was written by a newer nefgate (schema {version}; this one knows up to "
                f"{SCHEMA_VERSIONS[-1]}). Upgrade nefgate, or restore a backup of the folder."
            )
        from alembic import command
        from alembic.config import Config

        with self.transaction(write=True) as connection:
            config = Config(attributes={"connection": connection})
            config.set_main_option("script_location", "nefgate.capif.ccf:migrations")
            command.upgrade(config, "head")


@contextmanager
def exclusive(directory: Path) -> Iterator[None]:
    """One process at a time sets the folder up. The system frees the lock if its holder dies."""
    descriptor = os.open(directory, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


def _configure(connection: sqlite3.Connection, _record: object) -> None:
    for pragma in ("journal_mode = WAL", "synchronous = FULL", "foreign_keys = ON"):
        connection.execute(f"PRAGMA {pragma}")
