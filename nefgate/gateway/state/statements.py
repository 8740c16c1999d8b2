"""SQL for the busy paths: one statement for a whole batch of rows, built once.

SQLAlchemy's work for each call costs more than the database's. And each call into a driver gives up the
GIL, which a busy event loop is slow to return, so even `executemany` is too many calls.
"""

import re
import sqlite3
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any, Literal

import orjson
from sqlalchemy import Connection, exc

Type = Literal["text", "int8", "float8", "bool", "json", "bytea"]
Rows = Sequence[Sequence[Any]]

MAX_SQLITE_ROWS = 1024
"""A larger batch takes several statements. SQLite allows 32,766 values in one."""
_SLOT = re.compile(r"\{rows}|\{keys}|\{lock}|\{try_lock}|:\w+")
_LOCKS = {"{lock}": "FOR UPDATE", "{try_lock}": "FOR UPDATE SKIP LOCKED"}


def json_text(value: Any) -> str:
    """For a `json` column. Read one with `CAST(name AS TEXT)`, and both databases give that text."""
    return orjson.dumps(value).decode()


class Statement:
    """SQL that both SQLite 3.34 and PostgreSQL understand, with these slots:

    - `{rows}` is the batch as a table named `batch`, which has the given `columns`.
    - `name {keys}` is true where `name` is in the batch, which then has the one column `key`.
    - `{lock}` and `{try_lock}` lock the selected rows. SQLite has one writer at a time anyway.
    - `:name` is a value that the call gives by keyword.
    """

    def __init__(self, sql: str, **columns: Type) -> None:
        self._sql = " ".join(sql.split())
        self._columns = columns
        self._slots = [slot for slot in _SLOT.findall(sql) if slot not in _LOCKS]
        self._for_postgresql = _SLOT.sub(self._in_postgresql, self._sql)
        self._for_sqlite: dict[int, str] = {}

    def read(self, db: Connection, rows: Rows = (), **values: Any) -> list[Any]:
        """The rows that it selects, as tuples."""
        return self._execute(db, rows, values)[0]

    def write(self, db: Connection, rows: Rows = (), **values: Any) -> int:
        """Returns how many rows it changed."""
        return self._execute(db, rows, values)[1]

    def _execute(self, db: Connection, rows: Rows, values: dict[str, Any]) -> tuple[list[Any], int]:
        if self._columns and not rows:
            return [], 0
        if db.dialect.name == "postgresql":  # through SQLAlchemy, which replaces a broken connection
            batch = [orjson.dumps(rows, default=bytes.hex).decode()]
            result = db.exec_driver_sql(self._for_postgresql, self._parameters(batch, values))
            return list(result.all()) if result.returns_rows else [], result.rowcount
        driver: Any = db.connection.driver_connection
        found, changed = [], 0
        try:
            for start in range(0, len(rows) or 1, MAX_SQLITE_ROWS):
                cursor = self._on_sqlite(driver, rows[start : start + MAX_SQLITE_ROWS], values)
                found += cursor.fetchall()
                changed += cursor.rowcount
        except sqlite3.Error as error:
            raise exc.DBAPIError.instance(self._sql, None, error, sqlite3.Error) from None
        return found, changed

    def _on_sqlite(self, driver: sqlite3.Connection, rows: Rows, values: dict[str, Any]) -> sqlite3.Cursor:
        # Padded to a power of two, so that SQLite prepares a few sizes of it and keeps them all.
        size = 1 << max(len(rows) - 1, 0).bit_length()
        padding = [0] * ((size - len(rows)) * len(self._columns))
        if size not in self._for_sqlite:
            self._for_sqlite[size] = self.for_sqlite(size)
        batch = [*chain.from_iterable(rows), *padding, len(rows)]
        return driver.execute(self._for_sqlite[size], self._parameters(batch, values))

    def for_sqlite(self, size: int) -> str:
        return _SLOT.sub(lambda slot: self._in_sqlite(slot[0], size), self._sql)

    def _parameters(self, batch: list[Any], values: dict[str, Any]) -> tuple[Any, ...]:
        parameters = []
        for slot in self._slots:
            parameters += [values[slot[1:]]] if slot[0] == ":" else batch
        return tuple(parameters)

    def _in_sqlite(self, slot: str, size: int) -> str:
        row = f"({', '.join('?' * len(self._columns))})"
        names = ", ".join(f'column{number} AS "{name}"' for number, name in enumerate(self._columns, 1))
        query = f"SELECT {names} FROM (VALUES {', '.join([row] * size)}) LIMIT ?"
        if slot in _LOCKS:
            return ""
        return {"{rows}": f"({query}) AS batch", "{keys}": f"IN ({query})"}.get(slot, "?")

    def _in_postgresql(self, slot: re.Match[str]) -> str:
        """The batch travels as one JSON text, which orjson writes far faster than psycopg adapts values."""
        names = ", ".join(
            (f"decode(r->>{n}, 'hex')" if kind == "bytea" else f"CAST(r->>{n} AS {kind})") + f' AS "{name}"'
            for n, (name, kind) in enumerate(self._columns.items())
        )
        query = f"SELECT {names} FROM jsonb_array_elements(CAST(%s AS jsonb)) AS r"
        slots = {"{rows}": f"({query}) AS batch", "{keys}": f"= ANY(ARRAY({query}))", **_LOCKS}
        return slots.get(slot[0], "%s")


def keys(values: Iterable[str | int]) -> Rows:
    """The batch for `{keys}`."""
    return [(value,) for value in values]
