"""The addresses of the operator's own systems, inside any text."""

import re
from collections.abc import Iterable
from ipaddress import ip_address
from urllib.parse import urlsplit

from nefgate.gateway.catalogue.identifiers import FLAGS

_LOOPBACK = ("127.0.0.1", "localhost", "[::1]")
_SCHEME = r"(?:(?:http|ws)s?://)?"
_REST = r"(?:/[^\s\"'<>]*)?"
# Matches a 5G service URL on any host, such as http://pcf/npcf-..., since a backend may name a
# network function that is not in our configuration. On a public name, only an API's version after
# it tells such a URL from https://api.example/nnef-docs/.
_SERVICE = r"/n(?:pcf|udm|udr|bsf|smf|amf|nrf|nef|ausf|nssf|nwdaf)[-_]"
_INNER_HOST = (
    r"(?:[\w-]{1,63}|[\d.]{7,15}|\[[\da-f:.]{2,45}\]"
    r"|[\w.-]{1,240}\.(?:svc|local|localdomain|internal|lan|3gppnetwork\.org))(?::\d{1,5})?"
    r"|[^\s/]{1,255}:\d{1,5}"
)
_SERVICE_URL = (
    rf"https?://(?:(?:{_INNER_HOST}){_SERVICE}|[^\s/]{{1,255}}{_SERVICE}[\w-]{{1,64}}/v\d)[^\s\"'<>]*"
)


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
            # 10.0.0.1 must not match within 10.0.0.12, nor udm.example within my-udm.example.
            host_char = r"\d" if loopback or host[-1].isdigit() else r"\w-"
            start, end = rf"{_SCHEME}(?<![{host_char}])", rf"(?![{host_char}]|\.[{host_char}])"
            endpoints.append(rf"{start}{names}:{port}(?!\d){_REST}")
            markers.add(f":{port}")
            if not parts.port:
                markers.update(f"//{spelling}" for spelling in spellings)
                endpoints.append(rf"{parts.scheme}://{names}(?!:\d){end}{_REST}")
            # Without a port, "localhost" and our public host reveal nothing, and a name of one word
            # such as "udm" would match ordinary text.
            is_one_word = "." not in host and ":" not in host
            if not loopback and host != public and not is_one_word:
                hosts.append(rf"{start}\[?{re.escape(host)}{end}\]?(?::\d+)?{_REST}")
                markers.add(host)
        self.endpoint = re.compile("|".join(endpoints), FLAGS)
        """Matches a host with its port, such as 10.0.0.5:7777. That is never an address of the AF's."""
        self.anywhere = re.compile("|".join(endpoints + hosts), FLAGS)
        """Also matches a host without a port. An AF may rightly name such a host in a route or a flow."""
        self._markers = tuple(markers)

    def may_be_in(self, text: str) -> bool:
        """A quick check before the patterns. If it returns False, neither of them matches."""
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
