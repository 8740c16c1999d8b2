"""Reading and writing the register. Each function is a part of its caller's transaction."""

import time
from collections.abc import Collection, Sequence
from typing import Any

import orjson
from sqlalchemy import ColumnElement, Connection, and_, delete, func, or_, select, text

from nefgate.gateway.resources.facts import Facts
from nefgate.gateway.resources.model import ACTIVE, CHECK_SECONDS, IDLE_SECONDS, KEEP_SECONDS, Resource, State
from nefgate.gateway.resources.tables import resources
from nefgate.gateway.state.statements import Statement, Type, json_text, keys

column = resources.c

_TYPES: dict[str, Type] = {
    **dict.fromkeys(("id", "af", "api", "state", "path", "key"), "text"),
    **dict.fromkeys(("listed", "counted"), "bool"),
    **dict.fromkeys(("facts", "pending", "callbacks", "moved"), "json"),
    **dict.fromkeys(("created", "due", "frozen_since"), "float8"),
    **dict.fromkeys(("attempts", "version"), "int8"),
}
"""In the order of `Resource`'s fields."""
_KEY = list(_TYPES).index("key")
_READ = ", ".join(f"CAST({name} AS TEXT)" if kind == "json" else name for name, kind in _TYPES.items())
_ENTRIES = select(text(_READ)).select_from(resources)
_BY_IDS = Statement(f"SELECT {_READ} FROM resources WHERE id {{keys}}", key="text")
_LOCKED = Statement(f"SELECT {_READ} FROM resources WHERE id {{keys}} {{lock}}", key="text")
_BY_KEYS = Statement(f"SELECT {_READ} FROM resources WHERE key {{keys}}", key="text")
_ADD = Statement(
    f"INSERT INTO resources ({', '.join(_TYPES)}, document) SELECT * FROM {{rows}} WHERE true"
    " ON CONFLICT DO NOTHING",
    **_TYPES,
    document="bytea",
)
_FORGET = Statement("DELETE FROM resources WHERE id {keys}", key="text")
_ENDED = Statement("SELECT id FROM resources WHERE id {keys} AND state IN ('ending', 'ended')", key="text")

New = tuple[Resource, bytes | None]
"""An entry, and the body that policy judged."""


def get(db: Connection, resource_id: str, *, lock: bool = False) -> Resource | None:
    rows = (_LOCKED if lock else _BY_IDS).read(db, keys([resource_id]))
    return _from_values(rows[0]) if rows else None


def get_each(db: Connection, ids: Sequence[str]) -> list[Resource | None]:
    found = {row[0]: _from_values(row) for row in _BY_IDS.read(db, keys(set(ids)))}
    return [found.get(resource_id) for resource_id in ids]


def at(db: Connection, wanted: Sequence[str]) -> list[Resource]:
    """The entries of every AF that have one of these keys."""
    return [_from_values(row) for row in _BY_KEYS.read(db, keys(dict.fromkeys(wanted)))]


def at_each(db: Connection, requests: Sequence[Sequence[str]]) -> list[list[Resource]]:
    """`at` for several requests. Each gets entries of its own, which it may change."""
    found: dict[str, list[Any]] = {}
    for row in _BY_KEYS.read(db, keys({key for wanted in requests for key in wanted})):
        found.setdefault(row[_KEY], []).append(row)
    return [
        [_from_values(row) for key in dict.fromkeys(wanted) for row in found.get(key, ())]
        for wanted in requests
    ]


def ended_among(db: Connection, ids: Collection[str]) -> set[str]:
    return {resource_id for (resource_id,) in _ENDED.read(db, keys(ids))}


def where(db: Connection, *conditions: ColumnElement[bool], order: Any, limit: int) -> list[Resource]:
    return [_from_values(row) for row in db.execute(_ENTRIES.where(*conditions).order_by(order).limit(limit))]


def page(
    db: Connection, *conditions: ColumnElement[bool], after: str = "", limit: int = 500
) -> list[Resource]:
    """The next entries by id. Pass the last id as `after`, to go through any number in bounded memory."""
    return where(db, column.id > after, *conditions, order=column.id, limit=limit)


def document_of(db: Connection, resource_id: str) -> bytes | None:
    document: bytes | None = db.scalar(select(column.document).where(column.id == resource_id))
    return document


def add(db: Connection, resource: Resource, document: bytes | None = None) -> bool:
    """False, and nothing written, if the id or the AF's key is taken."""
    return bool(add_new(db, [(resource, document)]))


def add_new(db: Connection, entries: Sequence[New]) -> int:
    """Returns how many were added. One whose id or key is taken is left out."""
    return _ADD.write(db, [(*_to_values(resource), document) for resource, document in entries])


def replace_each(db: Connection, entries: Sequence[New]) -> None:
    if add_new(db, entries) == len(entries):
        return
    stored = get_each(db, [resource.id for resource, _ in entries])
    for (resource, document), found in zip(entries, stored, strict=True):
        if found is None or (found.key, found.created) != (resource.key, resource.created):
            replace(db, resource, document)


