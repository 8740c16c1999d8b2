"""A resource as the store holds it."""

import hashlib
import time
from collections.abc import AsyncIterator, Callable, Iterable, Sequence
from contextlib import asynccontextmanager
from dataclasses import asdict, dataclass, field
from enum import StrEnum
from itertools import islice
from typing import Any

from sqlalchemy import ColumnElement, Connection, Row, delete, func, or_, select

from nefgate.common.problems import Problem
from nefgate.gateway.backends.core import creating
from nefgate.gateway.backends.core.ids import Ids
from nefgate.gateway.backends.core.southbound.pieces import Kind, Piece
from nefgate.gateway.backends.core.southbound.provisioning import in_use
from nefgate.gateway.backends.core.tables import applications, resources
from nefgate.gateway.backends.core.values import Json
from nefgate.gateway.state.statements import json_text
from nefgate.gateway.state.store import Store

Pieces = dict[str, Piece]
column = resources.c
_CLAIM = "claim/"


class State(StrEnum):
    CREATING = "creating"  # the AF has had no answer yet
    ACTIVE = "active"  # the only state that an AF sees
    REMOVING = "removing"  # whatever is in the core must go
    LOST = "lost"  # the core may hold something whose id we never learnt


@dataclass(slots=True, repr=False)
class Record:
    id: str
    api: str
    af: str
    secret: str
    """Part of the callback URL that the core gets. The AF knows the id, but not this."""
    state: State = State.CREATING
    document: Json = field(default_factory=dict)
    """What the AF reads."""
    facts: Json = field(default_factory=dict)
    """What the procedure knows besides, such as the SUPI."""
    placed: Pieces = field(default_factory=dict)
    """What the core holds."""
    intent: Pieces = field(default_factory=dict)
    """What the core should hold after the change that is under way. Empty when there is none."""
    progress: Json = field(default_factory=dict)
    """The reports so far. Only callbacks write it."""
    id_from_callback: str | None = None
    """The id of the session, if a callback named it before the answer to our create did. Column: `heard`."""
    created: float = field(default_factory=time.time)
    expires: float | None = None
    due: float | None = None
    """When the reconciler must look at it."""
    attempts: int = 0

    @property
    def expired(self) -> bool:
        return self.expires is not None and self.expires <= time.time()

    @property
    def visible(self) -> bool:
        return self.state == State.ACTIVE and not self.expired


def applications_of(pieces: Pieces) -> list[str]:
    """The PFD application ids, and other names, that these pieces keep from every other resource."""
    named = [piece.body["applicationId"] for piece in pieces.values() if "applicationId" in piece.body]
    return named + [name for piece in pieces.values() for name in piece.reserves]


def claim_on(*what: str) -> str:
    """A name for `Piece.reserves`. No application id has a slash, and the digest keeps it short."""
    return _CLAIM + hashlib.sha256(repr(what).encode()).hexdigest()


def not_found() -> Problem:
    return Problem(404, "RESOURCE_NOT_FOUND", "There is no such resource. It may have expired or been ended.")


def duplicated(names: Iterable[tuple[str, str]] = ()) -> Problem:
    return Problem(
        409,
        "APP_ID_DUPLICATED",
        "The application id is in use outside this transaction. Choose another, or delete yours first.",
        invalid=names,
    )


