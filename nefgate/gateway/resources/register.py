"""Reading and writing the register. Each function is a part of its caller's transaction."""

import time
from collections.abc import Collection, Sequence
from typing import Any

from sqlalchemy import ColumnElement, Connection, Row, and_, bindparam, delete, func, or_, select

from nefgate.gateway.resources.facts import Facts
from nefgate.gateway.resources.model import ACTIVE, CHECK_SECONDS, IDLE_SECONDS, KEEP_SECONDS, Resource, State
from nefgate.gateway.resources.tables import resources
from nefgate.gateway.state.store import Store

column = resources.c
_ENTRIES = select(*(column[name] for name in Resource.__slots__))
_BY_ID = _ENTRIES.where(column.id == bindparam("id"))
_BY_KEYS = _ENTRIES.where(column.key.in_(bindparam("keys", expanding=True)))
_KEYS_AT_ONCE = 900  # older SQLite takes at most 999 parameters


def get(db: Connection, resource_id: str, *, lock: bool = False) -> Resource | None:
    row = db.execute(_BY_ID.with_for_update() if lock else _BY_ID, {"id": resource_id}).first()
    return _decode(row) if row else None


def at(db: Connection, keys: Sequence[str]) -> list[Resource]:
    """The entries of every AF that have one of these keys."""
    return [
        _decode(row)
        for start in range(0, len(keys), _KEYS_AT_ONCE)
        for row in db.execute(_BY_KEYS, {"keys": keys[start : start + _KEYS_AT_ONCE]})
    ]


def where(db: Connection, *conditions: ColumnElement[bool], order: Any, limit: int) -> list[Resource]:
    return [_decode(row) for row in db.execute(_ENTRIES.where(*conditions).order_by(order).limit(limit))]


def page(
    db: Connection, *conditions: ColumnElement[bool], after: str = "", limit: int = 500
) -> list[Resource]:
    """The next entries by id. Pass the last id as `after`, to go through any number in bounded memory."""
    return where(db, column.id > after, *conditions, order=column.id, limit=limit)


def document_of(db: Connection, resource_id: str) -> bytes | None:
    document: bytes | None = db.scalar(select(column.document).where(column.id == resource_id))
    return document


def add(db: Connection, store: Store, resource: Resource, document: bytes | None = None) -> bool:
    """False, and nothing written, if the id or the AF's key is taken."""
    row = _encode({name: getattr(resource, name) for name in Resource.__slots__}) | {"document": document}
    insert = store.insert(resources).on_conflict_do_nothing().execution_options(preserve_rowcount=True)
    return bool(db.execute(insert, row).rowcount)


def replace(db: Connection, store: Store, resource: Resource, document: bytes | None) -> None:
    """Add a resource that the backend has just created, whatever the register held under its id or key."""
    if add(db, store, resource, document):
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
    add(db, store, resource, document)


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


def begin_ending(db: Connection, *conditions: ColumnElement[bool]) -> int:
    """Hide these from their AFs at once, and have `upkeep` delete them at their backends. Says how many."""
    chosen = resources.update().where(column.state.in_(ACTIVE), *conditions)
    return db.execute(
        chosen.values(state=State.ENDING, due=time.time(), attempts=0, frozen_since=None)
    ).rowcount


def within(af: str, key: str) -> ColumnElement[bool]:
    """An AF's resource and everything beneath it. In byte order, `0` follows the slash."""
    beneath = and_(column.key > f"{key}/", column.key < f"{key}0")
    return and_(or_(column.key == key, beneath), column.af == af)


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


def _decode(row: Row[Any]) -> Resource:
    resource = Resource(**row._asdict())
    resource.state = State(row.state)
    resource.facts = Facts.from_json(row.facts) if row.facts else None
    resource.pending = [Facts.from_json(stored) for stored in row.pending]
    return resource
