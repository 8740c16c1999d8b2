"""HTTP/1.1 to a server that is not ours, at an address that the caller has checked."""

import asyncio
import ssl
from collections.abc import Callable, Mapping
from urllib.parse import urlsplit

from pydantic import SecretStr

from nefgate.common.messages import Reply
from nefgate.common.proxy import proxy_for
from nefgate.gateway.outbound.http1 import Connection, Http1Client, encode
from nefgate.gateway.outbound.settings import Transport


class PinnedClient(Http1Client):
    """It resolves no name. Each pair of origin and address has its own connections, verified by name."""

    drops_long_bodies = True

    def __init__(self, transport: Transport, tls: ssl.SSLContext, proxy: SecretStr | None) -> None:
        super().__init__(transport)
        self._tls = tls
        self._proxy = proxy

    async def post(self, url: str, address: str, headers: Mapping[str, str], body: bytes) -> Reply:
        origin, message = encode("POST", url, headers, body)
        return await self._send(f"{origin} {address}", message)

    async def _open_connection(self, origin: str, protocol: Callable[[], Connection]) -> Connection:
        origin, address = origin.split(" ")  # as `post` joined them
        parts, loop = urlsplit(origin), asyncio.get_running_loop()
        tls, name = (self._tls, parts.hostname) if parts.scheme == "https" else (None, None)
        port = parts.port or (443 if tls else 80)
        if proxy := proxy_for(self._proxy, address):
            tunnel = await proxy.tunnel(address, port)
            return (await loop.create_connection(protocol, sock=tunnel, ssl=tls, server_hostname=name))[1]
        return (await loop.create_connection(protocol, address, port, ssl=tls, server_hostname=name))[1]
