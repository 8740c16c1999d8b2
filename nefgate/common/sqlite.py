"""Opening a SQLite database.

Statements must suit SQLite 3.34, which RHEL 9 ships. It cannot return the rows that a write changed.
"""

import fcntl
import os
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Engine, create_engine, event


def connect(path: Path | str, timeout: float) -> sqlite3.Connection:
    """A plain connection, on which the caller says BEGIN. `timeout` is the longest wait for a lock."""
    return sqlite3.connect(path, timeout=timeout, isolation_level=None)


def durable_engine(path: Path, timeout: float, **options: Any) -> Engine:
    """For a private file whose commits outlive a power cut. It is made when first used.

    A transaction takes the write lock unless it has the execution option `reading=True`.
    `options` go to SQLAlchemy's `create_engine`.
    """
    engine = create_engine(
        URL.create("sqlite", database=str(path)),
        connect_args={"timeout": timeout, "isolation_level": None, "cached_statements": 512},
        hide_parameters=True,
        **options,
    )

    @event.listens_for(engine, "do_connect")
    def make_private(*_: Any) -> None:
        # It holds keys and subscriber data. SQLite gives its side files the mode of this one.
        # An existing file is not opened here: closing it would drop this process's locks on it.
        if not path.exists():
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            os.close(os.open(path, os.O_CREAT, 0o600))

    @event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _record: Any) -> None:
        # What a savepoint would undo is otherwise spilled to a new temporary file in each transaction.
        for pragma in ("journal_mode=WAL", "synchronous=FULL", "foreign_keys=ON", "temp_store=MEMORY"):
            connection.execute(f"PRAGMA {pragma}")

    @event.listens_for(engine, "begin")
    def begin(connection: Connection) -> None:
        # A writer takes its lock first: one that upgrades from reading fails at once when it loses a race.
        reading = connection.get_execution_options().get("reading")
        connection.exec_driver_sql("BEGIN" if reading else "BEGIN IMMEDIATE")

    return engine


@contextmanager
def exclusive(directory: Path) -> Iterator[None]:
    """One process at a time sets a database's folder up. The system frees the lock if its holder dies.

    SQLite's own lock is not enough: switching a new file to WAL does not wait for it.
    """
    directory.mkdir(mode=0o700, parents=True, exist_ok=True)
    descriptor = os.open(directory, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)
