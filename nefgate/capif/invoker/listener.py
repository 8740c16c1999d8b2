"""A notification destination for trying things out: plain HTTP, on loopback only."""

import json
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any

from nefgate.capif.invoker.errors import InvokerError

MAX_BYTES = 4 * 1024 * 1024

Verify = Callable[[Mapping[str, str], bytes], None]


class Listener(ThreadingTCPServer):
    """Calls `show` with each JSON document that is posted to any path, one at a time.

    `verify` gets the headers and the body first, and refuses a message by raising `ValueError`.
    """

    allow_reuse_address = True
    daemon_threads = True

    def __init__(self, port: int, show: Callable[[Any], None], verify: Verify | None = None) -> None:
        self.verify = verify
        self.show = show
        self.showing = threading.Lock()
        try:
            super().__init__(("127.0.0.1", port), _Handler)
        except OSError as error:
            raise InvokerError(f"cannot listen on port {port}: {error.strerror}; choose a --port") from None

    def serve_until_interrupted(self) -> None:
        with suppress(KeyboardInterrupt):
            self.serve_forever()


class _Handler(BaseHTTPRequestHandler):
    server: Listener
    timeout = 10

    def do_POST(self) -> None:
        try:
            length = int(self.headers.get("content-length", ""))
            if not 0 <= length <= MAX_BYTES:
                raise ValueError
            document = json.loads(body := self.rfile.read(length))
        except (ValueError, RecursionError):
            self.send_error(400, explain=f"Send JSON of at most {MAX_BYTES} bytes, with Content-Length")
            return
        with self.server.showing:
            try:
                if self.server.verify:
                    self.server.verify({name.lower(): value for name, value in self.headers.items()}, body)
            except ValueError:
                self.send_error(401, explain="The Standard Webhooks signature is missing or wrong")
                return
            self.server.show(document)
        self.send_response(204)
        self.end_headers()

    def log_message(self, format: str, *args: Any) -> None:
        """The documents are the output."""
