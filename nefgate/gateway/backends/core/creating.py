"""The two writes of a create, each as one statement for all the creates that wait."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection

from nefgate.gateway.state.statements import Statement, Type, keys

Row = tuple[Any, ...]

_NEW: dict[str, Type] = {
    **dict.fromkeys(("id", "backend", "api", "af", "secret", "state"), "text"),
    **dict.fromkeys(("document", "facts", "placed", "intent", "progress"), "json"),
    "heard": "text",
    **dict.fromkeys(("created", "expires", "due"), "float8"),
    "attempts": "int8",
}
_ADD = Statement(f"INSERT INTO core_resources ({', '.join(_NEW)}) SELECT * FROM {{rows}}", **_NEW)
_ACTIVATE = Statement(
    """
    UPDATE core_resources SET
        state = 'active', document = batch.document, facts = batch.facts, placed = batch.placed,
        intent = '{}',
        expires = coalesce(core_resources.expires, batch.expires),
        due = coalesce(core_resources.expires, batch.expires)
    FROM {rows} WHERE core_resources.id = batch.id AND state = 'creating'
    """,
    id="text",
    document="json",
    facts="json",
    placed="json",
    expires="float8",
)
_ACTIVE = Statement("SELECT id FROM core_resources WHERE id {keys} AND state = 'active'", key="text")


def add_all(db: Connection, rows: Sequence[Row]) -> list[None]:
    """Each row has the columns of `_NEW`."""
    _ADD.write(db, rows)
    return [None] * len(rows)


def activate_all(db: Connection, rows: Sequence[Row]) -> set[str]:
    """Each row is an id, document, facts, pieces and expiry. Returns the ids that had not been ended."""
    ids = [row[0] for row in rows]
    if _ACTIVATE.write(db, rows) == len(rows):
        return set(ids)
    return {row.id for row in _ACTIVE.read(db, keys(ids))}
