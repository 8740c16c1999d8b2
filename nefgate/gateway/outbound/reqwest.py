"""HTTP/2, and TLS that may negotiate it, through pyreqwest."""

from collections.abc import Mapping
from contextlib import suppress
from datetime import timedelta

from pyreqwest import exceptions
from pyreqwest.client import ClientBuilder
from pyreqwest.http import HeaderMap

from nefgate.common import tls
from nefgate.common.events import Events
from nefgate.common.messages import Reply
from nefgate.files.errors import SettingError
from nefgate.gateway.outbound.errors import OutboundError, ReplyTooLarge
from nefgate.gateway.outbound.settings import MAX_IDLE_CONNECTIONS, USER_AGENT, Transport

events = Events(__name__)

_READ_BYTES = 65536
_ATTEMPTS = 8
_GRACEFUL_GOAWAY = "connection error received: not a result of an error"


class _TurnedAway(OutboundError):
    """The server's GOAWAY named an earlier stream as the last that it processes (RFC 9113 8.7)."""


class ReqwestClient:
    def __init__(self, transport: Transport) -> None:
        self._max_reply_bytes = transport.max_reply_bytes
        builder = (
            ClientBuilder()
            .http2(True)
            .no_proxy()
            .follow_redirects(False)
            .error_for_status(False)
            .gzip(False)
            .brotli(False)
            .zstd(False)
            .deflate(False)
            .default_headers({"accept-encoding": "identity"})
            .user_agent(USER_AGENT)
            .timeout(timedelta(seconds=transport.timeout))
            .connect_timeout(timedelta(seconds=transport.connect_within))
            .pool_idle_timeout(timedelta(seconds=transport.idle_timeout))
            .pool_max_idle_per_host(MAX_IDLE_CONNECTIONS if transport.idle_timeout else 0)
        )
        if transport.protocol == "h2c":
            builder = builder.http2_prior_knowledge()
        setting = "ca"
        try:
            builder = tls.reqwest_trusting(builder, transport.ca)
            if transport.cert and transport.key:
                setting = "cert"
                builder = tls.reqwest_presenting(builder, transport.cert, transport.key)
            self._client = builder.build()
        except (OSError, ValueError) as error:
            raise SettingError(f"cannot be used for TLS: {_reason(error)}", setting) from None

    async def request(
        self, method: str, url: str, headers: Mapping[str, str] | None = None, body: bytes | None = None
    ) -> Reply:
        """A request that a server turned away with GOAWAY was not processed, so any may be repeated.

        reqwest does that twice. That is too few for free5GC, which closes a connection after 1 ms idle.
        """
        for _ in range(_ATTEMPTS - 1):
            with suppress(_TurnedAway):
                return await self._attempt(method, url, headers, body)
        return await self._attempt(method, url, headers, body)

    async def _attempt(
        self, method: str, url: str, headers: Mapping[str, str] | None, body: bytes | None
    ) -> Reply:
        try:
            builder = self._client.request(method, url)
            if headers:
                builder = builder.headers(headers)
            if body is not None:
                builder = builder.body_bytes(body)
            request = builder.build_streamed()
        except ValueError:
            raise OutboundError("unreachable", "the URL or a header is not valid") from None
        try:
            async with request as response:
                content = b""
                reader = response.body_reader
                while (chunk := await reader.read(_READ_BYTES)) is not None:
                    content += bytes(chunk)
                    if len(content) > self._max_reply_bytes:
                        raise ReplyTooLarge(self._max_reply_bytes)
                    if len(chunk) < _READ_BYTES:
                        break
                return Reply(response.status, headers=_text_headers(response.headers), body=content)
        except exceptions.PyreqwestError as error:
            raise _classify(error) from None

    async def close(self) -> None:
        await self._client.close()


def _text_headers(headers: HeaderMap) -> dict[str, str]:
    kept = {}
    for name in headers:
        try:
            kept[name] = headers[name]
        except ValueError:  # pyreqwest does not give its bytes
            events.info("a reply's header %s is not ASCII, and was left out", name)
    return kept


def _reason(error: Exception) -> str:
    causes = getattr(error, "details", {}).get("causes")
    # The first cause quotes the URL, which may name a subscriber.
    return str(causes[-1]["message"] if causes else error).partition(" for url")[0]


def _classify(error: exceptions.PyreqwestError) -> OutboundError:
    reason = _reason(error)
    causes = " ".join(cause["message"] for cause in getattr(error, "details", {}).get("causes") or ())
    # pyreqwest raises its two Connect errors also after sending; only the cause tells the cases apart.
    if "client error (Connect)" in causes:
        return OutboundError("unreachable", reason)
    if "client error (SendRequest)" in causes and _GRACEFUL_GOAWAY in causes:
        return _TurnedAway("unreachable", "the server closes each connection before it takes a request")
    if isinstance(error, exceptions.RequestTimeoutError):
        return OutboundError("timeout", reason)
    if any(word in causes.lower() for word in ("closed", "reset", "broken pipe", "goaway", "close_notify")):
        return OutboundError("closed", reason)
    return OutboundError("nonsense", reason)
