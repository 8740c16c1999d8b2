"""Delivery over HTTP, to no other address than one that the AF's policy permits.

A name is resolved here, once, and the connection goes to the address that was checked, with TLS
verified for the name. So a name that resolves differently a moment later gains nothing.
"""

import asyncio
import socket
import ssl
import time
from collections.abc import Awaitable, Callable, Sequence
from email.utils import parsedate_to_datetime
from urllib.parse import urljoin

from nefgate.common.messages import Reply
from nefgate.common.tls import configured_client_context
from nefgate.common.webhooks import signed_headers
from nefgate.gateway.notifications.names import Names
from nefgate.gateway.notifications.results import MAX_ANSWER_BYTES, Result, of_status
from nefgate.gateway.notifications.settings import NotificationSettings
from nefgate.gateway.outbound import IDLE_SECONDS, OutboundError, Transport
from nefgate.gateway.outbound.pinned import PinnedClient
from nefgate.policies.matching.callbacks import Callbacks, Url, read_url

MAX_REDIRECTS = 5
MAX_ADDRESSES = 4
CONNECT_SECONDS = 3
# These speak of the server, or of the one behind it. Any other status may be about one notification.
_UNAVAILABLE = (429, 502, 503, 504)
_TOO_SLOW = "the AF did not answer in time"

Resolve = Callable[[str, str], Awaitable[list[str]]]
"""Given an AF and a host's name: its addresses."""


def tls_context(settings: NotificationSettings) -> ssl.SSLContext:
    return configured_client_context(settings.ca, settings.cert, settings.key, "notifications")


class Sender:
    def __init__(self, settings: NotificationSettings, resolve: Resolve | None = None) -> None:
        self._settings = settings
        self._names = Names()
        self._resolve = resolve or self._names.resolve
        self._client: PinnedClient | None = None
        self._loading = asyncio.Lock()

    async def send(
        self,
        policy: Callbacks,
        url: str,
        body: bytes,
        notification_id: str,
        keys: Sequence[bytes] = (),
        af: str = "",
    ) -> Result:
        """Each of `keys` signs it."""
        client = self._client or await self._first_client()
        headers = {
            "content-type": "application/json",
            "user-agent": "nefgate",
            "idempotency-key": notification_id,
            **signed_headers(keys, notification_id, body),
        }
        try:
            async with asyncio.timeout(self._settings.timeout):
                return await self._follow(client, af, policy, url, headers, body)
        except TimeoutError:
            reason = _TOO_SLOW
        except (socket.gaierror, UnicodeError):
            reason = "the destination's name does not resolve"
        except OutboundError as error:
            reason = _in_the_afs_words(error)
        except OSError:
            reason = "the connection failed"
        return Result("retried", reason, reached=False)

    async def _follow(
        self, client: PinnedClient, af: str, policy: Callbacks, url: str, headers: dict[str, str], body: bytes
    ) -> Result:
        moved_to, permanent = None, True
        for hop in range(MAX_REDIRECTS + 1):
            what = "a redirect" if hop else "the destination"
            target = read_url(url)
            if target is None or not policy.permits(url):
                return Result("given_up", f"{what} is outside the AF's `callbacks`")
            resolved = [target.host] if target.numeric else await self._resolve(af, target.host)
            if not (addresses := [ip for ip in resolved if policy.permits_address(url, ip)][:MAX_ADDRESSES]):
                return Result("given_up", f"{what} resolves to no address that the AF's policy permits")
            response = await _post_to_first(client, _as_checked(url, target), addresses, headers, body)
            if response.status not in (307, 308) or "location" not in response.headers:
                result = of_status(response.status, response.body or b"")
                result.reached = response.status not in _UNAVAILABLE
                if retry_after := response.headers.get("retry-after"):
                    result.retry_after = _seconds(retry_after)
                result.moved_to = moved_to
                return result
            try:
                url = urljoin(url, response.headers["location"]).partition("#")[0]
            except ValueError:
                return Result("given_up", "a redirect is not a URL")
            if permanent := permanent and response.status == 308:
                moved_to = url
        return Result("given_up", f"more than {MAX_REDIRECTS} redirects")

    async def reload(self) -> None:
        """Attempts under way end on the old client, whose connections then close as idle ones do."""
        self._client = await asyncio.to_thread(self._make_client)

    async def close(self) -> None:
        self._names.close()
        if self._client:
            await self._client.close()

    async def _first_client(self) -> PinnedClient:
        """Loading the system's CAs is slow, and not needed by a gateway that never notifies."""
        async with self._loading:
            if self._client is None:
                self._client = await asyncio.to_thread(self._make_client)
            return self._client

    def _make_client(self) -> PinnedClient:
        settings = self._settings
        transport = Transport(
            timeout=settings.timeout,
            connect_timeout=CONNECT_SECONDS,
            idle_timeout=IDLE_SECONDS,
            max_reply_bytes=MAX_ANSWER_BYTES,
        )
        return PinnedClient(transport, tls_context(settings), settings.proxy)


def _as_checked(url: str, target: Url) -> str:
    """The URL from the parts that the policy judged. Its path is not normalised."""
    _, mark, query = url.partition("?")
    origin = target.origin.removesuffix(":443" if target.scheme == "https" else ":80")
    return f"{origin}{target.path}{mark}{query}"


async def _post_to_first(
    client: PinnedClient, url: str, addresses: list[str], headers: dict[str, str], body: bytes
) -> Reply:
    for address in addresses[:-1]:
        try:
            return await client.post(url, address, headers, body)
        except OutboundError as error:
            if error.sent:
                raise
    return await client.post(url, addresses[-1], headers, body)


def _in_the_afs_words(error: OutboundError) -> str:
    if error.sent:
        return _TOO_SLOW if error.kind == "timeout" else "the connection failed"
    if str(error).startswith("the proxy"):
        return str(error)
    untrusted = "CERTIFICATE_VERIFY_FAILED" in str(error)
    return "the AF's certificate is not trusted" if untrusted else "cannot connect"


def _seconds(retry_after: str) -> float:
    try:
        if retry_after.isdecimal():
            return float(retry_after)
        return parsedate_to_datetime(retry_after).timestamp() - time.time()
    except (ValueError, OverflowError):
        return 0.0
