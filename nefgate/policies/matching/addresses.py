"""IP addresses and prefixes, as ranges of integers."""

import ipaddress
import socket
from bisect import bisect_right
from collections.abc import Iterable
from functools import lru_cache

Span = tuple[int, int]

# IPv4 sits above the whole of IPv6, so that a grant of ::/0 holds no IPv4 address.
_IPV4 = 1 << 128
_MAPPED = 0xFFFF << 32
_NAT64 = 0x64FF9B << 96
_LOW_32 = (1 << 32) - 1
_LOW_64 = (1 << 64) - 1


def span(text: str) -> Span | None:
    """The first and last address of an address or prefix. An IPv4-mapped one counts as IPv4."""
    address, slash, length = text.partition("/")
    family, width = (socket.AF_INET6, 128) if ":" in address else (socket.AF_INET, 32)
    try:
        number = int.from_bytes(socket.inet_pton(family, address))
    except (OSError, ValueError):
        return None
    if slash and not (length.isascii() and length.isdigit() and len(length) <= 3 and int(length) <= width):
        return None
    host = (1 << width - int(length)) - 1 if slash else 0
    first, last = number & ~host, number | host
    if width == 32 or first >> 32 == last >> 32 == 0xFFFF:
        return _IPV4 | first & _LOW_32, _IPV4 | last & _LOW_32
    return first, last


@lru_cache(maxsize=1024)
def network(text: str) -> str:
    """The normal form of an address or prefix in a policy."""
    try:
        parsed = ipaddress.ip_interface(text.strip())
    except ValueError:
        parsed = None
    if parsed is None or "%" in text:
        raise ValueError(f"{text!r} is not an IP address or prefix, such as 10.70.0.0/16 or 2001:db8::/48")
    if parsed.ip != parsed.network.network_address:
        raise ValueError(
            f"{text} has host bits set: write {parsed.network} or the single address {parsed.ip}"
        )
    return str(parsed.network)


class Networks:
    __slots__ = ("_firsts", "_lasts")

    def __init__(self, networks: Iterable[str]) -> None:
        self._firsts: list[int] = []
        self._lasts: list[int] = []
        for first, last in sorted(filter(None, map(span, networks))):
            if self._lasts and first <= self._lasts[-1] + 1:
                self._lasts[-1] = max(last, self._lasts[-1])
            else:
                self._firsts.append(first)
                self._lasts.append(last)

    def covers(self, value: str | None) -> bool:
        found = span(value) if value else None
        return found is not None and self.holds(*found)

    def may_cover(self, value: str | None) -> bool:
        found = span(value) if value else None
        return found is None or self._overlaps(*found)

    def may_cover_ue(self, value: str) -> bool:
        """A UE owns a whole IPv6 /64 and may pick any address in it (TS 23.501 5.8.2.2)."""
        if (found := span(value)) is None:
            return True
        first, last = found
        if first >= _IPV4:
            return self._overlaps(first, last)
        holds_ipv4 = first <= _MAPPED <= last and self._overlaps(_IPV4, _IPV4 | _LOW_32)
        return holds_ipv4 or self._overlaps(first & ~_LOW_64, last | _LOW_64)

    def holds(self, first: int, last: int) -> bool:
        index = bisect_right(self._firsts, first) - 1
        return index >= 0 and last <= self._lasts[index]

    def _overlaps(self, first: int, last: int) -> bool:
        index = bisect_right(self._firsts, last) - 1
        return index >= 0 and first <= self._lasts[index]


# Our own table, because `ipaddress.is_global` differs between Python's patch releases.
_UNICAST = Networks(["0.0.0.0/1", "128.0.0.0/2", "192.0.0.0/3", "2000::/3"])
_SPECIAL = Networks(
    [
        *("0.0.0.0/8", "10.0.0.0/8", "100.64.0.0/10", "127.0.0.0/8", "169.254.0.0/16", "172.16.0.0/12"),
        *("192.0.0.0/24", "192.0.2.0/24", "192.88.99.0/24", "192.168.0.0/16", "198.18.0.0/15"),
        *("198.51.100.0/24", "203.0.113.0/24"),
        "168.63.129.16",  # Azure's host agent, which looks public and is not
        *("2001::/23", "2001:db8::/32", "2002::/16", "3fff::/20"),
    ]
)
LOOPBACK = Networks(["127.0.0.0/8", "::1"])


def is_public(address: str) -> bool:
    """Whether an address is an ordinary one on the Internet. Anything unreadable is not."""
    if "/" in address or (found := span(address)) is None:
        return False
    number = found[0]
    if number & ~_LOW_32 == _NAT64:
        number = _IPV4 | number & _LOW_32
    return _UNICAST.holds(number, number) and not _SPECIAL.holds(number, number)
