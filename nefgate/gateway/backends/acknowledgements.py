"""Posting an AF's later answer to the backend that asked for it (TS 29.522 4.4.7.4)."""

import asyncio
import logging
from typing import Any

import orjson

from nefgate.common.messages import Reply
from nefgate.gateway.backends.contract import Backend
from nefgate.gateway.backends.http import HttpOptions
from nefgate.gateway.outbound import Client, OutboundError, Transport

log = logging.getLogger(__name__)


class AcknowledgementRelay:
    def __init__(self) -> None:
        self._clients: dict[str, Client] = {}

    def reload(self) -> None:
        """A backend's certificates may have changed. A client closes when its last request lets go."""
        self._clients = {}

    async def stop(self) -> None:
        for client in self._clients.values():
            await client.close()

    async def post(self, backend: Backend, url: str, document: Any, request_id: str) -> Reply:
        name, options = backend.context.name, backend.options
        if (client := self._clients.get(name)) is None:
            transport = options if isinstance(options, Transport) else Transport.model_validate({})
            client = self._clients.setdefault(name, await asyncio.to_thread(Client, transport))
        headers = {"content-type": "application/json", "x-request-id": request_id}
        # The gateway's own credential goes to the backend's hosts, and to no other that it may name.
        if isinstance(options, HttpOptions) and any(
            url.startswith(f"{_origin(own)}/") for own in options.url
        ):
            headers |= {key.lower(): value.get_secret_value() for key, value in options.headers.items()}
        try:
            return await client.request("POST", url, headers, orjson.dumps(document))
        except OutboundError as error:
            log.warning("backend %s: an acknowledgement was not relayed: %s (%s)", name, error.kind, error)
            raise error.problem() from None


def _origin(url: str) -> str:
    return "/".join(url.split("/", 3)[:3])
