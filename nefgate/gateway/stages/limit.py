"""limit: rates, quotas, concurrency and subscriptions. A request that one refuses uses up no other."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

import prometheus_client

from nefgate.common.problems import Problem
from nefgate.gateway.limits.counters import Counter, Grant, Reading, UnavailableError
from nefgate.gateway.limits.plan import Plan
from nefgate.policies.request import Kind
from nefgate.policies.subject import TARGETS

if TYPE_CHECKING:
    from nefgate.gateway.exchange import Exchange

MAX_UES = 1000
"""UEs that one request may name under a per-UE limit: each is a counter, all taken in one step."""

REFUSALS = prometheus_client.Counter(
    "nefgate_limit_refusals_total",
    "Requests that a limit refused, or in shadow mode would have refused.",
    ["af", "limit", "mode"],
)


class Ticket:
    __slots__ = ("grants", "plan", "refused", "reservation", "shadowed", "tightest")

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.grants: list[Grant] = []
        self.refused = False
        self.reservation: str | None = None
        """The place kept for the resource that the request is creating."""
        self.shadowed: list[str] = []
        """The shadow limits that would have refused it."""
        self.tightest: Reading | None = None


async def limit(exchange: Exchange) -> None:
    """The limits that can be judged before the body is read."""
    gateway, af = exchange.gateway, exchange.af
    imposed = gateway.capif.limits(exchange) if gateway.capif else None
    if not af.limits and not imposed:
        return
    plan = gateway.limiter.plans.get(af.id, af.limits, exchange.operation.api.name, exchange.method, imposed)
    exchange.ticket = Ticket(plan)
    if plan.header:
        exchange.reply_headers["ratelimit-policy"] = plan.header
    if plan.counters:
        await _take(exchange, plan.counters)


async def limit_content(exchange: Exchange) -> None:
    """The limits that need the body, or that only a request which policy allows should touch."""
    ticket: Ticket | None = exchange.ticket
    if ticket is None:
        return
    plan = ticket.plan
    if plan.per_ue and (counters := await _ue_counters(exchange, plan.per_ue)):
        await _take(exchange, counters)
    if plan.subscriptions and exchange.operation.creates:
        ticket.reservation, full = await exchange.gateway.resources.places.reserve(
            exchange, plan.subscriptions
        )
        for each in full:
            _count_refusal(exchange, each.label, each.shadow)
        if enforced := [each for each in full if not each.shadow]:
            ticket.refused = True
            # No Retry-After: no length of waiting is sure to free a place.
            detail = f"This AF has reached its limit of {enforced[0].description}. Delete one first."
            raise Problem(429, "SUBSCRIPTION_LIMIT_REACHED", detail, rule=enforced[0].label)


async def release(exchange: Exchange) -> None:
    """Free what the request held. It never changes the answer: what cannot be freed now lapses."""
    ticket: Ticket | None = exchange.ticket
    if ticket is None:
        return
    if ticket.refused or ticket.plan.holds_places:
        limiter = exchange.gateway.limiter
        for grant in ticket.grants:
            with suppress(UnavailableError):
                await limiter.counters.give_back(grant, served=not ticket.refused)
            if ticket.refused:
                _show_given_back(exchange, grant)
    if ticket.reservation:
        with suppress(Problem):
            await exchange.gateway.resources.places.cancel(ticket.reservation)


async def _take(exchange: Exchange, counters: Sequence[Counter]) -> None:
    ticket: Ticket = exchange.ticket
    limiter = exchange.gateway.limiter
    try:
        grant = await limiter.counters.take(counters)
    except UnavailableError:
        if all(counter.shadow for counter in counters):
            return
        ticket.refused = True
        detail = "The gateway cannot check this AF's limits just now. Try again shortly."
        raise Problem(503, "LIMITER_UNAVAILABLE", detail, headers={"retry-after": "1"}) from None
    if not grant.admitted:
        ticket.refused = True
        raise _refusal(exchange, grant)

    ticket.grants.append(grant)
    tightest = ticket.tightest
    for reading in grant.readings:
        counter = reading.counter
        if counter.quota:
            limiter.show_quota(exchange.af, reading)
        if counter.shadow:
            if not reading.fits and counter.label not in ticket.shadowed:
                _count_refusal(exchange, counter.label, shadow=True)
        elif tightest is None or _tightness(reading) > _tightness(tightest):
            tightest = reading
    if tightest:
        ticket.tightest = tightest
        exchange.reply_headers["ratelimit"] = _header(tightest)


async def _ue_counters(exchange: Exchange, limits: Sequence[Counter]) -> list[Counter]:
    named = {item.value: item.kind for item in exchange.named if item.kind in TARGETS and item.value}
    if len(named) > MAX_UES:
        limits = [counter for counter in limits if not counter.shadow]
        if not limits:
            return []
        exchange.ticket.refused = True
        detail = f"Under a per-UE limit, one request may name at most {MAX_UES} UEs. Split it."
        raise Problem(413, "TOO_MANY_IDENTIFIERS", detail, rule=limits[0].label)
    subjects = set()
    for value, kind in named.items():
        # A subscriber's number and external id share a counter, or an AF could take turns with them.
        internal = await exchange.gateway.identities.internal_id(value) if kind is Kind.UE else None
        subjects.add(internal or value)
    return [counter.for_ue(subject) for counter in limits for subject in subjects]


def _refusal(exchange: Exchange, grant: Grant) -> Problem:
    full = [reading for reading in grant.readings if not reading.fits and not reading.counter.shadow]
    last = max(full, key=lambda reading: reading.reset)  # waiting for any other would not be enough
    counter, wait = last.counter, last.reset
    _count_refusal(exchange, counter.label, shadow=False)
    if counter.quota == "ever":
        detail = f"This invoker has made the {counter.amount} calls that the CAPIF core allows it in all."
        return Problem(429, "QUOTA_EXCEEDED", detail, rule=counter.label)

    exchange.reply_headers["ratelimit"] = _header(last)
    headers = {"retry-after": str(wait)}
    detail = f"This AF has reached its limit of {counter.limit.description}. Try again in {wait} s."
    if counter.kind == "places":
        return Problem(429, "TOO_MANY_CONCURRENT_REQUESTS", detail, headers=headers, rule=counter.label)
    if counter.limit.per == "ue":
        return Problem(429, "UE_RATE_LIMIT_EXCEEDED", detail, headers=headers, rule=counter.label)
    if counter.quota:
        return Problem(429, "QUOTA_EXCEEDED", detail, headers=headers, rule=counter.label)
    return Problem(429, "RATE_LIMIT_EXCEEDED", detail, headers=headers, rule=counter.label)


def _show_given_back(exchange: Exchange, grant: Grant) -> None:
    for reading in grant.readings:
        if not reading.fits:
            continue
        shown = exchange.reply_headers.get("ratelimit") == _header(reading)
        reading.used -= 1
        if shown:
            exchange.reply_headers["ratelimit"] = _header(reading)
        if reading.counter.quota:
            exchange.gateway.limiter.show_quota(exchange.af, reading)


def _count_refusal(exchange: Exchange, label: str, shadow: bool) -> None:
    REFUSALS.labels(exchange.af.label, label, "shadow" if shadow else "enforced").inc()
    if shadow:
        exchange.ticket.shadowed.append(label)


def _tightness(reading: Reading) -> tuple[int, float]:
    return -reading.remaining, reading.left


def _header(reading: Reading) -> str:
    counter = reading.counter
    if counter.kind == "places" or counter.quota == "ever":
        return f'"{counter.label}";r={reading.remaining}'
    return f'"{counter.label}";r={reading.remaining};t={reading.reset}'
