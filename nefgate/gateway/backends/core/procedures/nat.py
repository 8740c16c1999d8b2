"""A UE that an AF knows by the public address and port which a UPF's NAT gave it (TS 29.522 4.4.32.2)."""

from nefgate.common.messages import Call
from nefgate.gateway.backends.core.procedures.base import Tools
from nefgate.gateway.backends.core.procedures.members import unsupported
from nefgate.gateway.backends.core.southbound import upf
from nefgate.gateway.backends.core.southbound.bsf import may_enter, same_network
from nefgate.gateway.backends.core.southbound.errors import no_session
from nefgate.gateway.backends.core.values import Json, pick


async def behind_nat(tools: Tools, call: Call, ue: Json, port: int | None) -> Json:
    """`ue` as the core knows it, under the PCF's names. An address that no NAT gave out stays as it is."""
    if port is None:
        return ue
    if not tools.network.options.nat_addresses:
        raise unsupported(["/portNumber"], "cannot be used: the operator has named no NAT addresses")
    if (address := address_of(ue)) is None:
        raise unsupported(["/portNumber"], "goes only with an IP address")
    if not upf.is_translated(tools.network, address):
        return ue
    found = await at_upf(tools, call, ue, port)
    return pick(ue, "dnn", "sliceInfo") | found


async def at_upf(tools: Tools, call: Call, ue: Json, port: int | None) -> Json:
    """Many UEs share a public address, so its grant is not enough: `ues` must cover the UE's own too."""
    found = await upf.find_ue(tools.network, address_of(ue) or "", port, ue.get("dnn"))
    granted = tools.af(call.af).may_know(address_of(found) or "", call.api)
    in_reach = "ipDomain" not in found or may_enter(tools.network, call.af, found["ipDomain"])
    if not (granted and in_reach and same_network(ue, found | pick(found, snssai="sliceInfo"))):
        raise no_session()  # a 403 would tell that the port is in use
    return found


def address_of(ue: Json) -> str | None:
    return ue.get("ueIpv4") or ue.get("ueIpv6")
