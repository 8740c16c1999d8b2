"""A new connection: whether there is room for it, and which protocol it speaks."""

import asyncio
import ssl
from collections import defaultdict

from uvicorn.config import Config
from uvicorn.protocols.http.auto_zttp_impl import AutoZttpProtocol
from uvicorn.protocols.utils import get_remote_addr
from uvicorn.server import ServerState

from nefgate.common.problems import Problem
from nefgate.gateway.server.peer import Peer
from nefgate.gateway.server.protocols import REFUSED, Bounds, Http1, Http2, Watched, refuse
from nefgate.gateway.server.proxies import source_of
from nefgate.gateway.server.shares import over_its_share


class Negotiator(AutoZttpProtocol):
    """Picks the protocol by ALPN or by the HTTP/2 preface. httptools is the faster HTTP/1.1 parser."""

    source = ""
    turned_away = False

    def __init__(self, config: Config, server_state: ServerState, bounds: Bounds) -> None:
        super().__init__(config, server_state, {})
        self.bounds = bounds
        self.closed = asyncio.Event()
        """Set only for a connection that got no protocol."""

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        if address := get_remote_addr(transport):
            self.source = source_of(address[0])
        if len(self.connections) < self.bounds.max_connections or self._make_room():
            super().connection_made(transport)
            return
        self.transport, self.turned_away = transport, True
        detail = "The gateway has no room for another connection. Reuse one, or try again shortly."
        problem = Problem(503, "TOO_MANY_CONNECTIONS", detail, headers={"retry-after": "1"})
        ssl_object = transport.get_extra_info("ssl_object")
        if ssl_object and ssl_object.selected_alpn_protocol() == "h2":
            REFUSED.labels(problem.cause).inc()
            transport.close()
        else:
            refuse(transport, problem)

    def _make_room(self) -> bool:
        """Close the longest unused connection of a source that holds more than its share."""
        held: defaultdict[str, list[Watched]] = defaultdict(list)
        for connection in self.connections:
            if isinstance(connection, Watched):
                held[connection.source].append(connection)
        if (source := over_its_share(held, self.source)) is None:
            return False
        if not (unused := [each for each in held[source] if not each.busy() or each.stalled_since]):
            return False
        oldest = min(unused, key=lambda each: each.idle_since)
        REFUSED.labels("OVER_FAIR_SHARE").inc()
        oldest.transport.abort()
        self.connections.difference_update([oldest])  # now, or the next newcomer would pick it again
        return True

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(exc)
        self.closed.set()

    def data_received(self, data: bytes) -> None:
        if not self.transport.is_closing():
            super().data_received(data)

    def _switch(self, http2: bool, initial_data: bytes = b"") -> None:
        ssl_object: ssl.SSLObject | None = self.transport.get_extra_info("ssl_object")
        peer = Peer(ssl_object.getpeercert(binary_form=True) if ssl_object else None, ssl_object)
        protocol = (Http2 if http2 else Http1)(self.config, self.server_state, {"peer": peer}, self.loop)
        protocol.bounds, protocol.source = self.bounds, self.source
        self.transport.set_protocol(protocol)
        protocol.connection_made(self.transport)
        if initial_data:
            protocol.data_received(initial_data)
