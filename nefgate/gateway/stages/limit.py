"""limit: rates, quotas, concurrency and subscriptions. A request that one refuses uses up no other."""

from collections.abc import Sequence
from contextlib import suppress

import prometheus_client

from nefgate.common.events import Events
from nefgate.common.problems import Problem
from nefgate.gateway.aef.service import CapifProvider
from nefgate.gateway.exchange import Exchange
from nefgate.gateway.identities.service import Identities
from nefgate.gateway.limits.counters import Counter, Grant, Reading, UnavailableError
from nefgate.gateway.limits.limiter import Limiter
from nefgate.gateway.limits.ticket import Ticket
from nefgate.gateway.resources.places import Places
from nefgate.policies.request import Kind
from nefgate.policies.subject import TARGETS

events = Events(__name__)

MAX_UES = 1000
"""UEs that one request may name under a per-UE limit: each is a counter, all taken in one step."""

REFUSALS = prometheus_client.Counter(
    "nefgate_limit_refusals_total",
    "Requests that a limit refused, or in shadow mode would have refused.",
    ["af", "limit", "mode"],
)


class Limit:
    def __init__(
        self, limiter: Limiter, places: Places, identities: Identities, capif: CapifProvider | None
    ) -> None:
        self._limiter = limiter
        self._places = places
        self._identities = identities
        self._capif = capif

    async def call(self, exchange: Exchange) -> None:
        """The limits that can be judged before the body is read."""
        af, api = exchange.af, exchange.operation.api.name
        imposed = self._capif.limits(exchange.caller.invoker, api) if self._capif else None
        if not af.limits and not imposed:
            return
        plan = self._limiter.plans.get(af.id, af.limits, api, exchange.method, imposed)
        ticket = exchange.ticket = Ticket(plan)
        if plan.header:
            exchange.incoming.reply_headers["ratelimit-policy"] = plan.header
        if plan.counters:
            await self._take(exchange, ticket, plan.counters)

    async def content(self, exchange: Exchange) -> None:
        """The limits that need the body, or that only a request which policy allows should touch."""
        ticket = exchange.ticket
        if ticket is None:
            return
        plan = ticket.plan
        if plan.per_ue and (counters := await self._ue_counters(exchange, ticket, plan.per_ue)):
            await self._take(exchange, ticket, counters)
        if plan.subscriptions and exchange.operation.creates:
            ticket.reservation, full = await self._places.reserve(exchange, plan.subscriptions)
            for each in full:
                _count_refusal(exchange, each.label, each.shadow)
            if enforced := [each for each in full if not each.shadow]:
                ticket.refused = True
                # No Retry-After: no length of waiting is sure to free a place.
                detail = f"This AF has reached its limit of {enforced[0].description}. Delete one first."
                raise Problem(429, "SUBSCRIPTION_LIMIT_REACHED", detail, rule=enforced[0].label)

    async def release(self, exchange: Exchange) -> None:
        """Free what the request held. It never changes the answer: what cannot be freed now lapses."""
        ticket = exchange.ticket
        if ticket is None:
            return
        if ticket.refused or ticket.plan.holds_places:
            for grant in ticket.grants:
                with suppress(UnavailableError):
                    await self._limiter.counters.give_back(grant, served=not ticket.refused)
                if ticket.refused:
                    self._show_given_back(exchange, grant)
        if ticket.reservation:
            with suppress(Problem):
                await self._places.cancel(ticket.reservation)

    async def _take(self, exchange: Exchange, ticket: Ticket, counters: Sequence[Counter]) -> None:
        try:
            grant = await self._limiter.counters.take(counters)
        except UnavailableError:
            events.warning(
                "the limits of AF %s could not be checked: the limiter is unavailable", exchange.af.id
            )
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
                self._limiter.show_quota(exchange.af, reading)
            if counter.shadow:
                if not reading.fits and counter.label not in exchange.incoming.shadow_limits:
                    _count_refusal(exchange, counter.label, shadow=True)
            elif tightest is None or _tightness(reading) > _tightness(tightest):
                tightest = reading
        if tightest:
            ticket.tightest = tightest
            exchange.incoming.reply_headers["ratelimit"] = _header(tightest)

    async def _ue_counters(
        self, exchange: Exchange, ticket: Ticket, limits: Sequence[Counter]
    ) -> list[Counter]:
        named = {item.value: item.kind for item in exchange.named if item.kind in TARGETS and item.value}
        if len(named) > MAX_UES:
            limits = [counter for counter in limits if not counter.shadow]
            if not limits:
                return []
            ticket.refused = True
            detail = f"Under a per-UE limit, one request may name at most {MAX_UES} UEs. Split it."
            raise Problem(413, "TOO_MANY_IDENTIFIERS", detail, rule=limits[0].label)
        subjects = set()
        for value, kind in named.items():
            # A subscriber's number and external id share a counter, or an AF could take turns with them.
            internal = await self._identities.internal_id(value) if kind is Kind.UE else None
            subjects.add(internal or value)
        return [counter.for_ue(subject) for counter in limits for subject in subjects]

    def _show_given_back(self, exchange: Exchange, grant: Grant) -> None:
        for reading in grant.readings:
            if not reading.fits:
                continue
            shown = exchange.incoming.reply_headers.get("ratelimit") == _header(reading)
            reading.used -= 1
            if shown:
                exchange.incoming.reply_headers["ratelimit"] = _header(reading)
            if reading.counter.quota:
                self._limiter.show_quota(exchange.af, reading)


def _refusal(exchange: Exchange, grant: Grant) -> Problem:
    full = [reading for reading in grant.readings if not reading.fits and not reading.counter.shadow]
    last = max(full, key=lambda reading: reading.reset)  # waiting for any other would not be enough
    counter, wait = last.counter, last.reset
    _count_refusal(exchange, counter.label, shadow=False)
    if counter.quota == "ever":
        detail = f"This invoker has made the {counter.amount} calls that the CAPIF core allows it in all."
        return Problem(429, "QUOTA_EXCEEDED", detail, rule=counter.label)

    exchange.incoming.reply_headers["ratelimit"] = _header(last)
    headers = {"retry-after": str(wait)}
    detail = f"This AF has reached its limit of {counter.limit.description}. Try again in {wait} s."
    if counter.kind == "places":
        return Problem(429, "TOO_MANY_CONCURRENT_REQUESTS", detail, headers=headers, rule=counter.label)
    if counter.limit.per == "ue":
        return Problem(429, "UE_RATE_LIMIT_EXCEEDED", detail, headers=headers, rule=counter.label)
    if counter.quota:
        return Problem(429, "QUOTA_EXCEEDED", detail, headers=headers, rule=counter.label)
    return Problem(429, "RATE_LIMIT_EXCEEDED", detail, headers=headers, rule=counter.label)


def _count_refusal(exchange: Exchange, label: str, shadow: bool) -> None:
    REFUSALS.labels(exchange.af.label, label, "shadow" if shadow else "enforced").inc()
    if shadow:
        exchange.incoming.shadow_limits += (label,)


def _tightness(reading: Reading) -> tuple[int, float]:
    return -reading.remaining, reading.left


def _header(reading: Reading) -> str:
    counter = reading.counter
    if counter.kind == "places" or counter.quota == "ever":
        return f'"{counter.label}";r={reading.remaining}'
    return f'"{counter.label}";r={reading.remaining};t={reading.reset}'
