"""Traffic filters and routes, checked and put as the core needs them.

A filter only selects packets within the sessions of the request's target, so whichever addresses it
names, it reaches no other subscriber.
"""

from typing import Any

from nefgate.gateway.backends.core.dialects import Dialect
from nefgate.gateway.backends.core.procedures.filters import plain_rule
from nefgate.gateway.backends.core.procedures.members import invalid, unsupported
from nefgate.gateway.backends.core.values import Json, pick, pointer


def ip_flows(document: Json, member: str, dialect: Dialect) -> list[Json]:
    flows: dict[int, Json] = {}
    for index, flow in enumerate(document.get(member, ())):
        if not flow.get("flowDescriptions"):
            # Without any, a core would take the flow for all of the UE's traffic.
            raise invalid(pointer(member, index, "flowDescriptions"), "must hold one or two rules")
        if flow["flowId"] in flows:
            raise invalid(pointer(member, index, "flowId"), "is used by another flow")
        if flow.get("tosTC") and dialect.simple_filters:
            raise unsupported([pointer(member, index, "tosTC")])
        rules = [
            plain_rule(rule, pointer(member, index, "flowDescriptions", number), dialect)
            for number, rule in enumerate(flow["flowDescriptions"])
        ]
        flows[flow["flowId"]] = pick(flow, "flowId", "tosTC") | {"flowDescriptions": rules}
    return list(flows.values())


def subcomponents(document: Json, ip_member: str, ethernet_member: str, dialect: Dialect) -> Json:
    """The PCF's `medSubComps`."""
    parts = [
        pick(flow, fNum="flowId", fDescs="flowDescriptions", tosTrCl="tosTC")
        for flow in ip_flows(document, ip_member, dialect)
    ]
    ethernet = document.get(ethernet_member, ())
    if parts and ethernet:
        raise invalid(pointer(ethernet_member), f"cannot be combined with {ip_member}")
    parts += [{"fNum": number, "ethfDescs": [flow]} for number, flow in enumerate(ethernet, 1)]
    if len(parts) > (limit := dialect.max_flows):
        raise unsupported(
            [pointer(ethernet_member if ethernet else ip_member)], f"may hold {limit} flows at most"
        )
    if sum(len(part.get("fDescs", ())) for part in parts) > dialect.max_filters:
        reason = f"may hold {dialect.max_filters} rules at most, in all flowDescriptions together"
        raise unsupported([pointer(ip_member)], reason)
    return {str(part["fNum"]): part for part in parts}


def mac_ranges(document: Json, member: str, feature: int) -> dict[str, int]:
    """A core that lacks `feature` would match only the first address of a range."""
    ranged = any(pick(flow, "srcMacAddrEnd", "destMacAddrEnd") for flow in document.get(member, ()))
    return {member: feature} if ranged else {}


def complete_route(route: Any) -> Any:
    """A DNAI alone is a common way to ask for the operator's own routing. 3GPP spells that with a null."""
    if isinstance(route, dict) and "routeInfo" not in route and "routeProfId" not in route:
        return route | {"routeProfId": None}
    return route
