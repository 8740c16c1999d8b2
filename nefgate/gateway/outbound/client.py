"""Picks the way to send each request, and follows changes to its certificate files."""

import asyncio
from collections.abc import Mapping, Sequence
from pathlib import Path
from weakref import WeakSet

from nefgate.common.background import Background
from nefgate.common.messages import Reply
from nefgate.files.errors import Fault, FileError, SettingError
from nefgate.gateway.outbound.codings import decompress
from nefgate.gateway.outbound.http1 import Http1Client
from nefgate.gateway.outbound.negotiating import NegotiatingClient
from nefgate.gateway.outbound.settings import Transport
from nefgate.gateway.outbound.streams import SpreadingClient
from nefgate.gateway.service import Service

_Pool = Http1Client | SpreadingClient | NegotiatingClient
_WITH_FILES: "WeakSet[Client]" = WeakSet()
"""Clients enrol themselves, so that no part can forget to reload its own."""


class Client:
    """Follows no redirect and uses no proxy from the environment. It asks for no compression."""

    def __init__(self, transport: Transport) -> None:
        self.transport = transport
        self._http, self._https = self._make_pools()
        self._retiring = Background()
        if transport.files():
            _WITH_FILES.add(self)

    def _make_pools(self) -> tuple[_Pool, _Pool]:
        transport = self.transport
        if transport.protocol == "auto":
            return Http1Client(transport), NegotiatingClient(transport)
        pool = Http1Client(transport) if transport.protocol == "http1" else SpreadingClient(transport)
        return pool, pool

    async def request(
        self, method: str, url: str, headers: Mapping[str, str] | None = None, body: bytes | None = None
    ) -> Reply:
        """Raises `OutboundError` if no usable reply comes."""
        pool = self._http if url.startswith("http://") else self._https
        reply = await pool.request(method, url, headers, body)
        if "content-encoding" in reply.headers:
            await decompress(reply, self.transport.max_reply_bytes)
        return reply

    async def reload(self) -> None:
        """Raises `SettingError`, and then goes on with the files as they were."""
        fresh = await asyncio.to_thread(self._make_pools)
        self._retiring.spawn(self._retire({self._http, self._https}))
        self._http, self._https = fresh

    async def _retire(self, pools: set[_Pool]) -> None:
        await asyncio.sleep(self.transport.timeout)  # requests in progress end first
        for pool in pools:
            await pool.close()

    async def close(self) -> None:
        _WITH_FILES.discard(self)
        await self._retiring.stop()
        for pool in {self._http, self._https}:
            await pool.close()


class ClientCertificates(Service):
    """Reloads the `ca`, `cert` and `key` of every `Client`."""

    def watched(self) -> Sequence[Path]:
        return sorted({path for client in list(_WITH_FILES) for path in client.transport.files()})

    async def reload(self) -> None:
        faults = []
        for client in list(_WITH_FILES):
            try:
                await client.reload()
            except SettingError as error:
                transport = client.transport
                path = transport.cert if "cert" in error.keys else transport.ca
                faults.append(Fault(path or transport.files()[0], None, str(error)))
        if faults:
            raise FileError(*dict.fromkeys(faults))
