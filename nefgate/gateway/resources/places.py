"""Limits on live subscriptions, counted in the ledger so that they hold for all workers and nodes."""

import asyncio
import time
from collections.abc import Sequence
from itertools import islice

from sqlalchemy import ColumnElement, Connection, delete, func, or_, select, update

from nefgate.gateway.exchange import Exchange
from nefgate.gateway.resources.asking import Asker
from nefgate.gateway.resources.ledger import ENTRIES, Entry, Ledger, new_row
from nefgate.gateway.resources.tables import resources
from nefgate.gateway.state.store import Store
from nefgate.policies.limits.model import Limit

RESERVATION_SECONDS = 120
"""How long a place stays reserved if its worker dies during the call."""
CHECKS_AT_ONCE = 16
CHECK_PAUSE = 1.0
CHECK_TIMEOUT = 2.0
SWEEP_SECONDS = 60
STALE_SECONDS = 86400

_column = resources.c
_NAMED = func.substr(_column.path, 1, 1) == "/"


class Places:
    def __init__(self, store: Store, ledger: Ledger, asker: Asker) -> None:
        self._store = store
        self._asker = asker
        self._ledger = ledger
        self._lately_checked: set[str] = set()

    async def reserve(self, exchange: Exchange, limits: Sequence[Limit]) -> tuple[str | None, list[Limit]]:
        """A place, unless a limit that is enforced is full; and the limits that are full."""
        af = exchange.af.id
        reservation, full, apis = await self._try(exchange, limits)
        # A refused request uses up no rate, so the pause is all that bounds these calls to the backend.
        if not reservation and af not in self._lately_checked:
            self._lately_checked.add(af)
            asyncio.get_running_loop().call_later(CHECK_PAUSE, self._lately_checked.discard, af)
            if await self._check(_column.af == af, _column.api.in_(apis), _column.live):
                reservation, full, _ = await self._try(exchange, limits)
        return reservation, full

    async def cancel(self, reservation: str) -> None:
        await self._store.run(lambda db: db.execute(delete(resources).where(_column.path == reservation)))

    async def count(self, af: str, limit: Limit) -> int:
        return _total(await self._store.read(lambda db: _live(db, af)), limit)

    async def sweep(self) -> None:
        """Keep the ledger from growing with resources that ended at the backend."""
        store, now = self._store, time.time()
        stale = _column.checked < now - STALE_SECONDS
        due = select(_column.path).where(
            or_(_column.expires < now, stale & _NAMED & _column.expires.is_(None))
        )
        if await store.read(lambda db: db.scalar(due.limit(1))) and await store.claim(
            "resources", SWEEP_SECONDS
        ):
            await store.run(lambda db: db.execute(delete(resources).where(_column.expires < now)))
            for _ in range(SWEEP_SECONDS // 2):
                if await self._check(stale, lapse=True) is None:
                    break
                await asyncio.sleep(CHECK_PAUSE)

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
            key = f"place:{exchange.request_id}"
            row = new_row(af, api, live=True, expires=time.time() + RESERVATION_SECONDS)
            db.execute(resources.insert().values(path=key, **row))
            return key, full, []

        return await store.run(work)

    async def _check(self, *conditions: ColumnElement[bool], lapse: bool = False) -> int | None:
        """Ask the backend about those longest unchecked. How many are gone, or None if none is due."""

        def pick(db: Connection) -> list[Entry]:
            query = ENTRIES.where(_NAMED, _column.expires.is_(None), *conditions).order_by(_column.checked)
            oldest = (Entry(*row) for row in db.execute(query.limit(50 * CHECKS_AT_ONCE)).all())
            # One that cannot be asked about keeps its age, until the sweep lets its place lapse.
            due = (entry for entry in oldest if lapse or self._asker.can_ask("GET", entry.path))
            entries = list(islice(due, CHECKS_AT_ONCE))
            picked = _column.path.in_([entry.path for entry in entries])
            db.execute(update(resources).where(picked).values(checked=time.time()))
            return entries

        entries = await self._store.run(pick)
        return sum(await asyncio.gather(*(self._is_gone(entry) for entry in entries))) if entries else None

    async def _is_gone(self, entry: Entry) -> bool:
        since = time.time()
        if not self._asker.can_ask("GET", entry.path):
            await self._ledger.free_place(entry.path)
            return False
        try:
            async with asyncio.timeout(CHECK_TIMEOUT):
                reply = await self._asker.ask(entry.af, "GET", entry.path)
        except TimeoutError:
            return False
        if gone := reply.status in (404, 410):
            await self._ledger.mark_gone(entry.af, entry.path, since)
        return gone


def _live(db: Connection, af: str) -> dict[str, int]:
    current = or_(_column.expires.is_(None), _column.expires > time.time())
    query = select(_column.api, func.count()).where(_column.af == af, _column.live, current)
    return dict(db.execute(query.group_by(_column.api)).all())


def _total(live: dict[str, int], limit: Limit) -> int:
    return sum(count for api, count in live.items() if limit.covers(api))
