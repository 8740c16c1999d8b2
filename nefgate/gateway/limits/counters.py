"""A limit as the stores count it, and what they answer."""

from __future__ import annotations

import copy
import time
from collections.abc import Sequence
from dataclasses import dataclass
from hashlib import blake2b
from math import ceil
from typing import Literal, Protocol
from urllib.parse import quote

from limits import RateLimitItem

from nefgate.policies.limits.model import Limit
from nefgate.policies.limits.rates import MAX_AMOUNT, parse_rate, period_end

Kind = Literal["window", "bucket", "places"]
"""`places` counts requests in progress, for a `concurrent` limit. `count.lua` uses the same names."""

LEASE_SECONDS = 10.0
"""How long a request keeps its place under `concurrent` after its worker died."""


class Counter(RateLimitItem):
    """One limit of one AF. Its key leaves out the amount, so that changing a limit resets nothing."""

    __slots__ = ("_dated", "_ends", "interval", "key", "kind", "label", "limit", "quota", "seconds", "shadow")

    def __init__(self, limit: Limit, key: str) -> None:
        super().__init__(limit.amount)
        rate = parse_rate(limit.rate) if limit.rate else None
        self.limit = limit
        self.key = key
        self.label = limit.label
        self.shadow = limit.shadow
        self.kind: Kind = "places" if not rate else "bucket" if limit.burst else "window"
        self.seconds = rate.seconds if rate else 0
        self.interval = rate.seconds / rate.amount if rate else 0.0
        self.quota = rate.period if rate and rate.quota and not limit.burst else ""
        self._ends = 0
        self._dated = key

    def key_for(self, *identifiers: bytes | str | int | float) -> str:
        if self.quota and (now := time.time()) >= self._ends:
            self._ends = period_end(self.quota, now)
            self._dated = f"{self.key}:{self._ends}"
        return self._dated

    def get_expiry(self) -> int:
        return max(1, ceil(self._ends - time.time())) if self.quota else self.seconds

    def for_ue(self, identifier: str) -> Counter:
        digest = blake2b(f"{self.key} {identifier}".encode(errors="replace"), digest_size=12).hexdigest()
        counter = copy.copy(self)
        counter.key = counter._dated = f"ue:{self.key}:{digest}"
        counter._ends = 0
        return counter

    def __repr__(self) -> str:
        return f"Counter({self.key!r}, {self.amount})"


def counters_of(af: str, limits: Sequence[Limit]) -> list[Counter]:
    """A counter for each of an AF's limits on requests."""
    counters: list[Counter] = []
    taken: list[str] = []
    # Limits that differ only in amount are told apart by rank. Shadows come last, so that trying one
    # out leaves the enforced one its counter.
    for limit in sorted(limits, key=lambda limit: (limit.shadow, limit.amount)):
        if limit.subscriptions:
            continue
        period = parse_rate(limit.rate).period if limit.rate else "concurrent"
        name = "_".join(f"{period} {'burst' if limit.burst else ''} {limit.scope}".split())
        counters.append(Counter(limit, f"{_tag(af)}:{name}:{taken.count(name)}"))
        taken.append(name)
    return counters


class Imposed(Protocol):
    """The ceilings that a CAPIF core puts on one invoker and API."""

    @property
    def key(self) -> str: ...
    @property
    def per_second(self) -> int | None: ...
    @property
    def total(self) -> int | None: ...


def imposed_counters(af: str, imposed: Imposed) -> list[Counter]:
    key = f"{_tag(af)}:capif:{quote(imposed.key, safe='')}"
    counters = []
    if imposed.per_second:
        rate = f"{min(imposed.per_second, MAX_AMOUNT)}/second"
        counters.append(Counter(Limit(rate=rate, name="capif:allowedInvocationsPerSecond"), f"{key}:second"))
    if imposed.total:
        rate = f"{min(imposed.total, MAX_AMOUNT)}/month"
        total = Counter(Limit(rate=rate, name="capif:allowedTotalInvocations"), f"{key}:total")
        total.quota = "ever"
        counters.append(total)
    return counters


def _tag(af: str) -> str:
    # The braces keep an AF's keys on one node of a Redis cluster, where one script can reach them all.
    return f"af:{{{quote(af, safe='')}}}"


@dataclass(slots=True)
class Reading:
    counter: Counter
    key: str
    fits: bool
    used: float
    """With this request, if it fits."""
    left: float
    """Seconds until the window ends or the bucket is empty."""
    window: float = 0.0
    """Tells this window from the next, which must not be given what was taken from this one."""

    @property
    def remaining(self) -> int:
        room = self.counter.amount - ceil(self.used - 1e-6)
        return room if room > 0 else 0

    @property
    def reset(self) -> int:
        """Whole seconds until there is more room, rounded up so that waiting for them is enough."""
        counter = self.counter
        if counter.kind == "bucket":
            return max(1, ceil((self.used - counter.amount + self.remaining + 1) * counter.interval))
        return ceil(self.left) or 1


@dataclass(slots=True)
class Grant:
    readings: list[Reading]
    admitted: bool
    """If not, nothing was taken. If so, one was taken from each counter where it fitted."""
    shared: str = ""
    """Its id in Redis, if it was counted there."""


class UnavailableError(Exception):
    """The counters cannot be reached."""


class Counters(Protocol):
    """Where the counts are kept."""

    async def take(self, counters: Sequence[Counter]) -> Grant:
        """Take one from every counter, or from none if one that is enforced has no room."""

    async def give_back(self, grant: Grant, *, served: bool) -> None:
        """End an admitted request. One that was served frees only its places under `concurrent`."""

    async def peek(self, counters: Sequence[Counter]) -> list[Reading]: ...

    async def renew(self) -> None:
        """Extend the places that this worker holds. Call it well within `LEASE_SECONDS`."""
