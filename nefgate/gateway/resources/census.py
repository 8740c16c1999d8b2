"""Counting frozen resources, and ending those that stay frozen.

A frozen resource reports nothing, but a route or a QoS rule still acts in the network. Requests and
notifications never rely on this count: each is judged by itself.
"""

import asyncio
import logging
import time
from collections.abc import Callable
from functools import partial

from prometheus_client import Gauge
from sqlalchemy import ColumnElement, Connection

from nefgate.common.events import Events
from nefgate.common.problems import Problem
from nefgate.gateway.policy_source import PolicySource
from nefgate.gateway.resources import register
from nefgate.gateway.resources.judge import Frozen, Judge
from nefgate.gateway.resources.model import Resource, State
from nefgate.gateway.resources.register import column
from nefgate.gateway.state.store import Store
from nefgate.policies.model import DEFAULT_LABEL, Policy

log = logging.getLogger(__name__)
events = Events(__name__)

ROUND_SECONDS = 60
"""Between rounds while nothing is reloaded. An AF's `expires` and a UDM's answers change by themselves."""
LEASE_SECONDS = 5
PAGE = 100
REST = 9
"""After each page it rests this many times as long as the page took, to leave the worker to requests."""

FROZEN = Gauge(
    "nefgate_resources_frozen",
    "Live resources that today's policy and subscribers would not allow. They may still act in the network.",
    ["af"],
    multiprocess_mode="livemostrecent",
)


class Census:
    def __init__(
        self,
        store: Store,
        policies: PolicySource,
        judge: Judge,
        subscribers_version: Callable[[], int],
        end_after: float | None,
        on_ended: Callable[[Resource, str], None],
    ) -> None:
        self._store = store
        self._policies = policies
        self._judge = judge
        self._subscribers_version = subscribers_version
        self._end_after = end_after
        self._on_ended = on_ended
        self._counted_for: tuple[Policy, int] | None = None
        self._next_round = 0.0
        self.frozen = {DEFAULT_LABEL: 0}
        """By the AF's label. One is always there, so that a dashboard shows 0 and not "no data"."""

    async def run(self) -> None:
        """Every worker calls this each second. One of them goes through the register."""
        policy, subscribers = self._policies.current, self._subscribers_version()
        last = self._counted_for
        reloaded = last is None or last[0] is not policy or last[1] != subscribers
        if reloaded or time.monotonic() >= self._next_round:
            started = time.monotonic()
            if await self._go_through():
                self._counted_for = (policy, subscribers)
                took = time.monotonic() - started
                self._next_round = time.monotonic() + max(
                    min(ROUND_SECONDS, self._end_after or ROUND_SECONDS), took
                )
        await self._publish()

    async def _go_through(self) -> bool:
        """False if another worker is at it."""
        after, renew_at, started = "", 0.0, time.monotonic()
        while page := await self._store.read(partial(_live_page, after)):
            if (now := time.monotonic()) >= renew_at:
                if not await self._store.claim("resources/census", LEASE_SECONDS):
                    return False
                renew_at = now + LEASE_SECONDS / 3
            await self._judge_page(page)
            after = page[-1].id
            await asyncio.sleep(min(REST * (time.monotonic() - started), 1))
            started = time.monotonic()
        if renew_at:
            await self._store.release("resources/census")
        return True

    async def _judge_page(self, page: list[Resource]) -> None:
        now, overdue = time.time(), []
        changed: list[tuple[Resource, float | None]] = []
        for resource in page:
            if resource.facts is None:
                continue  # `upkeep` has yet to read it
            try:
                await self._judge.check_resource(self._policies.current, resource)
            except Frozen as frozen:
                if resource.frozen_since is None:
                    changed.append((resource, now))
                elif self._end_after is not None and now >= resource.frozen_since + self._end_after:
                    overdue.append((resource, frozen.why))
            except Problem as problem:
                events.warning("a resource of %s could not be judged: %s", resource.af, problem.cause)
                continue  # a look-up failed, which must neither end a resource nor start its clock
            else:
                if resource.frozen_since is not None:
                    changed.append((resource, None))
        if changed:
            await self._store.run(partial(_mark, changed))
        for resource, why in overdue:
            unchanged = (column.id == resource.id, column.version == resource.version)
            if await self._store.run(partial(_begin_ending, unchanged)):
                log.warning(
                    "ending a resource of %s in %s that stayed frozen (%s)", resource.af, resource.api, why
                )
                self._on_ended(resource, "frozen")

    async def _publish(self) -> None:
        counts = dict.fromkeys(self.frozen, 0)
        for (af, listed), count in (await self._store.read(register.frozen_by_af)).items():
            label = af if listed else DEFAULT_LABEL
            counts[label] = counts.get(label, 0) + count
        for label, count in counts.items():
            FROZEN.labels(label).set(count)
        self.frozen = counts


def _live_page(after: str, db: Connection) -> list[Resource]:
    return register.page(db, column.state == State.LIVE, after=after, limit=PAGE)


def _mark(changed: list[tuple[Resource, float | None]], db: Connection) -> None:
    for resource, since in changed:
        same = (column.state == State.LIVE, column.version == resource.version)
        register.change(db, resource.id, *same, frozen_since=since)


def _begin_ending(conditions: tuple[ColumnElement[bool], ...], db: Connection) -> int:
    return register.begin_ending(db, *conditions)
