"""uvicorn's WebSocket protocol, guarded against a client that does not wait for the handshake."""

from uvicorn.protocols.websockets.websockets_sansio_impl import WebSocketsSansIOProtocol

from nefgate.gateway.server.protocols import REFUSED


class WebSocket(WebSocketsSansIOProtocol):
    """Without these guards, any stranger can fail an assertion in uvicorn and fill the log with errors."""

    def data_received(self, data: bytes) -> None:
        if self.transport.is_closing():
            return
        if self.handshake_initiated and not self.handshake_complete:  # RFC 6455 4.1: the client must wait
            self._refuse()
        else:
            super().data_received(data)

    def handle_parser_exception(self) -> None:
        if self.conn.close_sent is None:
            self._refuse()
        else:
            super().handle_parser_exception()

    def _refuse(self) -> None:
        REFUSED.labels("MALFORMED_HTTP").inc()
        self.transport.close()
