"""`protocol: auto` over TLS, which must accept the same certificates as every other TLS setting.

HTTP/2 goes through rustls. That refuses some certificates which OpenSSL verifies: a self-signed one
that is its own CA, one of X.509 version 1, and one that names its host only in its subject. For
those, OpenSSL decides, with the same trust, and the request goes as HTTP/1.1.
"""

import asyncio
import time
from collections.abc import Mapping
from urllib.parse import urlsplit

from nefgate.common.cache import BoundedCache
from nefgate.common.events import Events
from nefgate.common.messages import Reply
from nefgate.files.errors import SettingError
from nefgate.gateway.outbound.errors import OutboundError
from nefgate.gateway.outbound.http1 import MAX_ORIGINS, Http1Client
from nefgate.gateway.outbound.settings import Transport
from nefgate.gateway.outbound.streams import SpreadingClient

events = Events(__name__)

RETRY_HTTP2_SECONDS = 600


class NegotiatingClient:
    def __init__(self, transport: Transport) -> None:
        self._as_http1 = transport.model_copy(update={"protocol": "http1"})
        self._openssl: Http1Client | None = None
        self._making = asyncio.Lock()
        self._needs_openssl = BoundedCache[str, bool](MAX_ORIGINS)
        self._rustls: SpreadingClient | None = None
        try:
            self._rustls = SpreadingClient(transport)
        except SettingError as error:
            if error.keys != ("cert",):
                raise
            self._openssl = Http1Client(self._as_http1)
            events.warning("HTTP/1.1 is used, since for HTTP/2 `cert` %s", error)

    async def request(
        self, method: str, url: str, headers: Mapping[str, str] | None = None, body: bytes | None = None
    ) -> Reply:
        if self._rustls is None or (self._openssl and self._needs_openssl.get(urlsplit(url).netloc)):
            return await (await self._fallback()).request(method, url, headers, body)
        try:
            return await self._rustls.request(method, url, headers, body)
        except OutboundError as error:
            if error.sent or "invalid peer certificate" not in (reason := str(error)):
                raise
        reply = await (await self._fallback()).request(method, url, headers, body)
        server = urlsplit(url).netloc
        self._needs_openssl.put(server, True, time.monotonic() + RETRY_HTTP2_SECONDS)
        events.warning(
            "HTTP/1.1 is used with %s, since its certificate does not suit HTTP/2: %s", server, reason
        )
        return reply

    async def _fallback(self) -> Http1Client:
        """Made at first need: reading the system's CAs takes long."""
        async with self._making:
            if self._openssl is None:
                try:
                    self._openssl = await asyncio.to_thread(Http1Client, self._as_http1)
                except SettingError as error:
                    raise OutboundError("unreachable", f"`{error.keys[0]}` {error}") from None
            return self._openssl

    async def close(self) -> None:
        for client in (self._rustls, self._openssl):
            if client:
                await client.close()
