"""307 and 308, with which a function or an SCP sends a request on to another (TS 29.500 6.10.9)."""

from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any
from urllib.parse import urljoin

from nefgate.common.events import Events
from nefgate.common.messages import Reply
from nefgate.gateway.backends.core.southbound.addresses import origin, split_at_service
from nefgate.gateway.backends.core.southbound.errors import SouthboundError, cause_of, unusable_reply
from nefgate.gateway.backends.core.southbound.link import JSON, NfClient

events = Events(__name__)

MAX_REDIRECTS = 3


@dataclass(frozen=True, slots=True)
class NfRequest:
    method: str
    root: str | None
    """None leaves the choice of an instance to the SCP."""
    api: str
    """Such as `/nudm-sdm/v2`. A redirect may not leave it."""
    rest: str
    """The path after `api`, with the query."""
    body: Any = None
    media_type: str = JSON


async def send_following(
    link: NfClient,
    request: NfRequest,
    headers: Mapping[str, str],
    registered: Callable[[str], Awaitable[bool]] | None = None,
) -> tuple[Reply, str | None]:
    """The final reply, and the root that gave it. `registered` says whether the NRF lists a root."""
    scp = link.scp_url
    for _ in range(MAX_REDIRECTS + 1):
        path = request.api + request.rest
        reply = await link.send_to(
            request.root, request.method, path, request.body, request.media_type, headers, scp
        )
        if reply.status not in (307, 308):
            return reply, request.root
        to_scp = scp is not None and cause_of(reply.document) == "SCP_REDIRECTION"
        source = (scp if to_scp else request.root or scp) or ""
        try:
            location = urljoin(source + path, reply.headers.get("location", ""))
        except ValueError:
            location = ""
        if not (parts := split_at_service(location, request.api)):
            raise _not_followed(link, "its Location is not in the same API")
        target, rest = parts
        if source.startswith("https:") and not target.startswith("https:"):
            raise _not_followed(link, "it leads from TLS to cleartext")
        has_credentials = "authorization" in headers or link.peer.cert is not None
        known = origin(target) in map(origin, (source, *link.peer.redirects))
        if has_credentials and not known and not (registered and await registered(target)):
            raise _not_followed(link, f"{origin(target)} is neither in the NRF nor in `redirects`")
        if to_scp:
            scp = target
        else:
            query = "" if "?" in rest else "".join(request.rest.partition("?")[1:])
            request = replace(request, root=target, rest=rest + query)
    raise _not_followed(link, f"there were more than {MAX_REDIRECTS} in a row")


def _not_followed(link: NfClient, reason: str) -> SouthboundError:
    events.warning("a redirect of the %s was not followed: %s", link.name.upper(), reason)
    return SouthboundError(unusable_reply(), maybe_applied=False, core_status=307)
