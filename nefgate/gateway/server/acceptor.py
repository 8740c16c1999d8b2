"""Accepting connections. The event loop's own server would start any number of TLS handshakes."""

import asyncio
import socket
import ssl
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from nefgate.common.background import Background
from nefgate.common.events import Events
from nefgate.gateway.server.negotiator import Negotiator
from nefgate.gateway.server.protocols import REFUSED, Bounds
from nefgate.gateway.server.proxies import source_of
from nefgate.gateway.server.shares import over_its_share

events = Events(__name__)

# Few for each turn of the loop: a handshake costs as much as several requests, which wait meanwhile.
BATCH = 4
PAUSE_SECONDS = 0.5
TLS_SHUTDOWN_SECONDS = 5


class Acceptor:
    """A connection is pending from its arrival until it is admitted or closed."""

    def __init__(
        self, sock: socket.socket, bounds: Bounds, negotiator: Callable[[], Negotiator], tasks: Background
    ) -> None:
        self.tls: ssl.SSLContext | None = None
        self.last_arrival = 0.0
        self._socket = sock
        self._bounds = bounds
        self._negotiator = negotiator
        self._tasks = tasks
        self._pending: dict[str, dict[socket.socket, None]] = {}  # by source, oldest first
        self._count = 0

    def start(self) -> None:
        if self._socket.fileno() >= 0:  # it may have been stopped during a pause
            self._socket.setblocking(False)
            asyncio.get_running_loop().add_reader(self._socket.fileno(), self._accept)

    def stop(self) -> None:
        """Handshakes that have begun go on."""
        if self._socket.fileno() >= 0:
            asyncio.get_running_loop().remove_reader(self._socket.fileno())
            self._socket.close()

    def _accept(self) -> None:
        for _ in range(BATCH):
            try:
                client, address = self._socket.accept()
            except (BlockingIOError, ConnectionAbortedError):
                return
            except OSError as error:  # such as having no descriptor left, which trying at once cannot cure
                events.error("cannot accept a connection: %s", error.strerror)
                loop = asyncio.get_running_loop()
                loop.remove_reader(self._socket.fileno())
                loop.call_later(PAUSE_SECONDS, self.start)
                return
            self.last_arrival = time.monotonic()
            source = source_of(address[0])
            if self._count < self._bounds.max_connections or self._make_room(source):
                self._pending.setdefault(source, {})[client] = None
                self._count += 1
                self._tasks.spawn(self._open(source, client))
            else:
                client.close()

    def _make_room(self, newcomer: str) -> bool:
        REFUSED.labels("TOO_MANY_HANDSHAKES").inc()  # either this one or another
        events.warning("too many connections are in their handshake: some are closed unanswered")
        if (source := over_its_share(self._pending, newcomer)) is None:
            return False
        oldest = next(iter(self._pending[source]))
        self._forget(source, oldest)
        with suppress(OSError):
            oldest.shutdown(socket.SHUT_RDWR)  # its transport owns the descriptor, and closes it
        return True

    async def _open(self, source: str, client: socket.socket) -> None:
        negotiator = self._negotiator()  # under TLS, uvloop hands back a protocol of its own in its place
        options: dict[str, Any] = {}
        if self.tls:
            options = {
                "ssl": self.tls,
                "ssl_handshake_timeout": self._bounds.header_timeout,
                "ssl_shutdown_timeout": TLS_SHUTDOWN_SECONDS,
            }
        try:
            client.setblocking(False)
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            loop = asyncio.get_running_loop()
            await loop.connect_accepted_socket(lambda: negotiator, client, **options)
            if negotiator.turned_away:
                await negotiator.closed.wait()
        except ssl.SSLError as error:
            reason = getattr(error, "verify_message", None) or getattr(error, "reason", "no reason given")
            events.info("a TLS handshake failed, last from %s: %s", source, reason, key=reason)
        except OSError:
            pass  # the client hung up, as every health check of a load balancer does
        finally:
            self._forget(source, client)

    def _forget(self, source: str, client: socket.socket) -> None:
        if client in (clients := self._pending.get(source, {})):
            del clients[client]
            self._count -= 1
            if not clients:
                del self._pending[source]
