"""The counters behind the limit stage, and the limit on failed authentication."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Sequence
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from prometheus_client import Gauge

from nefgate.common.background import Background
from nefgate.common.problems import Problem
from nefgate.common.tls import configured_client_context
from nefgate.gateway.limits.counter_file import DamagedCountersError
from nefgate.gateway.limits.counters import (
    LEASE_SECONDS,
    Counter,
    Counters,
    Reading,
    UnavailableError,
    counters_of,
)
from nefgate.gateway.limits.local import LocalCounters
from nefgate.gateway.limits.plan import Plans
from nefgate.gateway.limits.settings import LimiterSettings
from nefgate.gateway.limits.table import Table
from nefgate.gateway.policy_source import PolicySource
from nefgate.gateway.server.proxies import source_of
from nefgate.gateway.service import Service, StartError
from nefgate.policies.limits.model import Limit
from nefgate.policies.limits.rates import parse_rate
from nefgate.policies.model import Af

if TYPE_CHECKING:
    from nefgate.gateway.limits.connection import Connection

log = logging.getLogger(__name__)

SYNC_SECONDS = 5
SURVEY_SECONDS = 30

QUOTA_USED = Gauge(
    "nefgate_quota_used_requests",
    "Requests counted against a daily or monthly quota in its current period.",
    ["af", "limit"],
    multiprocess_mode="mostrecent",
)
QUOTA_SIZE = Gauge(
    "nefgate_quota_limit_requests",
    "Requests that a daily or monthly quota allows in a period.",
    ["af", "limit"],
    multiprocess_mode="mostrecent",
)


class Limiter(Service):
    counters: Counters
    _local: LocalCounters

    def __init__(
        self,
        settings: LimiterSettings,
        directory: Path,
        policies: PolicySource,
        count_subscriptions: Callable[[str, Limit], Awaitable[int]],
        *,
        several_nodes: bool,
    ) -> None:
        self._directory = directory
        self._policies = policies
        self._count_subscriptions = count_subscriptions
        self._several_nodes = several_nodes
        self.plans = Plans()
        self._settings = settings
        failures = self._settings.failed_authentication
        self._failures = Limit(rate=failures) if failures else None
        self._failure_counter = lru_cache(maxsize=256)(self._new_failure_counter)
        self._background = Background()
        self._table: Table | None = None
        self._redis: Connection | None = None
        self._gauges: dict[tuple[str, str], Gauge] = {}

    def load(self) -> None:
        """The Redis client reads the files itself for each new connection, and would only fail there."""
        if (settings := self._settings).files():
            configured_client_context(settings.ca, settings.cert, settings.key, "limiter")

    def watched(self) -> Sequence[Path]:
        return self._settings.files()

    async def reload(self) -> None:
        await asyncio.to_thread(self.load)

    async def start(self) -> None:
        settings = self._settings
        if settings.ca and not settings.uses_tls:
            log.warning("limiter.ca is not used: limiter.url does not start with rediss")
        directory = self._directory
        try:
            self._table = await asyncio.to_thread(Table, directory, settings.ue_counters)
        except OSError as error:
            raise StartError(f"cannot keep the limits' counters in {directory}: {error.strerror}") from None
        except DamagedCountersError as error:
            raise StartError(str(error)) from None
        self.counters = self._local = LocalCounters(self._table)
        if settings.url:
            from nefgate.gateway.limits.connection import Connection
            from nefgate.gateway.limits.shared import SharedCounters

            self._redis = Connection(settings, settings.url)
            self.counters = SharedCounters(self._redis, self._local, fall_back=settings.on_failure == "local")
            await self._redis.check()
            self._background.every(1, self._redis.check)
        elif self._several_nodes:
            log.warning("limits are counted for each node alone: set limiter.url if there are several nodes")
        self._background.every(LEASE_SECONDS / 5, self.counters.renew)
        self._background.every(SYNC_SECONDS, self._sync)
        self._background.every(SURVEY_SECONDS, self._survey_quotas)

    async def stop(self) -> None:
        await self._background.stop()
        if self._redis:
            await self._redis.close()
        if self._table:
            try:
                await self._sync()
            except OSError as error:
                log.error("the latest counts were not written to disk: %s", error.strerror)
            self._table.close()
            self._table = None

    def status(self) -> dict[str, Any]:
        if self._redis is None:
            return {"store": "local", "healthy": True}
        return {"store": "redis", "healthy": self._redis.up, "on_failure": self._settings.on_failure}

    async def authentication_failed(self, source: str) -> None:
        """Only failures come here, so a valid caller at the same address is never refused."""
        if self._failures is None:
            return
        try:
            grant = await self._local.take([self._failure_counter(source)])
        except UnavailableError:
            return
        if not grant.admitted:
            raise Problem(
                429,
                "TOO_MANY_FAILED_AUTHENTICATIONS",
                "The credential is not valid, and too many from this address were not. "
                "A valid one is accepted at any time.",
                headers={"retry-after": str(grant.readings[0].reset), "www-authenticate": "Bearer"},
                rule="limiter.failed_authentication",
            )

    def _new_failure_counter(self, source: str) -> Counter:
        assert self._failures is not None
        return Counter(self._failures, f"source:{source_of(source)}")

    async def usage(self, af: Af | str) -> list[dict[str, Any]]:
        """Where the AF stands against each limit but those per UE. It uses up nothing."""
        found = self._policies.current.af(af) if isinstance(af, str) else af
        if found is None:
            return []
        counters = [counter for counter in counters_of(found.id, found.limits) if counter.limit.per == "af"]
        rows = []
        for reading in await self.counters.peek(counters):
            counter = reading.counter
            kind = "concurrent" if counter.kind == "places" else "quota" if counter.quota else "rate"
            reset = reading.reset if reading.left else None
            rows.append(_usage(counter.limit, kind, round(reading.used), reset))
        for limit in found.limits:
            if limit.subscriptions:
                live = await self._count_subscriptions(found.id, limit)
                rows.append(_usage(limit, "subscriptions", live, None))
        return rows

    def show_quota(self, af: Af, reading: Reading) -> None:
        labels = (af.label, reading.counter.label)
        if (gauge := self._gauges.get(labels)) is None:
            # AFs under the default profile share one label, where a single AF's figure would mislead.
            if af.label != af.id or reading.counter.quota == "ever" or reading.counter.limit.per == "ue":
                return
            gauge = self._gauges[labels] = QUOTA_USED.labels(*labels)
            QUOTA_SIZE.labels(*labels).set(reading.counter.amount)
        gauge.set(reading.used)

    async def _survey_quotas(self) -> None:
        """Keep the gauges true for AFs that are silent after a restart, a reload or midnight."""
        stale, self._gauges = self._gauges, {}
        for number, af in enumerate(list(self._policies.current.afs.values())):
            if any(limit.rate and parse_rate(limit.rate).quota for limit in af.limits):
                quotas = [c for c in counters_of(af.id, af.limits) if c.quota and c.limit.per == "af"]
                used = [r.counter for r in await self._local.peek(quotas) if r.used]
                for reading in await self.counters.peek(used):
                    self.show_quota(af, reading)
            if number % 20 == 0:
                await asyncio.sleep(0)
        for labels in stale.keys() - self._gauges.keys():
            stale[labels].set(0)

    async def _sync(self) -> None:
        if self._table:
            await asyncio.to_thread(self._table.sync)


def _usage(limit: Limit, kind: str, used: int, reset: int | None) -> dict[str, Any]:
    return {
        "limit": limit.label,
        "kind": kind,
        "amount": limit.amount,
        "used": used,
        "reset_seconds": reset,
        "shadow": limit.shadow,
    }
