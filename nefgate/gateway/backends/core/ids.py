"""The ids that the core gave to our resources, and which of them it has forgotten.

A core may give an id out again: Open5GS counts from 1 after a restart, and wraps. When a create returns
an id that another resource holds, the core has forgotten that other resource's session.
"""

import time
from collections.abc import Iterable

from sqlalchemy import Connection, delete, select

from nefgate.gateway.backends.core.southbound.pieces import Kind, Piece
from nefgate.gateway.backends.core.tables import ids
from nefgate.gateway.state.store import Store

column = ids.c


def _url(piece: Piece) -> str:
    return f"{piece.root or ''}{piece.service}{piece.own_path}"


class Ids:
    """`Records` calls `keep` and `drop` in the transaction that stores a resource's pieces."""

    def __init__(self, store: Store, backend: str) -> None:
        self._store = store
        self._backend = backend

    def keep(self, db: Connection, resource: str, pieces: Iterable[Piece]) -> None:
        """Make the ids of `pieces` the resource's only ones, and take each new one from any other holder."""
        named = {_url(piece): piece for piece in pieces if piece.id is not None}
        mine = column.resource == resource
        held = set(db.scalars(select(column.url).where(mine)))
        if held - named.keys():
            db.execute(delete(ids).where(mine, column.url.not_in(named)))
        for url in sorted(named.keys() - held):
            earlier = ids.update().where(column.backend == self._backend, column.url == url)
            db.execute(earlier.values(forgotten=True, checked=0))
            checked = time.time() if named[url].kind == Kind.SESSION else None
            row = {"resource": resource, "url": url, "backend": self._backend}
            db.execute(ids.insert(), row | {"forgotten": False, "checked": checked})

    def drop(self, db: Connection, resource: str) -> None:
        db.execute(delete(ids).where(column.resource == resource))

    def given_out_again(self, db: Connection, resource: str, piece: Piece) -> bool:
        query = select(column.resource, column.forgotten).where(
            column.backend == self._backend, column.url == _url(piece)
        )
        forgotten = {row.resource: row.forgotten for row in db.execute(query)}
        # An id that only a callback told us has no row. It is ours unless another resource holds it.
        return bool(forgotten.get(resource, not all(forgotten.values())))

    async def take_unchecked(self, seconds: float, limit: int) -> set[str]:
        """Resources with an id that nobody has checked for `seconds`. No other worker gets the same."""
        stale = (column.backend == self._backend, column.checked <= time.time() - seconds)
        oldest = select(column.resource).where(*stale).order_by(column.checked).limit(limit)
        if not (found := await self._store.read(lambda db: list(db.scalars(oldest)))):
            return set()
        take = ids.update().where(*stale).values(checked=time.time())

        def work(db: Connection) -> set[str]:
            # In one order, so that two workers cannot deadlock.
            return {
                each for each in sorted(found) if db.execute(take.where(column.resource == each)).rowcount
            }

        return await self._store.run(work)
