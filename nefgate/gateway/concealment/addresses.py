"""The addresses of the operator's own systems, inside any text."""

import re
from collections.abc import Iterable
from ipaddress import ip_address
from urllib.parse import urlsplit

from nefgate.gateway.catalogue.identifiers import FLAGS

_LOOPBACK = ("127.0.0.1", "localhost", "[::1]")
_SCHEME = r"(?:(?:http|ws)s?://)?"
_REST = r"(?:/[^\s\"'<>]*)?"
# A backend may name functions that the gateway has never heard of.
_SERVICE_URL = r"https?://[^\s/]{1,255}/n(?:pcf|udm|udr|bsf|smf|amf|nrf|nef|ausf|nssf|nwdaf)[-_][^\s\"'<>]*"


class Addresses:
    def __init__(self, urls: Iterable[str], api_root: str) -> None:
        public = urlsplit(api_root).hostname
        endpoints, hosts, markers = [_SERVICE_URL], [], set()
        for url in urls:
            parts = urlsplit(url if "//" in url else f"//{url}")
            if not (host := parts.hostname):
                continue
            port = parts.port or (443 if parts.scheme == "https" else 80)
            loopback = _is_loopback(host)
            spellings = {f"[{host}]" if ":" in host else host, *(_LOOPBACK if loopback else ())}
            names = f"(?:{'|'.join(map(re.escape, sorted(spellings)))})"
            # What would make it another host: more digits around an address, more letters around a name.
            more = r"\d" if loopback or host[-1].isdigit() else r"\w-"
            start, end = rf"{_SCHEME}(?<![{more}])", rf"(?![{more}]|\.[{more}])"
            endpoints.append(rf"{start}{names}:{port}(?!\d){_REST}")
            markers.add(f":{port}")
            if not parts.port:
                markers.update(f"//{spelling}" for spelling in spellings)
                endpoints.append(rf"{parts.scheme}://{names}(?!:\d){end}{_REST}")
            # Alone, these tell nothing, and a name of one word would match ordinary text.
            if not loopback and host != public and ("." in host or ":" in host):
                hosts.append(rf"{start}\[?{re.escape(host)}{end}\]?(?::\d+)?{_REST}")
                markers.add(host)
        self.endpoint = re.compile("|".join(endpoints), FLAGS)
        """A host with its port, which is never the AF's own."""
        self.anywhere = re.compile("|".join(endpoints + hosts), FLAGS)
        """Also a host alone, which the AF may have named as a route or in a flow."""
        self._markers = tuple(markers)

    def may_be_in(self, text: str) -> bool:
        """False only where neither pattern can match."""
        text = text.lower()
        for marker in self._markers:
            if marker in text:
                return True
        return "/n" in text and "://" in text


def _is_loopback(host: str) -> bool:
    try:
        address = ip_address(host)
    except ValueError:
        return host == "localhost"
    return address.is_loopback or address.is_unspecified
