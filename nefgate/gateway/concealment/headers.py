"""The few headers of a backend's reply that an AF may see."""

from collections.abc import Mapping

from nefgate.common.events import Events
from nefgate.gateway.concealment.scanner import CONCEALED
from nefgate.gateway.concealment.view import View

events = Events(__name__)

PASSED = frozenset(
    {"allow", "cache-control", "content-language", "etag", "expires", "last-modified", "retry-after"}
)
LINKS = frozenset({"location", "content-location"})


async def conceal_headers(view: View, headers: Mapping[str, str]) -> dict[str, str]:
    shown = {}
    for name, value in headers.items():
        name = name.lower()
        if name in LINKS:
            public = view.link(value)
        elif name in PASSED:
            is_harmless = value.isascii() and value.isprintable() and await view.text(value) == value
            public = value if is_harmless else None
        else:
            continue
        if public is None:
            CONCEALED.labels("header", "removed").inc()
            why = "leads to no route of the gateway" if name in LINKS else "holds something internal"
            events.warning("the header %s of a reply in %s %s, and was left out", name, view.api, why)
        else:
            shown[name] = public
    return shown
