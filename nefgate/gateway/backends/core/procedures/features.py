"""Optional features: their masks (TS 29.500 6.6), and making sure that the core has those we need."""

from collections.abc import Iterable, Mapping
from enum import IntEnum

from nefgate.common.problems import Problem
from nefgate.gateway.backends.core.values import Json, pick, pointer


class Pcf(IntEnum):
    """TS 29.514 5.8"""

    ROUTING = 1
    SPONSORING = 2
    URLLC = 4
    MAC_RANGES = 13
    QOS_MONITORING = 16
    QOS_REFERENCE = 17
    NO_UE_NOTICE = 27
    WRAPPED_PATCH = 28
    EAS_DISCOVERY = 35
    SIMULTANEOUS_CONNECTIVITY = 37
    EAS_IP_REPLACEMENT = 38
    LATENCY = 41
    COMMON_EAS = 48
    SERVICE_CHAINS = 49


class Udr(IntEnum):
    """TS 29.504 6.1.8"""

    DOMAIN_NAME_PROTOCOL = 3
    MAC_RANGES = 5
    VALIDITY_TIMES = 6
    URLLC = 8
    LATENCY = 16
    SIMULTANEOUS_CONNECTIVITY = 28
    SERVICE_CHAINS = 34
    COMMON_EAS = 36
    FINER_GROUPS = 53


def offer(numbers: Iterable[int]) -> str:
    return f"{sum(1 << (number - 1) for number in set(numbers)):X}"


def includes(mask: object, number: int) -> bool:
    try:
        return isinstance(mask, str) and bool(int(mask[-32:], 16) >> (number - 1) & 1)
    except ValueError:
        return False


def in_use(document: Json, needs: Mapping[str, int]) -> dict[str, int]:
    """Of the feature on which each member depends, those that `document` calls for."""
    asked = pick(document, *needs)
    return {name: needs[name] for name, value in asked.items() if value is not False}


def require(needed: Mapping[str, int], agreed: object) -> None:
    """A core ignores a member whose feature it did not agree to. `agreed` is None if it did not say."""
    if agreed is None:
        return
    if lacking := [name for name, number in needed.items() if not includes(agreed, number)]:
        raise Problem(
            403,
            "FEATURE_NOT_AVAILABLE",
            "The network lacks the feature that invalidParams needs. Send the request without it.",
            invalid=[(pointer(name), "would be ignored") for name in lacking],
        )
