"""The UE behind a public address and port, from the UPF that does the NAT (Nupf_GetPrivateUEIPaddr)."""

import ipaddress

from nefgate.gateway.backends.core.southbound.errors import no_session, unusable_reply
from nefgate.gateway.backends.core.southbound.network import Network
from nefgate.gateway.backends.core.values import Json, an_object, pick, present


def is_translated(network: Network, address: str) -> bool:
    return any(ipaddress.ip_address(address) in public for public in network.options.nat_addresses)


async def find_ue(network: Network, address: str, port: int | None, dnn: str | None) -> Json:
    """What the UPF knows, under the PCF's names, such as `ueIpv4`, `sliceInfo` and `supi`.

    A visitor's slice is the one of its home network.
    """
    query = {"ue-ipv6-prefix": f"{address}/128"} if ":" in address else {"ue-ipv4-address": address}
    query |= present(**{"port-number": None if port is None else str(port), "dnn": dnn})
    needs = {name: value for name, value in query.items() if name != "port-number"}
    reply = await network.ue_addresses.call(
        "GET", "/ue-ip-info", query=query, needs=needs, missing=no_session()
    )
    answer = an_object(reply.document)
    ue = pick(answer, "ipDomain", "dnn", "supi", "gpsi", sliceInfo="snssai")
    ue |= pick(answer, sliceInfo="hplmnSnssai")
    if not all(isinstance(value, dict if name == "sliceInfo" else str) for name, value in ue.items()):
        raise unusable_reply()
    try:
        if "privateIpv4Address" in answer:
            return ue | {"ueIpv4": str(ipaddress.IPv4Address(answer["privateIpv4Address"]))}
        prefix = ipaddress.IPv6Network(answer["privateIpv6Prefix"], strict=False)
    except (KeyError, ValueError):
        raise unusable_reply() from None
    return ue | {"ueIpv6": str(prefix.network_address)}
