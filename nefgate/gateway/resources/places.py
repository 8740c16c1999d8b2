"""Limits on live subscriptions, counted in the register so that they hold for all workers and nodes."""

import asyncio
import time
from collections import Counter
from collections.abc import Collection, Sequence
from functools import cache, partial
from typing import NamedTuple

from sqlalchemy import Connection

from nefgate.common.cache import BoundedCache
from nefgate.gateway.exchange import Exchange
from nefgate.gateway.resources import register
from nefgate.gateway.resources.model import Resource, State, new_id
from nefgate.gateway.resources.upkeep import Upkeep
from nefgate.gateway.state.statements import Statement, keys
from nefgate.gateway.state.store import Store
from nefgate.policies.limits.model import Limit

RESERVATION_SECONDS = 120
"""How long a place stays reserved if its worker dies during the call."""
CHECK_PAUSE = 1.0

# Counting stops at `most`, so it costs no more than the limit is high, however large the register.
_TAKEN = Statement(
    """SELECT count(*) FROM (
        SELECT 1 FROM resources WHERE af = :af AND state = 'live' AND api {keys} AND counted = true
        UNION ALL
        SELECT 1 FROM resources WHERE af = :af AND state = 'reserved' AND api {keys} AND due > :now
        LIMIT :most
    ) AS places""",
    key="text",
)
# In one order for all nodes, so that they cannot deadlock.
_LOCK_AFS = Statement(
    """SELECT pg_advisory_xact_lock(number)
    FROM (SELECT hashtext('places/' || af) AS number FROM {rows} ORDER BY number) AS locks""",
    af="text",
)
_ALL = 2**62


class _Bound(NamedTuple):
    limit: Limit
    apis: tuple[str, ...]


class _Wanted(NamedTuple):
    af: str
    api: str
    bounds: list[_Bound]


class Places:
    def __init__(self, store: Store, upkeep: Upkeep, apis: Collection[str]) -> None:
        self._covered: BoundedCache[tuple[str, ...], tuple[str, ...]] = BoundedCache(1000)
        self._store = store
        self._upkeep = upkeep
        self._apis = apis
        self._lately_checked: set[str] = set()

    async def reserve(self, exchange: Exchange, limits: Sequence[Limit]) -> tuple[str | None, list[Limit]]:
        """A place, unless a limit that is enforced is full; and the limits that are full."""
        af = exchange.af.id
        bounds = [_Bound(limit, self._apis_of(limit)) for limit in limits]
        wanted = _Wanted(af, exchange.operation.api.name, bounds)
        reservation, full = await self._store.run_together(self._take, wanted)
        # A refused request uses up no rate, so the pause is all that bounds these calls to the backend.
        if not reservation and af not in self._lately_checked:
            self._lately_checked.add(af)
            asyncio.get_running_loop().call_later(CHECK_PAUSE, self._lately_checked.discard, af)
            apis = {api for limit in full if not limit.shadow for api in self._apis_of(limit)}
            if await self._upkeep.look_for_ended(af, apis):
                reservation, full = await self._store.run_together(self._take, wanted)
        return reservation, full

    async def cancel(self, reservation: str) -> None:
        await self._store.run(lambda db: register.forget_ids(db, [reservation]))

    async def count(self, af: str, limit: Limit) -> int:
        apis = self._apis_of(limit)
        return await self._store.read(lambda db: _taken(db, af, apis, _ALL))

    def _apis_of(self, limit: Limit) -> tuple[str, ...]:
        patterns = tuple(limit.apis)
        if (apis := self._covered.get(patterns)) is None:
            apis = tuple(filter(limit.covers, self._apis))
            self._covered.put(patterns, apis)
        return apis

    def _take(self, db: Connection, requests: list[_Wanted]) -> list[tuple[str | None, list[Limit]]]:
        if self._store.postgresql:  # SQLite has one writer at a time anyway
            _LOCK_AFS.read(db, keys({each.af for each in requests}))
        taken_before = cache(partial(_taken, db))
        given: Counter[tuple[str, str]] = Counter()
        places, outcomes = [], list[tuple[str | None, list[Limit]]]()
        for af, api, bounds in requests:
            full = [
                limit
                for limit, apis in bounds
                if taken_before(af, apis, limit.amount) + sum(given[af, name] for name in apis)
                >= limit.amount
            ]
            if any(not limit.shadow for limit in full):
                outcomes.append((None, full))
                continue
            place = Resource(new_id(), af, api, State.RESERVED, due=time.time() + RESERVATION_SECONDS)
            given[af, api] += 1
            places.append((place, None))
            outcomes.append((place.id, full))
        register.add_new(db, places)
        return outcomes


def _taken(db: Connection, af: str, apis: tuple[str, ...], most: int) -> int:
    return sum(count for (count,) in _TAKEN.read(db, keys(apis), af=af, now=time.time(), most=most))
