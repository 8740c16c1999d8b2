"""A profile's bit rates, as a media component must state them for the session to get no more."""

import re
from decimal import Decimal

from nefgate.gateway.backends.core.dialects import Dialect
from nefgate.gateway.backends.core.settings import QosProfile
from nefgate.gateway.backends.core.values import Json, present

_UNITS = {"Tbps": 10**12, "Gbps": 10**9, "Mbps": 10**6, "Kbps": 10**3, "bps": 1}


def bit_rates(profile: QosProfile, flows: Json, dialect: Dialect) -> Json:
    """`flows` is the component's `medSubComps`."""
    rules = [rule for flow in flows.values() for rule in flow.get("fDescs", ())]
    uplink = downlink = 1
    if dialect.adds_rate_per_filter:
        uplink = sum(rule.startswith("permit in") for rule in rules)
        downlink = len(rules) - uplink
    return present(
        marBwUl=_share(profile.max_uplink, uplink),
        marBwDl=_share(profile.max_downlink, downlink),
        mirBwUl=_share(profile.min_uplink, uplink),
        mirBwDl=_share(profile.min_downlink, downlink),
    )


def ignores_rates(profile: QosProfile, dialect: Dialect) -> bool:
    """Whether the profile has bit rates that this core would not apply."""
    has_rates = any((profile.max_uplink, profile.max_downlink, profile.min_uplink, profile.min_downlink))
    return has_rates and profile.media_type in dialect.media_without_rates


def bits_per_second(rate: object) -> int | None:
    """None unless it is a BitRate."""
    parts = re.fullmatch(r"([0-9]{1,20}(?:\.[0-9]+)?) ([KMGT]?bps)", str(rate))
    return int(Decimal(parts[1]) * _UNITS[parts[2]]) if parts else None


def _share(rate: str | None, filters: int) -> str | None:
    if rate is None or filters < 2:
        return rate
    if not (total := bits_per_second(rate)):
        return rate
    bits = max(total // filters, 1)  # to a core, 0 would mean that no rate was given
    return next(f"{bits // size} {name}" for name, size in _UNITS.items() if bits % size == 0)
