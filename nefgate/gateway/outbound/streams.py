"""Further HTTP/2 connections when one has no stream left.

pyreqwest keeps one connection to a server, and queues what exceeds that server's limit on streams.
One AF's hanging calls would then hold up every other AF's.
"""

import asyncio
from collections.abc import Mapping
from contextlib import suppress

from nefgate.common.messages import Reply
from nefgate.files.errors import SettingError
from nefgate.gateway.outbound.reqwest import ReqwestClient
from nefgate.gateway.outbound.settings import Transport

STREAMS = 96  # RFC 9113 6.5.2 recommends that a server allow 100 or more
MAX_CLIENTS = 32


class SpreadingClient:
    def __init__(self, transport: Transport) -> None:
        self._transport = transport
        self._in_flight = {ReqwestClient(transport): 0}
        self._adding = asyncio.Lock()

    async def request(
        self, method: str, url: str, headers: Mapping[str, str] | None = None, body: bytes | None = None
    ) -> Reply:
        client = self._with_room() or await self._add()
        self._in_flight[client] += 1
        try:
            return await client.request(method, url, headers, body)
        finally:
            self._in_flight[client] -= 1

    def _with_room(self) -> ReqwestClient | None:
        for client, count in self._in_flight.items():
            if count < STREAMS:
                return client
        return None

    async def _add(self) -> ReqwestClient:
        async with self._adding:
            if not self._with_room() and len(self._in_flight) < MAX_CLIENTS:
                with suppress(SettingError):  # a certificate file is being replaced; its reload reports it
                    self._in_flight[await asyncio.to_thread(ReqwestClient, self._transport)] = 0
        return min(self._in_flight, key=self._in_flight.__getitem__)

    async def close(self) -> None:
        for client in list(self._in_flight):
            await client.close()
