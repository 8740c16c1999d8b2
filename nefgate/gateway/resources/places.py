"""Limits on live subscriptions, counted in the register so that they hold for all workers and nodes."""

import asyncio
import time
from collections.abc import Sequence

from sqlalchemy import Connection, and_, func, or_, select

from nefgate.gateway.exchange import Exchange
from nefgate.gateway.resources import register
from nefgate.gateway.resources.model import Resource, State, new_id
from nefgate.gateway.resources.register import column
from nefgate.gateway.resources.upkeep import Upkeep
from nefgate.gateway.state.store import Store
from nefgate.policies.limits.model import Limit

RESERVATION_SECONDS = 120
"""How long a place stays reserved if its worker dies during the call."""
CHECK_PAUSE = 1.0


class Places:
    def __init__(self, store: Store, upkeep: Upkeep) -> None:
        self._store = store
        self._upkeep = upkeep
        self._lately_checked: set[str] = set()

    async def reserve(self, exchange: Exchange, limits: Sequence[Limit]) -> tuple[str | None, list[Limit]]:
        """A place, unless a limit that is enforced is full; and the limits that are full."""
        af = exchange.af.id
        reservation, full, apis = await self._try(exchange, limits)
        # A refused request uses up no rate, so the pause is all that bounds these calls to the backend.
        if not reservation and af not in self._lately_checked:
            self._lately_checked.add(af)
            asyncio.get_running_loop().call_later(CHECK_PAUSE, self._lately_checked.discard, af)
            if await self._upkeep.look_for_ended(af, apis):
                reservation, full, _ = await self._try(exchange, limits)
        return reservation, full

    async def cancel(self, reservation: str) -> None:
        await self._store.run(lambda db: register.forget(db, column.id == reservation))

    async def count(self, af: str, limit: Limit) -> int:
        return _total(await self._store.read(lambda db: _live(db, af)), limit)

    async def _try(
        self, exchange: Exchange, limits: Sequence[Limit]
    ) -> tuple[str | None, list[Limit], list[str]]:
        store, af, api = self._store, exchange.af.id, exchange.operation.api.name

        def work(db: Connection) -> tuple[str | None, list[Limit], list[str]]:
            if store.postgresql:  # SQLite has one writer at a time anyway
                db.execute(select(func.pg_advisory_xact_lock(func.hashtext(f"places/{af}"))))
            live = _live(db, af)
            full = [limit for limit in limits if _total(live, limit) >= limit.amount]
            if enforced := [limit for limit in full if not limit.shadow]:
                return None, full, [name for name in live if any(limit.covers(name) for limit in enforced)]
            place = Resource(new_id(), af, api, State.RESERVED, due=time.time() + RESERVATION_SECONDS)
            register.add(db, store, place)
            return place.id, full, []

        return await store.run(work)


def _live(db: Connection, af: str) -> dict[str, int]:
    takes_a_place = or_(
        and_(column.state == State.LIVE, column.counted),
        and_(column.state == State.RESERVED, column.due > time.time()),
    )
    query = select(column.api, func.count()).where(column.af == af, takes_a_place).group_by(column.api)
    return dict(db.execute(query).all())


def _total(live: dict[str, int], limit: Limit) -> int:
    return sum(count for api, count in live.items() if limit.covers(api))
