"""The ASGI application of the public port. It is raw ASGI: middleware would cost more than the checks."""

import logging

from starlette.requests import ClientDisconnect
from starlette.types import Receive, Scope, Send

from nefgate.common.messages import Reply
from nefgate.common.problems import Problem
from nefgate.gateway.exchange import Exchange
from nefgate.gateway.pipeline import handle
from nefgate.gateway.runtime import Gateway
from nefgate.gateway.server.batching import in_step
from nefgate.gateway.server.protocols import headers_too_large
from nefgate.gateway.stages.authenticate import identify
from nefgate.gateway.stages.record import record

log = logging.getLogger(__name__)

Headers = list[tuple[bytes, bytes]]


class PublicApp:
    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway
        self._max_header_bytes = gateway.settings.requests.max_header_bytes

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        exchange = Exchange(self._gateway, scope, receive)
        kind = "http.response" if scope["type"] == "http" else "websocket.http.response"
        try:
            reply = await (
                self._answer(exchange) if scope["type"] == "http" else self._upgrade(exchange, send)
            )
            if reply is None:
                record(exchange, 101)
                return
            headers, body = _encode(exchange, reply)
        except Exception as error:
            exchange.problem = await self._explain(exchange, error)
            reply = exchange.problem.reply()
            headers, body = _encode(exchange, reply)
        await in_step()
        record(exchange, reply.status)
        await in_step()
        await send({"type": f"{kind}.start", "status": reply.status, "headers": headers})
        await send({"type": f"{kind}.body", "body": body})

    async def _answer(self, exchange: Exchange) -> Reply | None:
        size = len(exchange.raw_path) + len(exchange.query)
        if (
            size + len("".join(exchange.headers)) + len("".join(exchange.headers.values()))
            > self._max_header_bytes
        ):
            raise headers_too_large(self._max_header_bytes)
        with self._gateway.capacity.worker.place(""):
            return await self._gateway.side_routes.get(_first_segment(exchange), handle)(exchange)

    async def _upgrade(self, exchange: Exchange, send: Send) -> Reply | None:
        if handler := self._gateway.websockets.get(_first_segment(exchange)):
            await handler(exchange, send)
            return None
        await identify(exchange)
        raise Problem(404, "WEBSOCKET_NOT_FOUND", "Connect to the `websocketUri` of a subscription.")

    async def _explain(self, exchange: Exchange, error: Exception) -> Problem:
        if isinstance(error, ClientDisconnect):
            return Problem(400, "CLIENT_DISCONNECTED", "The connection closed before the body had arrived.")
        if not isinstance(error, Problem):
            # Deny by default: a check that breaks has not passed.
            log.error("request %s failed", exchange.request_id, exc_info=error)
            detail = f"The gateway failed. Give its operator the request id {exchange.request_id}."
            return Problem(500, "INTERNAL_ERROR", detail)
        if error.status == 401:
            try:
                await self._gateway.limiter.authentication_failed(exchange)
            except Problem as too_often:
                return too_often.with_traceback(None)
        return error.with_traceback(None)  # its frames would keep the exchange alive in a cycle


def _first_segment(exchange: Exchange) -> str:
    return exchange.raw_path[1:].partition("/")[0]


def _encode(exchange: Exchange, reply: Reply) -> tuple[Headers, bytes]:
    fields = {**reply.headers, **exchange.reply_headers, "x-request-id": exchange.request_id}
    body = b""
    if reply.status not in (204, 304):
        body = reply.content()
        fields["content-length"] = str(len(body))
        if body:
            fields.setdefault("content-type", "application/json")
    return [(name.encode(), value.encode()) for name, value in fields.items()], body
