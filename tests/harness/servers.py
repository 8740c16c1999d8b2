"""Mock servers on loopback."""

import asyncio
import itertools
import json
import os
import socket
import sys
import threading
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import uvloop

from nefgate.gateway.server.listener import Listener
from nefgate.gateway.server.sockets import bind

_ports = itertools.count(os.getpid() * 397)
_claims = []


def free_port():
    """A port that stays free until the caller binds it.

    It lies below the ephemeral range, so no outgoing connection takes it, and a UDP socket of the
    same number keeps other test processes off it.
    """
    while True:
        port = 10000 + next(_ports) % 22000
        claim = socket.socket(type=socket.SOCK_DGRAM)
        try:
            claim.bind(("127.0.0.1", port))
            socket.create_server(("127.0.0.1", port)).close()
        except OSError:
            claim.close()
            continue
        _claims.append(claim)
        if len(_claims) > 200:
            _claims.pop(0).close()
        return port


def eventually(check, timeout=30, interval=0.05):
    """Poll until `check()` is truthy and raises no AssertionError, and return its value."""
    deadline = time.monotonic() + timeout
    while True:
        try:
            if value := check():
                return value
            assert time.monotonic() < deadline, f"still {value!r} after {timeout} s"
        except AssertionError:
            if time.monotonic() >= deadline:
                raise
        time.sleep(interval)


@dataclass
class Seen:
    method: str
    target: str  # path and query, as they were on the wire
    headers: dict
    body: bytes
    client_port: int
    certificate: dict | None = None

    @property
    def path(self):
        return self.target.partition("?")[0]

    @property
    def json(self):
        return json.loads(self.body) if self.body else None


@dataclass
class Answer:
    status: int = 200
    json: object = None
    headers: dict = field(default_factory=dict)
    body: bytes = b""
    delay: float = 0
    raw: bytes | None = None  # sent in place of an HTTP reply, after which the connection closes


class Upstream:
    """A recording HTTP/1.1 mock, for a backend or an AF's callback.

    Set `answer` to an Answer or to a function of the Seen request. By default a POST is echoed with
    201, `Location` and `self`; PUT and PATCH are echoed; GET gives `{}` and DELETE 204.
    """

    def __init__(self, answer=None, tls=None, port=None):
        self.answer = answer
        self.requests = []
        self.tls = tls
        self.port = port or free_port()
        self.url = f"https://localhost:{self.port}" if tls else f"http://127.0.0.1:{self.port}"
        self.ids = itertools.count(1)
        self._server = None
        self._connections = set()

    @property
    def last(self):
        return self.requests[-1]

    @property
    def posts(self):
        """Unlike `last`, free of the gateway's own checks and deletions, which come in their own time."""
        return [seen for seen in self.requests if seen.method == "POST"]

    def reset(self):
        self.answer = None
        self.requests.clear()

    def default(self, seen):
        if seen.method == "POST":
            link = f"{self.url}{seen.path}/{next(self.ids)}"
            body = {**seen.json, "self": link} if isinstance(seen.json, dict) else seen.json
            return Answer(201, body, {"Location": link})
        return Answer(204) if seen.method == "DELETE" else Answer(200, seen.json or {})

    def start(self):
        self._server = _Server(("127.0.0.1", self.port), _Handler)
        self._server.upstream = self
        if self.tls:
            self._server.socket = self.tls.wrap_socket(
                self._server.socket, server_side=True, do_handshake_on_connect=False
            )
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def drop_connections(self):
        for connection in list(self._connections):
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def stop(self):
        if self._server:
            self._server.shutdown()
            self._server.server_close()
            self._server = None
        self.drop_connections()

    __enter__ = start

    def __exit__(self, *_):
        self.stop()


class _Server(ThreadingHTTPServer):
    request_queue_size = 1024

    def server_bind(self):
        # HTTPServer's own would look up the host's name.
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self.socket.bind(self.server_address)

    def process_request(self, request, client_address):
        # Noted before its thread starts, or `stop` could miss it and it would go on serving.
        self.upstream._connections.add(request)
        super().process_request(request, client_address)

    def shutdown_request(self, request):
        self.upstream._connections.discard(request)
        super().shutdown_request(request)

    def handle_error(self, request, client_address):
        if not isinstance(sys.exception(), OSError):
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def respond(self):
        upstream = self.server.upstream
        headers = {name.lower(): ", ".join(self.headers.get_all(name)) for name in self.headers}
        body = self.rfile.read(int(headers.get("content-length", 0)))
        certificate = self.connection.getpeercert() if upstream.tls else None
        seen = Seen(self.command, self.path, headers, body, self.client_address[1], certificate)
        upstream.requests.append(seen)
        answer = upstream.answer or upstream.default
        answer = answer(seen) if callable(answer) else answer
        time.sleep(answer.delay)
        if answer.raw is not None:
            self.wfile.write(answer.raw)
            self.close_connection = True
            return
        content, fields = answer.body, {name.lower(): value for name, value in answer.headers.items()}
        if answer.json is not None:
            content = json.dumps(answer.json).encode()
            fields.setdefault("content-type", "application/json")
        self.send_response_only(answer.status)
        for name, value in {"content-length": len(content), **fields}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(content)

    do_GET = do_POST = do_PUT = do_PATCH = do_DELETE = respond

    def log_message(self, *_):
        pass


@dataclass
class Served:
    port: int
    url: str
    loop: asyncio.AbstractEventLoop

    def call(self, coroutine):
        """Run a coroutine on the server's event loop."""
        return asyncio.run_coroutine_threadsafe(coroutine, self.loop).result(60)


@contextmanager
def serve_app(app, tls=None, port=None):
    """Serve an ASGI app (HTTP/1.1, HTTP/2, h2c) from a thread. No lifespan: use `.call(app.start())`."""
    listener = Listener(app, bind("127.0.0.1", port or free_port()), tls)
    loop = uvloop.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    url = f"https://localhost:{listener.port}" if tls else f"http://127.0.0.1:{listener.port}"
    served = Served(listener.port, url, loop)
    served.call(listener.start())
    try:
        yield served
    finally:
        served.call(listener.stop(0.2, linger=False))
        served.call(_cancel_the_rest())
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


async def _cancel_the_rest():
    tasks = asyncio.all_tasks() - {asyncio.current_task()}
    for task in tasks:
        task.cancel()
    if tasks:
        await asyncio.wait(tasks, timeout=2)
