"""Counting for one node."""

import time
from collections.abc import Sequence

from limits.aio.strategies import FixedWindowRateLimiter

from nefgate.gateway.limits.counters import LEASE_SECONDS, Counter, Grant, Reading
from nefgate.gateway.limits.storage import TableStorage
from nefgate.gateway.limits.table import Table


class LocalCounters:
    """Exact for the sum of the node's workers. It also keeps a copy of what Redis last said."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._storage = TableStorage(table)
        self._windows = FixedWindowRateLimiter(self._storage)
        self._in_flight: dict[str, int] = {}

    async def take(self, counters: Sequence[Counter]) -> Grant:
        table = self._table
        if not table.try_lock():
            await table.lock()
        try:
            now = time.time()
            readings = []
            admitted = True
            for counter in counters:
                if counter.kind == "window":
                    fits = await self._windows.hit(counter)
                    used, left, ends = self._storage.last
                    reading = Reading(counter, counter.key_for(), fits, used, left, ends)
                    if not fits:  # the library counts refused hits too, which a raised limit would inherit
                        reading.used -= 1
                        table.write(reading.key, reading.used, ends)
                else:
                    reading = self._read(counter, now)
                    if reading.fits:
                        self._add(reading, 1, now)
                        reading.used += 1
                admitted = admitted and (reading.fits or counter.shadow)
                readings.append(reading)
            if not admitted:
                self._undo(readings, now)
        finally:
            table.unlock()
        return Grant(readings, admitted)

    async def give_back(self, grant: Grant, *, served: bool) -> None:
        readings = [reading for reading in grant.readings if reading.fits]
        concurrent = [reading.key for reading in readings if reading.counter.kind == "places"]
        # Before anything can fail: what this worker no longer holds is not renewed, and so lapses.
        for key in concurrent:
            self._hold(key, -1)
        await self._table.lock()
        try:
            now = time.time()
            for key in concurrent:
                self._publish(key, now)
            if not served:
                self._undo([reading for reading in readings if reading.counter.kind != "places"], now)
        finally:
            self._table.unlock()

    async def peek(self, counters: Sequence[Counter]) -> list[Reading]:
        await self._table.lock()
        try:
            return [self._read(counter, time.time()) for counter in counters]
        finally:
            self._table.unlock()

    async def renew(self) -> None:
        await self._table.lock()
        try:
            for key in self._in_flight:
                self._publish(key, time.time())
        finally:
            self._table.unlock()

    async def copy(self, grant: Grant) -> None:
        """Note what Redis answered, so that an outage does not begin with fresh allowances."""
        await self._table.lock()
        try:
            now = time.time()
            for reading in grant.readings:
                counter = reading.counter
                counted = grant.admitted and reading.fits
                if counter.kind == "places":
                    if counted:
                        self._add(reading, 1, now)
                elif counted or not reading.fits:
                    value = reading.used if counter.kind == "window" else counter.interval
                    self._table.write(reading.key, value, now + reading.left)
        finally:
            self._table.unlock()

    async def owe(self, debts: Sequence[tuple[Counter, int]]) -> None:
        """Note use of quotas that Redis has not heard of."""
        await self._table.lock()
        try:
            now = time.time()
            for counter, amount in debts:
                key = f"{counter.key_for()}#owed"
                owed = self._table.read(key, now)[0] + amount
                self._table.write(key, max(0, owed), now + counter.get_expiry())
        finally:
            self._table.unlock()

    async def collect(self, quotas: Sequence[Counter]) -> list[tuple[int, int]]:
        """Each quota's last known use, and the part of it that is owed, which is now the caller's."""
        await self._table.lock()
        try:
            now = time.time()
            found = []
            for counter in quotas:
                key = counter.key_for()
                if owed := self._table.read(f"{key}#owed", now)[0]:
                    self._table.write(f"{key}#owed", 0, 0)
                found.append((int(self._table.read(key, now)[0]), int(owed)))
            return found
        finally:
            self._table.unlock()

    def _read(self, counter: Counter, now: float) -> Reading:
        table, key = self._table, counter.key_for()
        if counter.kind == "places":
            others = (number for number in range(table.worker_count) if number != table.worker_number)
            elsewhere = sum(table.read(f"{key}#{number}", now)[0] for number in others)
            used = self._in_flight.get(key, 0) + elsewhere
            return Reading(counter, key, used < counter.amount, used, 0)
        used, ends = table.read(key, now)
        left = max(0.0, ends - now)
        if counter.kind == "bucket" and left:
            # A bucket's slot holds the interval it was filled at, so its level survives a change of rate.
            interval, used = used, left / used
            if interval != counter.interval:
                left = used * counter.interval
                table.write(key, counter.interval, now + left)
        return Reading(counter, key, used + 1 <= counter.amount + 1e-3, used, left, ends)

    def _add(self, reading: Reading, amount: int, now: float) -> None:
        counter, key = reading.counter, reading.key
        if counter.kind == "places":
            self._hold(key, amount)
            self._publish(key, now)
            return
        used, ends = self._table.read(key, now)
        if counter.kind == "bucket":
            self._table.write(key, counter.interval, (ends or now) + amount * counter.interval)
        elif abs(ends - reading.window) < counter.seconds / 2:  # still the same window, on Redis's clock too
            self._table.write(key, max(0, used + amount), ends)

    def _undo(self, readings: Sequence[Reading], now: float) -> None:
        for reading in readings:
            if reading.fits:
                self._add(reading, -1, now)

    def _hold(self, key: str, amount: int) -> None:
        if (held := self._in_flight.pop(key, 0) + amount) > 0:
            self._in_flight[key] = held

    def _publish(self, key: str, now: float) -> None:
        held = self._in_flight.get(key, 0)
        self._table.write(f"{key}#{self._table.worker_number}", held, now + LEASE_SECONDS if held else 0)
