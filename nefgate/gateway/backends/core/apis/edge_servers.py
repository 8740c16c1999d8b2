"""Which of the operator's DNAI mappings concern the server that an AF asked about."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from ipaddress import IPv4Network, IPv6Network, ip_network
from urllib.parse import unquote

from nefgate.gateway.backends.core.values import Json, an_object, objects, pick, present

_OPERATORS: dict[str, Callable[[str, str], bool]] = {
    "FULL_MATCH": lambda name, text: name == text,
    "MATCH_ALL": lambda name, text: True,
    "STARTS_WITH": str.startswith,
    "NOT_START_WITH": lambda name, text: not name.startswith(text),
    "ENDS_WITH": str.endswith,
    "NOT_END_WITH": lambda name, text: not name.endswith(text),
    "CONTAINS": lambda name, text: text in name,
    "NOT_CONTAIN": lambda name, text: text not in name,
}


def matching_servers(change: Json, asked: Json) -> Iterator[Json]:
    """From one ApplicationDataChangeNotif. Each result holds only the addresses or patterns that match."""
    for info in objects(an_object(change.get("dnaiEasData")).get("dnaiEasInfos")):
        if any(info.get(name, value) != value for name, value in pick(asked, "dnn", "snssai").items()):
            continue
        if "fqdn" in asked:
            name = asked["fqdn"].lower().removesuffix(".")
            servers = present(fqdns=[rule for rule in objects(info.get("fqdns")) if _fits(name, rule)])
        else:
            wanted = [network for address in asked["easIpAddrs"] for network in _networks(address)]
            servers = present(easIpAddrs=[ip for ip in objects(info.get("easIpAddrs")) if _meets(ip, wanted)])
        # Before March 2024 the type had no `dnais`, and only the document's URL named the DNAI.
        dnais = info.get("dnais") or [unquote(str(change.get("resUri")).rpartition("/")[2])]
        if servers:
            yield pick(info, "dnn", "snssai") | servers | {"dnais": dnais}


def _networks(address: Json) -> Iterator[IPv4Network | IPv6Network]:
    for text in pick(address, "ipv4Addr", "ipv6Addr", "ipv6Prefix").values():
        with suppress(ValueError):
            yield ip_network(str(text), strict=False)


def _meets(address: Json, wanted: list[IPv4Network | IPv6Network]) -> bool:
    return any(
        one.version == other.version and one.overlaps(other) for one in _networks(address) for other in wanted
    )


def _fits(name: str, rule: Json) -> bool:
    if isinstance(rule.get("regex"), str):
        try:
            return bool(re.fullmatch(rule["regex"], name, re.IGNORECASE))
        except re.error:
            return False
    conditions = objects(an_object(rule.get("stringMatchingRule")).get("stringMatchingConditions"))
    return bool(conditions) and all(_holds(name, condition) for condition in conditions)


def _holds(name: str, condition: Json) -> bool:
    test = _OPERATORS.get(str(condition.get("matchingOperator")))
    return test is not None and test(name, str(condition.get("matchingString", "")).lower())
