"""Whether an NF profile serves a subscriber, address or data set (TS 29.510 6.1.6.2).

Some NRFs ignore these query parameters and list every instance, so we read the ranges as well.
"""

import ipaddress
import re
from collections.abc import Callable
from enum import IntEnum
from typing import Any

from nefgate.gateway.backends.core.southbound.needs import Needs
from nefgate.gateway.backends.core.values import Json, an_object, objects


class Fit(IntEnum):
    NO = 0
    MAYBE = 1
    """It serves only some subscribers, and its profile does not say whether ours is one of them."""
    YES = 2


def _has_identity(entry: Any, identifier: str) -> bool:
    span, bare = an_object(entry), identifier.partition("-")[2]
    if isinstance(pattern := span.get("pattern"), str):
        try:
            return any(re.fullmatch(pattern, text) for text in (identifier, bare))
        except re.error:
            return False
    try:
        return int(span["start"]) <= int(bare) <= int(span["end"])
    except (KeyError, TypeError, ValueError):
        return False


def _has_address(entry: Any, address: str) -> bool:
    try:
        first, last, ours = (
            ipaddress.ip_network(text, strict=False) for text in (entry["start"], entry["end"], address)
        )
        return int(first[0]) <= int(ours[0]) <= int(last[-1])
    except (KeyError, TypeError, ValueError):
        return False


def _has_dnn(entry: Any, dnn: str) -> bool:
    listed, ours = (re.sub(r"\.mnc\d+\.mcc\d+\.gprs$", "", str(name).lower()) for name in (entry, dnn))
    return listed in (ours, "*")


def _has_data_set(entry: Any, data_set: str) -> bool:
    """`A_PFD` and its like are the parts of `APPLICATION`. A UDR that lists a part does not have the rest."""
    return entry == data_set or (entry == "APPLICATION" and data_set.startswith("A_"))


_LISTS: dict[str, tuple[str, Callable[[Any, str], bool]]] = {
    "supi": ("supiRanges", _has_identity),
    "gpsi": ("gpsiRanges", _has_identity),
    "external-group-identity": ("externalGroupIdentifiersRanges", _has_identity),
    "ue-ipv4-address": ("ipv4AddressRanges", _has_address),
    "ue-ipv6-prefix": ("ipv6PrefixRanges", _has_address),
    "ip-domain": ("ipDomainList", lambda entry, domain: bool(entry == domain)),
    "dnn": ("dnnList", _has_dnn),
    "data-set": ("supportedDataSets", _has_data_set),
    "routing-indicator": ("routingIndicators", lambda entry, indicator: bool(entry == indicator)),
}
_IDENTITIES = ("supi", "gpsi", "external-group-identity")


def infos_of(profile: Json, nf_type: str) -> list[Json]:
    """A UDM's `udmInfo` and the values of its `udmInfoList`, and likewise for the other types."""
    member = f"{nf_type.lower()}Info"
    return objects([profile.get(member), *an_object(profile.get(f"{member}List")).values()])


def fit(infos: list[Json], needs: Needs) -> Fit:
    return max((_fit(info, needs) for info in infos), default=Fit.YES)


def _fit(info: Json, needs: Needs) -> Fit:
    matched = set()
    for parameter, value in needs.items():
        if parameter not in _LISTS:
            continue
        member, has = _LISTS[parameter]
        if not (entries := info.get(member)) or not isinstance(entries, list):
            continue
        if any(has(entry, value) for entry in entries):
            matched.add(parameter)
        elif not value.startswith("extid-") or any("pattern" in entry for entry in objects(entries)):
            return Fit.NO  # ranges of numbers say nothing about an external id
    serves_some = "groupId" in info or any(info.get(_LISTS[name][0]) for name in _IDENTITIES)
    undecided = any(name in needs for name in _IDENTITIES) and matched.isdisjoint(_IDENTITIES)
    return Fit.MAYBE if serves_some and undecided else Fit.YES
