"""The SMFs' subscriptions in the state store, each with what its SMF has been told."""

from dataclasses import dataclass

from sqlalchemy import Connection, delete, func, select

from nefgate.common.problems import Problem
from nefgate.gateway.backends.core.tables import smf_subscriptions as table
from nefgate.gateway.backends.core.values import Json
from nefgate.gateway.state.store import Store

MAX_SUBSCRIPTIONS = 10_000


@dataclass(frozen=True, slots=True, repr=False)
class Subscription:
    id: str
    document: Json
    told: Json
    """By the key of each item: its `version`, its `removal`, and whether the SMF `applied` it."""


class Subscriptions:
    """Those to one service of one backend."""

    def __init__(self, store: Store, backend: str, service: str) -> None:
        self._store = store
        self._owner = {"backend": backend, "service": service}
        self._mine = (table.c.backend == backend, table.c.service == service)

    async def add(self, subscription: Subscription) -> None:
        row = {"id": subscription.id, "document": subscription.document, "told": subscription.told}

        def work(db: Connection) -> None:
            if (
                db.scalar(select(func.count()).select_from(table).where(*self._mine)) or 0
            ) >= MAX_SUBSCRIPTIONS:
                detail = f"This service holds {MAX_SUBSCRIPTIONS} subscriptions already. Delete some."
                raise Problem(429, "SUBSCRIPTION_LIMIT_REACHED", detail)
            db.execute(table.insert().values(**row, **self._owner))

        await self._store.run(work)

    async def change(self, name: str, **values: Json) -> bool:
        statement = table.update().where(*self._mine, table.c.id == name).values(**values)
        return await self._store.run(lambda db: db.execute(statement).rowcount == 1)

    async def drop(self, name: str) -> bool:
        statement = delete(table).where(*self._mine, table.c.id == name)
        return await self._store.run(lambda db: db.execute(statement).rowcount == 1)

    async def find(self, name: str | None = None) -> list[Subscription]:
        """The one of that id, or all."""
        query = select(table.c.id, table.c.document, table.c.told).where(*self._mine)
        if name is not None:
            query = query.where(table.c.id == name)
        return await self._store.read(lambda db: [Subscription(*row) for row in db.execute(query)])