def replace(db: Connection, resource: Resource, document: bytes | None) -> None:
    """Add a resource that the backend has just created, whatever the register held under its id or key."""
    if add(db, resource, document):
        return
    db.execute(delete(resources).where(column.id == resource.id))
    for earlier in at(db, [resource.key]) if resource.key else ():
        if earlier.af != resource.af:
            continue
        if earlier.state is State.LIVE and earlier.callbacks:
            # The backend may have taken this request for a repeat, and kept the earlier callbacks.
            # They stay beneath the new entry, and so end with it.
            key, due = f"{earlier.key}/*{earlier.id}", time.time() + IDLE_SECONDS
            change(db, earlier.id, key=key, path=None, counted=False, due=due)
        else:
            end(db, column.id == earlier.id)
    add(db, resource, document)


def change(db: Connection, resource_id: str, *conditions: ColumnElement[bool], **values: Any) -> bool:
    statement = resources.update().where(column.id == resource_id, *conditions)
    return bool(db.execute(statement.values(_encode(values))).rowcount)


def end(db: Connection, *conditions: ColumnElement[bool]) -> None:
    """Take entries out. One that may have callbacks stays as `ENDED` for a while, where no path finds it."""
    due = time.time() + KEEP_SECONDS
    for entry in db.execute(select(column.id, column.callbacks, column.facts).where(*conditions)).all():
        if entry.callbacks or _may_have_callbacks(entry.facts):
            change(db, entry.id, state=State.ENDED, key=None, document=None, frozen_since=None, due=due)
        else:
            forget(db, column.id == entry.id)


def mark_gone(db: Connection, resource: Resource) -> None:
    """The backend does not know it, nor what lay beneath it. A newer resource at its path is left alone."""
    if resource.key and (stored := get(db, resource.id)) and stored.key == resource.key:
        live = resources.update().where(within(resource.af, resource.key), column.state == State.LIVE)
        db.execute(live.values(state=State.GONE, frozen_since=None, due=time.time() + KEEP_SECONDS))


def mark_back(db: Connection, resource: Resource) -> None:
    change(db, resource.id, column.state == State.GONE, state=State.LIVE, due=time.time() + CHECK_SECONDS)


def forget(db: Connection, *conditions: ColumnElement[bool]) -> None:
    db.execute(delete(resources).where(*conditions))


def forget_ids(db: Connection, ids: Collection[str]) -> None:
    _FORGET.write(db, keys(ids))


def begin_ending(db: Connection, *conditions: ColumnElement[bool]) -> int:
    """Hide these from their AFs at once, and have `upkeep` delete them at their backends. Says how many."""
    chosen = resources.update().where(column.state.in_(ACTIVE), *conditions)
    return db.execute(
        chosen.values(state=State.ENDING, due=time.time(), attempts=0, frozen_since=None)
    ).rowcount


def within(af: str, key: str) -> ColumnElement[bool]:
    """An AF's resource and everything beneath it. In byte order, `0` follows the slash."""
    in_range = and_(column.key >= key, column.key < f"{key}0")
    # As an expression the AF matches no index. SQLite would otherwise go through all of its resources.
    return and_(in_range, or_(column.key == key, column.key > f"{key}/"), column.af.concat("") == af)


def frozen_by_af(db: Connection) -> dict[tuple[str, bool], int]:
    """How many are frozen, by AF and by whether the policy listed that AF."""
    groups = (column.af, column.listed)
    query = select(*groups, func.count()).where(column.frozen_since.is_not(None)).group_by(*groups)
    return {(af, listed): count for af, listed, count in db.execute(query)}


def keys_of(db: Connection, af: str, api: str, states: Collection[State]) -> list[str]:
    """Oldest first."""
    query = select(column.key).where(column.af == af, column.api == api, column.state.in_(states))
    return list(db.scalars(query.where(column.key.is_not(None)).order_by(column.created)))


def _may_have_callbacks(facts: dict[str, Any] | None) -> bool:
    return facts is None or any(kind == "callback" for kind, _, _ in facts["named"])


def _encode(values: dict[str, Any]) -> dict[str, Any]:
    if values.get("facts"):
        values["facts"] = values["facts"].to_json()
    if "pending" in values:
        values["pending"] = [facts.to_json() for facts in values["pending"]]
    return values


def _to_values(entry: Resource) -> tuple[Any, ...]:
    return (
        *(
            entry.id,
            entry.af,
            entry.api,
            entry.state.value,
            entry.path,
            entry.key,
            entry.listed,
            entry.counted,
        ),
        json_text(entry.facts.to_json()) if entry.facts else None,
        json_text([facts.to_json() for facts in entry.pending]),
        json_text(entry.callbacks),
        json_text(entry.moved),
        *(entry.created, entry.due, entry.frozen_since, entry.attempts, entry.version),
    )


def _from_values(row: Sequence[Any]) -> Resource:
    resource_id, af, api, state, path, key, listed, counted, facts, pending, callbacks, moved, *rest = row
    return Resource(
        *(resource_id, af, api, State(state), path, key, bool(listed), bool(counted)),
        Facts.from_json(orjson.loads(facts)) if facts else None,
        list(map(Facts.from_json, orjson.loads(pending))),
        orjson.loads(callbacks),
        orjson.loads(moved),
        *rest,
    )