class Records:
    """The resources of one backend."""

    def __init__(self, store: Store, backend: str) -> None:
        self.store = store
        self.backend = backend
        self.ids = Ids(store, backend)

    async def add(self, record: Record, holds: Sequence[str]) -> None:
        row = (
            *(record.id, self.backend, record.api, record.af, record.secret, record.state.value),
            *map(json_text, (record.document, record.facts, record.placed, record.intent, record.progress)),
            *(record.id_from_callback, record.created, record.expires, record.due, record.attempts),
        )

        def work(db: Connection) -> None:
            creating.add_all(db, [row])
            self._reserve(db, record.id, holds)

        await (self.store.run(work) if holds else self.store.run_together(creating.add_all, row))

    async def change(
        self, record: Record, *states: State, holds: Sequence[str] | None = None, **values: Any
    ) -> bool:
        """Write `values` if the stored state is among `states`. Returns whether it was.

        `holds`, if given, replaces the PFD application ids that are reserved for this resource.
        """
        statement = resources.update().where(column.id == record.id, column.state.in_(states))
        row = _encode(values)
        pieces = [
            *values.get("placed", record.placed).values(),
            *values.get("intent", record.intent).values(),
        ]

        def work(db: Connection) -> bool:
            changed = db.execute(statement, row).rowcount == 1
            if changed and holds is not None:
                self._reserve(db, record.id, holds)
            if changed and ("placed" in values or "intent" in values):
                self.ids.keep(db, record.id, pieces)
            return changed

        if changed := await self.store.run(work):
            for name, value in values.items():
                setattr(record, name, value)
        return changed

    def _reserve(self, db: Connection, resource: str, names: Sequence[str]) -> None:
        mine = applications.c.resource == resource
        db.execute(delete(applications).where(mine, applications.c.application.not_in(names)))
        for name in sorted(names):  # one order for everyone, so that two transactions cannot deadlock
            row = {"backend": self.backend, "application": name, "resource": resource}
            db.execute(self.store.insert(applications).values(row).on_conflict_do_nothing())
        if db.scalar(select(func.count()).select_from(applications).where(mine)) != len(names):
            raise in_use() if names[0].startswith(_CLAIM) else duplicated()

    async def activate(self, record: Record, placed: Pieces, expires: float | None) -> bool:
        """Finish a create. False if the record was ended meanwhile. An expiry set by `finish` is kept."""
        row = (record.id, *map(json_text, (record.document, record.facts, placed)), expires)
        if done := await self.store.run_together(self._activate_all, (row, placed)):
            record.state, record.placed, record.intent = State.ACTIVE, placed, {}
        return done

    def _activate_all(self, db: Connection, items: Sequence[tuple[creating.Row, Pieces]]) -> list[bool]:
        activated = creating.activate_all(db, [row for row, _ in items])
        for (resource, *_), placed in items:
            if resource in activated and any(piece.id for piece in placed.values()):
                self.ids.keep(db, resource, placed.values())
        return [resource in activated for (resource, *_), _ in items]

    async def drop(self, record: Record) -> None:
        def work(db: Connection) -> None:
            db.execute(delete(applications).where(applications.c.resource == record.id))
            self.ids.drop(db, record.id)
            db.execute(delete(resources).where(column.id == record.id))

        await self.store.run(work)

    async def end(self, record: Record) -> None:
        """Hide it at once, and leave the rest to the reconciler."""
        await self.change(record, State.CREATING, State.ACTIVE, state=State.REMOVING, due=time.time())

    async def finish(self, record: Record) -> None:
        """Like `end`, but a create that is still under way is left to succeed first."""
        now = time.time()
        if not await self.change(record, State.CREATING, expires=now):
            await self.end(record)

    @asynccontextmanager
    async def counting(self, record: Record) -> AsyncIterator[None]:
        """Lock and reload `record.progress`, so that reports are counted one at a time.

        It has a lock of its own: a core may send a report while an update still holds the resource's.
        """
        async with self.store.lock(f"core/reports/{record.id}"):
            if (fresh := await self.get(record.id)) is None:
                raise Problem(404, "CONTEXT_NOT_FOUND", "The resource has ended.")
            record.progress = fresh.progress
            yield

    async def mark_lost(self, record: Record, until: float) -> None:
        still_unnamed = resources.update().where(column.id == record.id, column.heard.is_(None))
        await self.store.run(lambda db: db.execute(still_unnamed.values(state=State.LOST, due=until)))

    async def note_session_id(self, record: Record, name: str) -> None:
        """Store the session id that a callback named. A lost record can now be removed, so it is due."""
        mine = resources.update().where(column.id == record.id)

        def work(db: Connection) -> None:
            db.execute(mine.values(heard=name))
            db.execute(mine.where(column.state == State.LOST).values(due=time.time()))

        await self.store.run(work)

    async def note_released(self, record: Record) -> None:
        """The PCF has removed the resource's sessions by itself, so none of them may be deleted."""
        await self.change(record, *State, progress=record.progress | {"released": True})
        await self.change(record, State.LOST, due=time.time())

    async def forgotten(self, record: Record, piece: Piece) -> bool:
        """Whether we know, without asking the core, that the piece's id no longer means this piece."""

        def work(db: Connection) -> bool:
            progress = db.scalar(select(column.progress).where(column.id == record.id)) or {}
            return "released" in progress or self.ids.given_out_again(db, record.id, piece)

        return await self.store.read(work)

    async def end_all(self, af: str) -> None:
        mine = (column.backend == self.backend, column.af == af)

        def work(db: Connection) -> None:
            # A resource that is being created keeps its `due`, as a write to the core may be on its way.
            for state, due in ((State.ACTIVE, time.time()), (State.CREATING, column.due)):
                chosen = resources.update().where(*mine, column.state == state)
                db.execute(chosen.values(state=State.REMOVING, due=due))

        await self.store.run(work)

    async def get(self, resource: str) -> Record | None:
        return (
            next(iter(await self._select(column.id == resource, limit=1)), None)
            if resource.isprintable()
            else None
        )

    async def visible(self, api: str, af: str, selected: Callable[[Json], bool], limit: int) -> list[Json]:
        alive = or_(column.expires.is_(None), column.expires > time.time())
        mine = (column.backend == self.backend, column.af == af, column.api == api)
        query = select(column.document).where(*mine, column.state == State.ACTIVE, alive)

        def work(db: Connection) -> list[Json]:
            with db.scalars(query.order_by(column.created).execution_options(yield_per=500)) as documents:
                return list(islice(filter(selected, documents), limit))

        return await self.store.read(work)

    async def active(self, api: str, having: str | None = None) -> list[Record]:
        """Every AF's resources of one API, or only those that have the fact `having`."""
        query = select(resources).where(
            column.backend == self.backend, column.api == api, column.state == State.ACTIVE
        )
        if having:
            query = query.where(column.facts[having].as_string().is_not(None))
        return await self.store.read(lambda db: [_decode(row) for row in db.execute(query)])

    async def with_fact(self, api: str, af: str, fact: str, value: str) -> Record | None:
        """One of an AF's live resources."""
        mine = (column.api == api) & (column.af == af) & (column.state == State.ACTIVE)
        found = await self._select(mine & (column.facts[fact].as_string() == value), limit=1)
        return next((record for record in found if record.visible), None)

    async def holder(self, claim: str) -> Record | None:
        held = applications.c
        query = select(held.resource).where(held.backend == self.backend, held.application == claim)
        return next(iter(await self._select(column.id.in_(query), limit=1)), None)

    async def overdue(self, limit: int) -> list[Record]:
        return await self._select(column.due <= time.time(), limit=limit)

    async def unsettled(self) -> dict[str, int]:
        """How many are being removed or were lost."""
        query = select(column.state, func.count()).where(
            column.backend == self.backend,
            column.due.is_not(None),
            column.state.in_((State.REMOVING, State.LOST)),
        )
        rows = await self.store.read(lambda db: db.execute(query.group_by(column.state)).all())
        return {"removing": 0, "lost": 0} | {row.state: row[1] for row in rows}

    async def taken(self, names: Sequence[str]) -> set[str]:
        """Those of these application ids that some resource holds."""
        name = applications.c.application
        query = select(name).where(applications.c.backend == self.backend, name.in_(names))
        return await self.store.read(lambda db: set(db.scalars(query)))

    async def _select(self, condition: ColumnElement[bool], limit: int) -> list[Record]:
        query = (
            select(resources)
            .where(column.backend == self.backend, condition)
            .order_by(column.due)
            .limit(limit)
        )
        return await self.store.read(lambda db: [_decode(row) for row in db.execute(query)])


def _encode(values: Json) -> Json:
    pieces = {
        name: {key: asdict(piece) for key, piece in values[name].items()}
        for name in ("placed", "intent")
        if name in values
    }
    return values | pieces


def _decode(row: Row[Any]) -> Record:
    values = row._asdict()
    del values["backend"]
    values["id_from_callback"] = values.pop("heard")
    for name in ("placed", "intent"):
        values[name] = {
            key: Piece(**piece | {"kind": Kind(piece["kind"])}) for key, piece in values[name].items()
        }
    return Record(**values | {"state": State(values["state"])})
