"""Where an AF may have notifications sent. Nothing here looks a name up or opens a connection."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import Any, NamedTuple
from urllib.parse import unquote

from nefgate.policies.matching.addresses import LOOPBACK, Networks, is_public, span

# Stricter than any HTTP client, so that no URL can mean one host to us and another to the client:
# no user name, backslash, space, fragment, percent-encoded host or letter outside ASCII.
_URL = re.compile(
    r"(?P<scheme>https?)://(?P<host>\[[0-9a-f:.]+\]|[a-z0-9_.*-]+)(?::(?P<port>[0-9]{1,5}|\*))?"
    r"(?P<path>/[!\"$->@-\[\]-~]*)?(?P<query>\?[!\"$-\[\]-~]*)?",
    re.IGNORECASE | re.ASCII,
)
_NAME = re.compile(r"\*|(\*\.)?[a-z0-9_-]+(\.[a-z0-9_-]+)*")
_NUMERIC = re.compile(r"(^|\.)([0-9]+|0x[0-9a-f]*)$")
_LEAVES_ITS_FOLDER = re.compile(r"[/\\]\.\.[\s.]*([/\\;?#\0]|$)")
_LOCAL_NAMES = (".localhost", ".local", ".internal", ".home.arpa")
_ANY_PORT = 0
_LONGEST = 4096


class Url(NamedTuple):
    scheme: str
    host: str
    port: int
    path: str
    numeric: bool

    @property
    def origin(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{self.scheme}://{host}:{self.port or '*'}"


def read_url(text: Any, *, pattern: bool = False) -> Url | None:
    return _read_url(text, pattern) if isinstance(text, str) and len(text) <= _LONGEST else None


@lru_cache(maxsize=1024)  # a notification's destination is judged several times on its way
def _read_url(text: str, pattern: bool) -> Url | None:
    if not (found := _URL.fullmatch(text)):
        return None
    scheme, host, port = found["scheme"].lower(), found["host"].lower(), found["port"]
    if not pattern and ("*" in host or port == "*"):
        return None
    if numeric := host.startswith("["):
        host = host[1:-1]
        valid = ":" in host and span(host) is not None
    elif numeric := bool(_NUMERIC.search(host.removesuffix("."))):
        # Clients read 2130706433, 0x7f.1 and 0177.0.0.1 as addresses. We take only the plain form.
        valid = span(host) is not None and not re.search(r"(^|\.)0[0-9]", host)
    else:
        valid = bool(_NAME.fullmatch(host := host.removesuffix(".")))
    if not valid or (port and port != "*" and not 0 < int(port) < 65536):
        return None
    number = _ANY_PORT if port == "*" else int(port or (443 if scheme == "https" else 80))
    return Url(scheme, host, number, found["path"] or "/", numeric)


def callback_pattern(text: str) -> str:
    if (text := text.strip()) == "*":
        return text
    url = read_url(text, pattern=True)
    if url is None or "?" in text or "*" in url.path.removesuffix("/*") or _may_climb(url.path):
        raise ValueError(
            f"{text!r} is not a callback pattern: write http(s)://HOST[:PORT]/[PATH], without user name or "
            "query, where HOST may start with *. and PORT may be *"
        )
    usual = ":443" if url.scheme == "https" else ":80"
    return url.origin.removesuffix(usual) + url.path.removesuffix("*")


def _may_climb(path: str) -> bool:
    """Whether a server could read the path as leading upwards, however often it decodes it."""
    for _ in range(4):
        if _LEAVES_ITS_FOLDER.search(path):
            return True
        if (decoded := unquote(path)) == path:
            return False
        path = decoded
    return True


class Callbacks:
    """Without patterns: https, to any port of a public address."""

    def __init__(self, patterns: Iterable[str] | None = None, networks: Iterable[str] = ()) -> None:
        texts = ["https://*:*/"] if patterns is None else list(patterns)
        if "*" in texts:
            texts += ["https://*:*/", "http://*:*/"]
        self.patterns = tuple(filter(None, (read_url(text, pattern=True) for text in texts)))
        networks = tuple(networks)
        self._networks = Networks(networks) if networks else None

    def permits(self, url: str) -> bool:
        """Judge a URL as written. `permits_address` must still judge the address of its host."""
        return (target := read_url(url)) is not None and self._permits(target)

    def permits_address(self, url: str, ip: str) -> bool:
        """Judge the address that the URL's host resolved to.

        A listed name may still be refused, since the AF can usually point that name at any address.
        """
        if (target := read_url(url)) is None or not self._permits(target) or "/" in ip:
            return False
        if target.numeric:
            return _same_address(ip, target.host)
        if target.host == "localhost" or target.host.endswith(".localhost"):
            return LOOPBACK.covers(ip)
        return self._reachable(ip)

    def permits_contact(self, contact: str) -> bool:
        """Judge a URL or a bare host that the network will contact. A host has no scheme, port or path."""
        if "/" in contact:
            return self.permits(contact)
        host = f"[{contact}]" if ":" in contact else contact
        url = None if "?" in host else read_url(f"https://{host}")
        return url is not None and any(self._fits_host(pattern, url) for pattern in self.patterns)

    def _permits(self, url: Url) -> bool:
        for pattern in self.patterns:
            fits_port = pattern.port in (url.port, _ANY_PORT)
            if (
                pattern.scheme == url.scheme
                and fits_port
                and self._fits_host(pattern, url)
                and _fits_path(pattern.path, url.path)
            ):
                return True
        return False

    def _fits_host(self, pattern: Url, url: Url) -> bool:
        if url.numeric:
            return self._reachable(url.host) if pattern.host == "*" else _same_address(pattern.host, url.host)
        if pattern.host != "*":
            return url.host == pattern.host or (
                pattern.host[0] == "*" and url.host.endswith(pattern.host[1:])
            )
        if f".{url.host}".endswith(".localhost"):
            return self._reachable("127.0.0.1")
        return self._networks is not None or ("." in url.host and not url.host.endswith(_LOCAL_NAMES))

    def _reachable(self, ip: str) -> bool:
        return is_public(ip) or (self._networks is not None and self._networks.covers(ip))


def _same_address(text: str, address: str) -> bool:
    return text == address or span(text) == span(address)


def _fits_path(prefix: str, path: str) -> bool:
    if prefix == "/":
        return True
    return (path == prefix or path.startswith(prefix.removesuffix("/") + "/")) and not _may_climb(path)
