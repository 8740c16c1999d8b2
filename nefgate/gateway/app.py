"""The Starlette application of the public port."""

import logging
from collections.abc import Awaitable, Callable, Mapping
from functools import partial

from starlette.applications import Starlette
from starlette.requests import ClientDisconnect
from starlette.routing import BaseRoute, Route, WebSocketRoute
from starlette.types import ASGIApp, Receive, Scope, Send

from nefgate.common.batching import in_step
from nefgate.common.messages import Reply
from nefgate.common.problems import Problem
from nefgate.gateway.exchange import Incoming
from nefgate.gateway.limits.capacity import Capacity
from nefgate.gateway.limits.limiter import Limiter
from nefgate.gateway.policy_source import PolicySource
from nefgate.gateway.routes.websockets import WebSockets
from nefgate.gateway.server.protocols import headers_too_large
from nefgate.gateway.server.proxies import Proxies
from nefgate.gateway.stages.record import Record

log = logging.getLogger(__name__)

Handler = Callable[[Incoming], Awaitable[Reply]]
Headers = list[tuple[bytes, bytes]]


class PublicApp(Starlette):
    """`routes` maps the first segment of a path to its handler. Every other path is left to `apis`."""

    def __init__(
        self,
        *,
        apis: Handler,
        routes: Mapping[str, Handler],
        websockets: WebSockets,
        path_prefix: str,
        max_header_bytes: int,
        proxies: Proxies,
        policies: PolicySource,
        capacity: Capacity,
        limiter: Limiter,
        record: Record,
    ) -> None:
        self._websockets = websockets
        self._path_prefix = path_prefix
        self._max_header_bytes = max_header_bytes
        self._proxies = proxies
        self._policies = policies
        self._capacity = capacity
        self._limiter = limiter
        self._record = record
        table: list[BaseRoute] = [
            Route(f"/{segment}/{{rest:path}}", _Endpoint(self._serve, handler))
            for segment, handler in routes.items()
        ]
        table.append(
            WebSocketRoute(f"/{websockets.SEGMENT}/{{token}}", _Endpoint(self._serve, websockets.check))
        )
        super().__init__(routes=table)
        self.router.redirect_slashes = False
        # The catalogue matches the raw path. Starlette decodes first, and would split at an encoded slash.
        self.router.default = partial(self._serve_unrouted, apis)

    def build_middleware_stack(self) -> ASGIApp:
        """No error middleware: `_serve` answers every error itself, because each must be recorded."""
        return self._route

    def _route(self, scope: Scope, receive: Receive, send: Send) -> Awaitable[None]:
        scope["root_path"] = self._path_prefix
        return self.router.app(scope, receive, send)

    def _serve_unrouted(self, apis: Handler, scope: Scope, receive: Receive, send: Send) -> Awaitable[None]:
        return self._serve(apis if scope["type"] == "http" else self._websockets.check, scope, receive, send)

    async def _serve(self, handler: Handler, scope: Scope, receive: Receive, send: Send) -> None:
        """The single exit of every request."""
        incoming = Incoming(scope, receive, self._policies.current, self._proxies)
        try:
            self._check_size(incoming)
            with self._capacity.worker.admit(""):
                reply = await handler(incoming)
            if reply.status == 101:
                await self._websockets.serve(incoming, send)
                self._record.run(incoming, 101)
                return
            headers, body = _encode(incoming, reply)
        except Exception as error:
            incoming.problem = await self._explain(incoming, error)
            reply = Reply.from_problem(incoming.problem)
            headers, body = _encode(incoming, reply)
        await in_step()
        self._record.run(incoming, reply.status)
        await in_step()
        kind = "http.response" if scope["type"] == "http" else "websocket.http.response"
        await send({"type": f"{kind}.start", "status": reply.status, "headers": headers})
        await send({"type": f"{kind}.body", "body": body})

    def _check_size(self, incoming: Incoming) -> None:
        url = len(incoming.raw_path) + len(incoming.query)
        headers = len("".join(incoming.headers)) + len("".join(incoming.headers.values()))
        if url + headers > self._max_header_bytes:
            raise headers_too_large(self._max_header_bytes)

    async def _explain(self, incoming: Incoming, error: Exception) -> Problem:
        if isinstance(error, ClientDisconnect):
            return Problem(400, "CLIENT_DISCONNECTED", "The connection closed before the body had arrived.")
        if not isinstance(error, Problem):
            # Deny by default: a check that breaks has not passed.
            log.error("request %s failed", incoming.request_id, exc_info=error)
            detail = f"The gateway failed. Give its operator the request id {incoming.request_id}."
            return Problem(500, "INTERNAL_ERROR", detail)
        if error.status == 401:
            try:
                await self._limiter.authentication_failed(incoming.source)
            except Problem as too_often:
                return too_often.with_traceback(None)
        return error.with_traceback(None)  # its frames would keep the request alive in a cycle


class _Endpoint:
    """Starlette hands every method, and the raw ASGI call, to an endpoint that is not a function."""

    def __init__(self, serve: Callable[[Handler, Scope, Receive, Send], Awaitable[None]], handler: Handler):
        self._serve = serve
        self._handler = handler

    def __call__(self, scope: Scope, receive: Receive, send: Send) -> Awaitable[None]:
        return self._serve(self._handler, scope, receive, send)


def _encode(incoming: Incoming, reply: Reply) -> tuple[Headers, bytes]:
    fields = {**reply.headers, **incoming.reply_headers, "x-request-id": incoming.request_id}
    body = b""
    if reply.status not in (204, 304):
        body = reply.content()
        fields["content-length"] = str(len(body))
        if body:
            fields.setdefault("content-type", "application/json")
    return [(name.encode(), value.encode()) for name, value in fields.items()], body
