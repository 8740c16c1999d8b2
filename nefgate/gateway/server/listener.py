"""One listening socket, served by uvicorn's protocols inside our own event loop."""

import asyncio
import socket
import ssl
import time
from email.utils import formatdate
from functools import partial
from typing import Any

from starlette.types import ASGIApp, Receive, Scope, Send
from uvicorn.config import Config
from uvicorn.server import ServerState

from nefgate.common.background import Background
from nefgate.gateway.server.acceptor import Acceptor
from nefgate.gateway.server.negotiator import Negotiator
from nefgate.gateway.server.protocols import Bounds, Watched
from nefgate.gateway.server.websocket import WebSocket

# A request may already be on the wire of a connection that looks idle, so closing waits this long.
LINGER_SECONDS = 0.5


class Listener:
    """Serves HTTP/1.1, HTTP/2 (cleartext too) and WebSocket. Stopping it closes the socket."""

    def __init__(
        self,
        app: ASGIApp,
        sock: socket.socket,
        tls: ssl.SSLContext | None = None,
        bounds: Bounds = Bounds(),  # noqa: B008
        *,
        tls_extension: bool = True,
        http2: bool = True,
    ) -> None:
        """`http2` matters only with `tls`, where ALPN alone picks the protocol."""
        self.socket = sock
        self._protocols = ["h2", "http/1.1"] if http2 else ["http/1.1"]
        self._state = ServerState()
        self._background = Background()
        self._config = Config(
            _with_certificate(app) if tls and tls_extension else app,
            http=Negotiator,
            ws=WebSocket,
            ws_max_size=1024 * 1024,
            ws_per_message_deflate=False,
            interface="asgi3",
            lifespan="off",
            log_config=None,
            access_log=False,
            proxy_headers=False,
            server_header=False,
            timeout_keep_alive=int(bounds.idle_timeout) or 1,
        )
        negotiator = partial(Negotiator, self._config, self._state, bounds)
        self._acceptor = Acceptor(sock, bounds, negotiator, self._background)
        if tls:
            self.use(tls)

    @property
    def port(self) -> int:
        return int(self.socket.getsockname()[1])

    async def start(self) -> None:
        self._config.load()
        self._background.every(0.5, self._tick)
        self._acceptor.start()

    def use(self, tls: ssl.SSLContext) -> None:
        """Accept with this context from now on. Open connections keep theirs."""
        tls.set_alpn_protocols(self._protocols)
        self._acceptor.tls = tls

    async def _tick(self) -> None:
        self._state.default_headers = [(b"date", formatdate(usegmt=True).encode())]
        now = time.monotonic()
        for connection in list(self._state.connections):
            if isinstance(connection, Watched):
                connection.sweep(now)

    async def stop(self, timeout: float = 5, *, linger: bool = True) -> None:
        """Stop accepting, and give accepted requests `timeout` seconds to be answered."""
        self._acceptor.stop()
        state = self._state
        state.lame_duck = True
        for connection in list(state.connections):
            connection.retire(within=0)
        start = time.monotonic()
        while linger and time.monotonic() - start < LINGER_SECONDS and self._may_get_more():  # noqa: ASYNC110
            await asyncio.sleep(0.02)
        closed: set[Any] = set()
        while time.monotonic() - start < timeout and (state.tasks or state.connections - closed):
            for connection in state.connections - closed:
                connection.shutdown()
                closed.add(connection)
            await asyncio.sleep(0.02)
        # Answers still in a buffer get a moment to leave; a client that never says goodbye is not waited for.
        flushed_by = time.monotonic() + LINGER_SECONDS
        while time.monotonic() < flushed_by and state.connections:  # noqa: ASYNC110
            await asyncio.sleep(0.02)
        for task in list(state.tasks):
            task.cancel()
        for connection in list(state.connections):
            connection.transport.abort()
        await self._background.stop()

    def _may_get_more(self) -> bool:
        return (
            bool(self._state.connections) or time.monotonic() - self._acceptor.last_arrival < LINGER_SECONDS
        )


def _with_certificate(app: ASGIApp) -> ASGIApp:
    """Offer the client's certificate as the ASGI TLS extension does."""

    async def wrapped(scope: Scope, receive: Receive, send: Send) -> None:
        certificate = scope["state"]["peer"].certificate
        chain = [ssl.DER_cert_to_PEM_cert(certificate)] if certificate else []
        scope["extensions"] = {**scope.get("extensions", {}), "tls": {"client_cert_chain": chain}}
        await app(scope, receive, send)

    return wrapped
