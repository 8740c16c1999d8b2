"""Picks the way to send each request."""

from collections.abc import Coroutine, Mapping
from typing import Any

from nefgate.common.messages import Reply
from nefgate.gateway.outbound.http1 import Http1Client
from nefgate.gateway.outbound.settings import Transport
from nefgate.gateway.outbound.streams import SpreadingClient


class Client:
    """Follows no redirect, uses no proxy from the environment and asks for no compression."""

    def __init__(self, transport: Transport) -> None:
        protocol = transport.protocol
        self._https = Http1Client(transport) if protocol == "http1" else SpreadingClient(transport)
        self._http = Http1Client(transport) if protocol == "auto" else self._https

    def request(
        self, method: str, url: str, headers: Mapping[str, str] | None = None, body: bytes | None = None
    ) -> Coroutine[Any, Any, Reply]:
        """Await it for the reply, or an `OutboundError`."""
        client = self._http if url.startswith("http://") else self._https
        return client.request(method, url, headers, body)

    async def close(self) -> None:
        for client in {self._http, self._https}:
            await client.close()
