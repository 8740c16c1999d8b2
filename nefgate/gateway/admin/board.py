"""What the workers of one node share for the console: a small SQLite database that ends with them."""

import asyncio
import os
import sqlite3
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from nefgate.common.problems import Problem
from nefgate.common.sqlite import connect

T = TypeVar("T")

MAX_WAITING = 64
LOCK_SECONDS = 2

# `afs` holds the sums of `traffic`, so that ranking 10,000 AFs does not read every slot of each.
_SCHEMA = """
PRAGMA synchronous = OFF;
PRAGMA temp_store = MEMORY;
CREATE TABLE IF NOT EXISTS workers (pid INTEGER PRIMARY KEY, time REAL, parts TEXT);
CREATE TABLE IF NOT EXISTS refusals (kind TEXT PRIMARY KEY, count, since, time, source, request_id);
CREATE TABLE IF NOT EXISTS guesses (source TEXT, time REAL);
CREATE TABLE IF NOT EXISTS operators (source TEXT PRIMARY KEY, time REAL);
CREATE TABLE IF NOT EXISTS afs (
    id INTEGER PRIMARY KEY, label TEXT UNIQUE, served DEFAULT 0, refused DEFAULT 0, failed DEFAULT 0
);
CREATE TABLE IF NOT EXISTS traffic (
    slot INTEGER, af INTEGER, served, refused, failed, PRIMARY KEY (slot, af)
) WITHOUT ROWID;
CREATE TRIGGER IF NOT EXISTS counted AFTER INSERT ON traffic BEGIN
    UPDATE afs SET served = served + new.served, refused = refused + new.refused, failed = failed + new.failed
    WHERE id = new.af;
END;
CREATE TRIGGER IF NOT EXISTS recounted AFTER UPDATE ON traffic BEGIN
    UPDATE afs SET served = served + new.served - old.served, refused = refused + new.refused - old.refused,
        failed = failed + new.failed - old.failed
    WHERE id = new.af;
END;
CREATE TRIGGER IF NOT EXISTS expired AFTER DELETE ON traffic BEGIN
    UPDATE afs SET served = served - old.served, refused = refused - old.refused, failed = failed - old.failed
    WHERE id = old.af;
END;
"""


class Board:
    """It is apart from the state store, since the console matters most when that has failed.

    Many rows go in and out as one JSON text: a thread that steps through them has to win the
    interpreter's lock back from the event loop for each, while it holds the database's.
    """

    def __init__(self, workers: int) -> None:
        # The supervisor makes this folder for the workers' metrics, and removes it when they end.
        folder = os.environ.get("PROMETHEUS_MULTIPROC_DIR") if workers > 1 else None
        self._path = os.path.join(folder, "console.sqlite") if folder else ":memory:"
        self._thread = ThreadPoolExecutor(1, "console")
        self._db: sqlite3.Connection | None = None
        self._waiting = 0

    async def read(self, work: Callable[[sqlite3.Connection], T]) -> T:
        return await self._submit("BEGIN", work)

    async def write(self, work: Callable[[sqlite3.Connection], T]) -> T:
        return await self._submit("BEGIN IMMEDIATE", work)

    async def _submit(self, begin: str, work: Callable[[sqlite3.Connection], T]) -> T:
        if self._waiting >= MAX_WAITING:
            raise _unavailable("too many requests are waiting")
        self._waiting += 1
        try:
            return await asyncio.get_running_loop().run_in_executor(self._thread, self._transact, begin, work)
        except sqlite3.OperationalError as error:
            raise _unavailable(str(error)) from None
        finally:
            self._waiting -= 1

    def _transact(self, begin: str, work: Callable[[sqlite3.Connection], T]) -> T:
        if self._db is None:
            db = connect(self._path, LOCK_SECONDS)
            db.executescript(_SCHEMA)
            self._db = db
        with self._db:
            self._db.execute(begin)
            return work(self._db)


def _unavailable(reason: str) -> Problem:
    detail = f"The console cannot reach its figures ({reason}). Try again shortly."
    return Problem(503, "CONSOLE_UNAVAILABLE", detail, headers={"retry-after": "1"})
