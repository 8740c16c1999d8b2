"""What an instance must serve, as query parameters of the NRF's discovery (TS 29.510 6.2.3.2.3.1)."""

import ipaddress
from collections.abc import Mapping

from nefgate.gateway.backends.core.values import Json, pick

Needs = Mapping[str, str]
"""Join several with `|`. Any parameter may be given by name, such as `{"routing-indicator": "12"}`."""

ANY: Needs = {}
APPLICATION_DATA = {"data-set": "APPLICATION"}

_PARAMETERS = {
    "msisdn": "gpsi",
    "extid": "gpsi",
    "extgroupid": "external-group-identity",
    "imsi": "supi",
    "nai": "supi",
    "gci": "supi",
    "gli": "supi",
}


def subscriber(*identifiers: str | None) -> dict[str, str]:
    """For a GPSI, a SUPI or an `extgroupid-`. Give each name that you have; other values add nothing."""
    named = ((_PARAMETERS.get(name.partition("-")[0]), name) for name in identifiers if name)
    return {parameter: name for parameter, name in named if parameter}


def address(ue: Json) -> dict[str, str]:
    """For a PDU session. `ue` has the PCF's names: `ueIpv4` or `ueIpv6`, `ipDomain`, `dnn`."""
    needs = pick(ue, "dnn", **{"ue-ipv4-address": "ueIpv4", "ip-domain": "ipDomain"})
    if "ueIpv6" in ue:
        needs["ue-ipv6-prefix"] = str(ipaddress.IPv6Network(ue["ueIpv6"], strict=False))
    return needs
