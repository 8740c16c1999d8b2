"""The address that a request came from, when load balancers stand in between."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address

from nefgate.common.events import Events

events = Events(__name__)

MAX_HOPS = 10


class Proxies:
    def __init__(self, trusted: Sequence[IPv4Network | IPv6Network]) -> None:
        self._trusted = trusted

    def source(self, peer: str, headers: Mapping[str, str]) -> str:
        """The nearest address that is not a trusted proxy. What lies beyond it is anyone's claim."""
        peer = peer.removeprefix("::ffff:") if "." in peer else peer
        if not self._trusted or "x-forwarded-for" not in headers:
            return peer
        address = _parse(peer)
        for hop in reversed(headers["x-forwarded-for"].split(",")[-MAX_HOPS:]):
            if address is None or not any(address in network for network in self._trusted):
                break
            address = _parse(hop.strip())
        if address is None:
            events.warning("a trusted proxy's X-Forwarded-For holds no address, so the caller counts as ::")
        # An unreadable hop must not pass for the proxy itself, which policy may well allow.
        return str(address) if address else "::"


@lru_cache(maxsize=8192)
def source_of(address: str) -> str:
    """What limits count an address as. One IPv6 subscriber has a whole /64 to send from."""
    parsed = _parse(address)
    if isinstance(parsed, IPv6Address):
        return str(IPv6Address(int(parsed) >> 64 << 64))
    return str(parsed or address)


def _parse(hop: str) -> IPv4Address | IPv6Address | None:
    if hop.startswith("["):
        hop = hop[1:].partition("]")[0]
    elif hop.count(":") == 1:
        hop = hop.partition(":")[0]
    try:
        address = ip_address(hop.partition("%")[0])
    except ValueError:
        return None
    return getattr(address, "ipv4_mapped", None) or address
