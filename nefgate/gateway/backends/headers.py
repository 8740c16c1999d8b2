"""Which headers cross the gateway."""

import re
from collections.abc import Mapping
from functools import lru_cache

from nefgate.gateway.outbound.trace_context import TRACEPARENT

HOP_BY_HOP = frozenset(
    {"connection", "keep-alive", "proxy-connection", "proxy-authenticate", "proxy-authorization"}
    | {"te", "trailer", "transfer-encoding", "upgrade", "http2-settings"}
)

# Credentials; what describes bytes that are serialised again; and what a backend, or a proxy in
# front of it, might take for the caller's identity or for another method, path or destination.
# An underscore is refused because CGI-style servers read it as a hyphen.
_WITHHELD = re.compile(
    r"authorization|cookie|host|expect|forwarded|via|proxy|range|if-range|accept-encoding|digest|dpop"
    r"|x-real-ip|x-request-id|x-host|remote-user|(true|x)-client-ip|x-(http-)?method(-override)?"
    r"|(content|client-cert|ssl|3gpp-sbi|x-(nefgate|forwarded|original|rewrite|envoy|ssl|auth|remote))(-.*)?"
    r"|.*[^a-z0-9-].*"
)


@lru_cache(maxsize=256)
def _passes(name: str) -> bool:
    return name not in HOP_BY_HOP and not _WITHHELD.fullmatch(name)


def for_backend(headers: Mapping[str, str]) -> dict[str, str]:
    kept = {name: value for name, value in headers.items() if _passes(name) and value.isascii()}
    _drop_named(kept, headers.get("connection"))
    if not TRACEPARENT.fullmatch(kept.get("traceparent", "")):
        kept.pop("traceparent", None)
        kept.pop("tracestate", None)
    return kept


def from_backend(headers: Mapping[str, str]) -> dict[str, str]:
    kept = {lower: value for name, value in headers.items() if (lower := name.lower()) not in HOP_BY_HOP}
    _drop_named(kept, headers.get("connection"))
    kept.pop("content-length", None)
    return kept


def _drop_named(headers: dict[str, str], connection: str | None) -> None:
    if connection and connection != "keep-alive":
        for name in connection.lower().split(","):
            headers.pop(name.strip(), None)
