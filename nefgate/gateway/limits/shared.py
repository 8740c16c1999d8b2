"""Counting for several nodes, in Redis, with this node's counters to fall back on."""

import os
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from nefgate.gateway.limits.connection import Connection
from nefgate.gateway.limits.counters import LEASE_SECONDS, Counter, Grant, Reading, UnavailableError
from nefgate.gateway.limits.local import LocalCounters


class SharedCounters:
    """One round trip takes from all of a request's counters.

    The library's own Redis scripts take from one counter at a time, which cannot be all or nothing.
    """

    def __init__(self, connection: Connection, local: LocalCounters, *, fall_back: bool) -> None:
        self._connection = connection
        self._local = local
        self._fall_back = fall_back
        self._holding: dict[str, list[Reading]] = {}
        self._lingering: set[str] = set()

    async def take(self, counters: Sequence[Counter]) -> Grant:
        try:
            grant = await self._take_shared(counters)
        except UnavailableError:
            if not self._fall_back:
                raise
            grant = await self._local.take(counters)
            if grant.admitted:
                await self._owe(grant, 1)
            return grant
        await self._local.copy(grant)
        if grant.admitted and (concurrent := _counted(grant, served=True)):
            self._holding[grant.shared] = concurrent
        return grant

    async def give_back(self, grant: Grant, *, served: bool) -> None:
        self._holding.pop(grant.shared, None)
        await self._local.give_back(grant, served=served)
        if not grant.shared:
            if not served:
                await self._owe(grant, -1)
        elif readings := _counted(grant, served=served):
            with suppress(UnavailableError):  # the leases expire by themselves
                await self._tell("undo", grant.shared, readings)

    async def peek(self, counters: Sequence[Counter]) -> list[Reading]:
        if counters:
            keys = [counter.key_for() for counter in counters]
            with suppress(UnavailableError):
                _, states = await self._connection.run("peek", "", keys, [_row(c) for c in counters])
                return _readings(counters, keys, states)
        return await self._local.peek(counters)

    async def renew(self) -> None:
        await self._local.renew()
        # Most requests end long before their lease, so only those seen on the last turn are renewed.
        due, self._lingering = self._lingering, set(self._holding)
        with suppress(UnavailableError):
            for request in due:
                if concurrent := self._holding.get(request):
                    await self._tell("renew", request, concurrent)
                    if request not in self._holding:  # it ended meanwhile, and must not come back
                        await self._tell("undo", request, concurrent)

    async def _take_shared(self, counters: Sequence[Counter]) -> Grant:
        if not self._connection.up:
            raise UnavailableError("Redis is down")
        # Quotas carry this node's memory along, so neither an outage nor an emptied Redis resets them.
        quotas = [counter for counter in counters if counter.quota]
        carried = await self._local.collect(quotas) if quotas else []
        memories = iter(carried)
        keys = [counter.key_for() for counter in counters]
        rows = [_row(counter, *next(memories)) if counter.quota else _row(counter) for counter in counters]
        request = os.urandom(8).hex()
        try:
            admitted, states = await self._connection.run("take", request, keys, rows)
        except UnavailableError:
            await self._local.owe([(q, owed) for q, (_, owed) in zip(quotas, carried, strict=True) if owed])
            raise
        return Grant(_readings(counters, keys, states), admitted, request)

    async def _tell(self, action: str, request: str, readings: Sequence[Reading]) -> None:
        rows = [_row(reading.counter, window=reading.window) for reading in readings]
        await self._connection.run(action, request, [reading.key for reading in readings], rows)

    async def _owe(self, grant: Grant, amount: int) -> None:
        if debts := [(r.counter, amount) for r in grant.readings if r.fits and r.counter.quota]:
            await self._local.owe(debts)


def _counted(grant: Grant, *, served: bool) -> list[Reading]:
    return [r for r in grant.readings if r.fits and (not served or r.counter.kind == "places")]


def _row(counter: Counter, known: int = 0, owed: int = 0, window: float = 0) -> tuple[Any, ...]:
    if counter.kind == "window":
        span: float = counter.get_expiry()
    else:
        span = counter.interval if counter.kind == "bucket" else LEASE_SECONDS
    return (counter.kind, counter.amount, span * 1000, counter.shadow, known, owed, round(window * 1000))


def _readings(counters: Sequence[Counter], keys: Sequence[str], states: Sequence[Any]) -> list[Reading]:
    return [
        Reading(counter, key, fits, used, left / 1000, window / 1000)
        for counter, key, (fits, used, left, window) in zip(counters, keys, states, strict=True)
    ]
