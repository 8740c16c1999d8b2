"""An AF's later answer to a notification, such as to `afAckUri` (TS 29.522 4.4.7.4).

The backend's URL is sealed into one on `api_root`, where the answer passes the checks of any request.
"""

from __future__ import annotations

import asyncio
import logging
import time
from typing import TYPE_CHECKING, Any

import orjson

from nefgate.common.messages import Reply
from nefgate.common.problems import Problem
from nefgate.gateway.backends.http import HttpOptions
from nefgate.gateway.catalogue.model import Api
from nefgate.gateway.exchange import Exchange
from nefgate.gateway.notifications.access import side_operation
from nefgate.gateway.notifications.seal import Seal
from nefgate.gateway.outbound import Client, OutboundError, Transport, invalid_reply
from nefgate.gateway.stages.authenticate import authenticate, identify
from nefgate.gateway.stages.authorize import authorize, authorize_named
from nefgate.gateway.stages.inspect import inspect
from nefgate.gateway.stages.limit import limit, limit_content, release
from nefgate.gateway.stages.translate import translate
from nefgate.policies.model import Af
from nefgate.policies.request import Kind

if TYPE_CHECKING:
    from nefgate.gateway.runtime import Gateway

log = logging.getLogger(__name__)

SEGMENT = "acknowledgements"
# How long a URL outlives the last attempt to deliver its notification.
GRACE_SECONDS = 3600


class Acknowledgements:
    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway
        self._clients: dict[str, Client] = {}

    def start(self, key: bytes) -> None:
        self._seal = Seal(key, "acknowledgement")
        self._gateway.side_routes[SEGMENT] = self._handle

    def reload(self) -> None:
        """A backend's certificates may have changed. A client closes when its last request lets go."""
        self._clients = {}

    async def stop(self) -> None:
        for client in self._clients.values():
            await client.close()

    def take(self, af: Af, api: Api, document: Any) -> str | None:
        """Remove the backend's URL, which concealment would drop, and return the AF's for it.

        Only at the top: further in, a backend may be repeating what the AF wrote.
        """
        url = document.pop(api.ack_link, None) if api.ack_link and isinstance(document, dict) else None
        if not isinstance(url, str) or not url.startswith(("http://", "https://")):
            return None
        settings = self._gateway.settings
        expires = int(time.time() + settings.notifications.give_up_after + GRACE_SECONDS)
        return (
            f"{settings.api_root.rstrip('/')}/{SEGMENT}/{self._seal.close([af.id, api.name, url, expires])}"
        )

    async def _handle(self, exchange: Exchange) -> Reply:
        fields = self._seal.open(exchange.raw_path.removeprefix(f"/{SEGMENT}/"))
        if fields is None or fields[1] not in self._gateway.served:
            await identify(exchange)
            raise _not_found()
        af, api, url, expires = fields
        exchange.operation = side_operation(self._gateway.served[api], "acknowledge")
        exchange.params, exchange.path, exchange.query = {}, exchange.operation.api.root, ""
        await authenticate(exchange)
        await authorize(exchange)
        if exchange.af.id != af or time.time() > expires:
            raise _not_found()
        if exchange.method != "POST":
            raise Problem(405, "METHOD_NOT_ALLOWED", "This resource takes POST.", headers={"allow": "POST"})
        try:
            await limit(exchange)
            with self._gateway.capacity.afs.place(af):
                await inspect(exchange)
                _check(exchange)
                await authorize_named(exchange)
                await limit_content(exchange)
                await translate(exchange)
                return await self._relay(exchange, url)
        finally:
            await release(exchange)

    async def _relay(self, exchange: Exchange, url: str) -> Reply:
        backend = self._gateway.backends.for_api(exchange.operation.api.name)
        name, options = backend.context.name, backend.options
        if (client := self._clients.get(name)) is None:
            transport = options if isinstance(options, Transport) else Transport.model_validate({})
            client = self._clients.setdefault(name, await asyncio.to_thread(Client, transport))
        headers = {"content-type": "application/json", "x-request-id": exchange.request_id}
        # The gateway's own credential goes to the backend's hosts, and to no other that it may name.
        if isinstance(options, HttpOptions) and any(
            url.startswith(f"{_origin(own)}/") for own in options.url
        ):
            headers |= {key.lower(): value.get_secret_value() for key, value in options.headers.items()}
        try:
            reply = await client.request("POST", url, headers, orjson.dumps(exchange.document))
        except OutboundError as error:
            log.warning("backend %s: an acknowledgement was not relayed: %s (%s)", name, error.kind, error)
            raise error.problem() from None
        if 200 <= reply.status < 300:
            return Reply(204)
        if reply.status in (404, 410):
            raise _not_found()
        if reply.status in (429, 503):
            raise OutboundError("unreachable", "the backend is busy").problem()
        if 400 <= reply.status < 500 and reply.status not in (401, 407):
            raise Problem(400, "ACKNOWLEDGEMENT_REFUSED", "The network refused it. Check its members.")
        raise invalid_reply()


def _check(exchange: Exchange) -> None:
    """No callback is swapped here, so none may pass."""
    invalid = [
        (named.pointer, "has no place here") for named in exchange.named if named.kind is Kind.CALLBACK
    ]
    if not isinstance(exchange.document, dict):
        invalid.append(("", "must be an object"))
    elif exchange.operation.api.ack_link == "afAckUri":
        result = exchange.document.get("ackResult")
        if not isinstance(result, dict) or not isinstance(result.get("afStatus"), str):
            invalid.append(("/ackResult/afStatus", "is required, such as SUCCESS"))
    if invalid:
        raise Problem(400, "INVALID_BODY", "Correct the members in invalidParams.", invalid=invalid)


def _origin(url: str) -> str:
    return "/".join(url.split("/", 3)[:3])


def _not_found() -> Problem:
    return Problem(404, "ACKNOWLEDGEMENT_NOT_EXPECTED", "No notification of yours waits for an answer here.")
