"""Posting an AF's later answer to the backend that asked for it (TS 29.522 4.4.7.4)."""

import asyncio
from typing import Any

import orjson

from nefgate.common.events import Events
from nefgate.common.messages import Reply
from nefgate.gateway.backends.contract import Backend
from nefgate.gateway.backends.http import HttpBackend
from nefgate.gateway.outbound import Client, OutboundError, Transport

events = Events(__name__)


class AcknowledgementRelay:
    def __init__(self) -> None:
        self._clients: dict[str, Client] = {}

    async def stop(self) -> None:
        for client in self._clients.values():
            await client.close()

    async def post(self, backend: Backend, af: str, url: str, document: Any, request_id: str) -> Reply:
        name, options = backend.context.name, backend.options
        if (client := self._clients.get(name)) is None:
            transport = options if isinstance(options, Transport) else Transport.model_validate({})
            client = self._clients.setdefault(name, await asyncio.to_thread(Client, transport))
        headers = {"content-type": "application/json", "x-request-id": request_id}
        # The gateway's own credential goes to the backend's hosts, and to no other that it may name.
        if isinstance(backend, HttpBackend) and backend.is_own(url):
            headers |= await backend.credential_of(af).headers()
        try:
            reply = await client.request("POST", url, headers, orjson.dumps(document))
        except OutboundError as error:
            events.warning("backend %s: an acknowledgement was not relayed: %s (%s)", name, error.kind, error)
            raise error.problem() from None
        if reply.status >= 300:
            events.warning("backend %s answered %d to an acknowledgement", name, reply.status)
        return reply
