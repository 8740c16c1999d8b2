"""`/me`: who the caller is, what it is granted, and what is left of its limits."""

import time
from datetime import UTC, datetime
from typing import Any

from nefgate.common.messages import Reply
from nefgate.common.problems import Problem
from nefgate.gateway.aef.service import CapifProvider
from nefgate.gateway.catalogue.served import ServedApis
from nefgate.gateway.exchange import Exchange
from nefgate.gateway.limits.counters import Reading, UnavailableError, counters_of, imposed_counters
from nefgate.gateway.limits.limiter import Limiter
from nefgate.gateway.resources.places import Places
from nefgate.policies import grants
from nefgate.policies.conditions import CONTENT_LISTS
from nefgate.policies.limits.model import Limit


class Me:
    def __init__(
        self, served: ServedApis, limiter: Limiter, places: Places, capif: CapifProvider | None
    ) -> None:
        self._served = served
        self._limiter = limiter
        self._places = places
        self._capif = capif

    async def read(self, exchange: Exchange) -> Reply:
        af, apis = exchange.af, self._apis(exchange)
        expires = af.terms.value("expires")
        document = {
            "afId": af.id,
            "invokerId": exchange.caller.invoker,
            "expires": expires and timestamp(expires.timestamp()),
            "apis": apis,
            "ues": grants.values(af, "ues"),
            "moreUes": grants.has_unlisted_ues(af),
            "anyUe": bool(af.terms.value("any_ue")),
            "mayLearn": grants.values(af, "may_learn"),
            "pseudonyms": af.pseudonyms,
            **{_camel_case(row.key): grants.values(af, row.key) for row in CONTENT_LISTS},
            "afServiceIds": grants.values(af, "services"),
            "callbacks": grants.values(af, "callbacks"),
            "limits": await self._limits(exchange, [api["name"] for api in apis]),
        }
        return Reply(200, document)

    def _apis(self, exchange: Exchange) -> list[dict[str, Any]]:
        return [
            {"name": api.name, "version": api.version, "methods": methods}
            for api in self._served.values()
            if not api.to_af and (methods := grants.methods(exchange.af, api.name))
        ]

    async def _limits(self, exchange: Exchange, apis: list[str]) -> list[dict[str, Any]]:
        af = exchange.af
        counters = [
            each for each in counters_of(af.id, af.limits) if not each.shadow and each.limit.per == "af"
        ]
        capif_api: dict[str, str] = {}
        for api in apis:
            if self._capif and (imposed := self._capif.limits(exchange.caller.invoker, api)):
                for counter in imposed_counters(af.id, imposed):
                    counters.append(counter)
                    capif_api[counter.key] = api
        try:
            readings = await self._limiter.counters.peek(counters) if counters else []
        except UnavailableError:
            detail = "The gateway cannot read this AF's limits just now. Try again shortly."
            raise Problem(503, "LIMITER_UNAVAILABLE", detail, headers={"retry-after": "1"}) from None
        rows = [_counted(reading, capif_api.get(reading.counter.key)) for reading in readings]
        for limit in af.limits:
            if limit.subscriptions and not limit.shadow:
                live = await self._places.count(af.id, limit)
                rows.append(_row(limit, "subscriptions", max(limit.amount - live, 0)))
            elif limit.per == "ue" and not limit.shadow:
                rows.append(_row(limit, "perUe", None))
        return rows


def timestamp(seconds: float) -> str:
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%SZ}"


def _counted(reading: Reading, capif_api: str | None) -> dict[str, Any]:
    counter = reading.counter
    kind = "concurrent" if counter.kind == "places" else "quota" if counter.quota else "rate"
    row = _row(counter.limit, kind, reading.remaining)
    if capif_api:
        row["apis"] = [capif_api]
    if counter.quota == "ever":
        row["rate"] = None
    elif counter.kind != "places":
        unused = counter.get_expiry() if counter.quota else 0  # a quota's day ends whether it is used or not
        seconds = reading.reset if reading.left else unused
        row |= {"resetSeconds": seconds, "resetsAt": timestamp(time.time() + seconds)}
    return row


def _row(limit: Limit, kind: str, remaining: int | None) -> dict[str, Any]:
    return {
        "name": limit.label,
        "kind": kind,
        "rate": limit.rate,
        "apis": list(limit.apis),
        "methods": limit.methods and list(limit.methods),
        "limit": limit.amount,
        "remaining": remaining,
        "resetSeconds": None,
        "resetsAt": None,
    }


def _camel_case(key: str) -> str:
    first, *rest = key.split("_")
    return first + "".join(map(str.title, rest))
