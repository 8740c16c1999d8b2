"""uvicorn's HTTP protocols, with limits on what a client may hold."""

import asyncio
import time
from dataclasses import dataclass
from typing import Any

import httptools
from prometheus_client import Counter
from uvicorn.protocols.http.flow_control import FlowControl
from uvicorn.protocols.http.httptools_impl import STATUS_LINE, HttpToolsProtocol, RequestResponseCycle
from uvicorn.protocols.http.zttp_h2_impl import ZttpH2Protocol

from nefgate.common.messages import Reply
from nefgate.common.problems import Problem

MAX_PIPELINED = 32

REFUSED = Counter(
    "nefgate_connections_refused_total",
    "Connections closed before a request reached the pipeline, by cause.",
    ["cause"],
)


@dataclass(frozen=True, slots=True)
class Bounds:
    max_connections: int = 4096
    max_header_bytes: int = 32 * 1024
    header_timeout: float = 10
    idle_timeout: float = 75


def refuse(transport: asyncio.Transport, problem: Problem) -> None:
    """Answer in HTTP/1.1 and close."""
    if transport.is_closing():
        return
    REFUSED.labels(problem.cause).inc()
    reply = Reply.from_problem(problem)
    headers = {**reply.headers, "content-length": len(reply.body), "connection": "close"}
    head = "".join(f"{name}: {value}\r\n" for name, value in headers.items())
    transport.write(STATUS_LINE[problem.status] + head.encode() + b"\r\n" + reply.body)
    transport.close()


def headers_too_large(limit: int) -> Problem:
    return Problem(431, "HEADERS_TOO_LARGE", f"Keep the URL and headers under {limit} bytes.")


def _malformed() -> Problem:
    return Problem(400, "MALFORMED_HTTP", "The request is not valid HTTP/1.1.")


class Watched:
    """What the listener's sweep needs to find a connection that holds a place and makes no progress."""

    transport: asyncio.Transport
    flow: FlowControl
    bounds: Bounds
    source: str
    idle_since = 0.0
    stalled_since: float | None = None

    def pause_writing(self) -> None:
        self.stalled_since = time.monotonic()
        self.flow.pause_writing()

    def resume_writing(self) -> None:
        self.stalled_since = None
        self.flow.resume_writing()

    def busy(self) -> bool:
        raise NotImplementedError

    def sweep(self, now: float) -> None:
        if self.stalled_since is not None and now - self.stalled_since > self.bounds.header_timeout:
            REFUSED.labels("SLOW_READER").inc()
            self.transport.abort()
        elif self.busy():
            self.idle_since = now
        elif now - self.idle_since > self.bounds.idle_timeout + self.bounds.header_timeout:
            self.transport.abort()  # closing waits for the client to read the last of a reply
        elif now - self.idle_since > self.bounds.idle_timeout and not self.transport.is_closing():
            self.transport.close()


class HeadHolder:
    """The transport as a reply sees it. Its head waits for its body: one TLS record, one system call."""

    __slots__ = ("_cycle", "_head", "_transport")

    def __init__(self, transport: asyncio.Transport, cycle: RequestResponseCycle) -> None:
        self._transport = transport
        self._cycle: RequestResponseCycle | None = cycle
        self._head = b""

    def write(self, data: bytes) -> None:
        if self._cycle and self._cycle.response_started:  # `100 Continue` must not wait
            self._head, self._cycle = data, None
        else:
            head, self._head = self._head, b""
            self._transport.write(head + data)

    def is_closing(self) -> bool:
        return self._transport.is_closing()

    def close(self) -> None:
        self._transport.close()


class Http1(Watched, HttpToolsProtocol):
    """`cycle` is the request that was read last. It is ahead of `serving` when a client pipelines."""

    serving: RequestResponseCycle | None = None
    head_started: float | None = None
    """When the client began a request's head that it has not finished."""
    head_bytes = 0
    """Received since the parser last made progress that it does not have to keep in memory."""
    refusal: Problem | None = None
    """The connection's last reply. Once it is set, nothing more is read."""

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self.head_started = self.idle_since = time.monotonic()

    def connection_lost(self, exc: Exception | None) -> None:
        if self.serving and not self.serving.response_complete:
            self.serving.disconnected = True  # uvicorn tells only `cycle`
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        if self.refusal:
            return
        self.head_bytes += len(data)
        try:
            self.parser.feed_data(data)
        except httptools.HttpParserError:
            self._refuse(_malformed())
        except httptools.HttpParserUpgrade as upgrade:
            self._upgrade(data[upgrade.args[0] :])
        if self.head_bytes > self.bounds.max_header_bytes:
            self._refuse(headers_too_large(self.bounds.max_header_bytes))

    def _upgrade(self, rest: bytes) -> None:
        method, version = self.parser.get_method(), self.parser.get_http_version().encode()
        if method == b"CONNECT":
            self._refuse(_malformed())
        elif self._should_upgrade() and not self.busy():
            self.scope["method"] = method.decode()
            self.handle_websocket_upgrade()
        else:
            # The parser would take this request's body for the next request, so it gets a plain one.
            fields = b"".join(b"%b: %b\r\n" % field for field in self.headers if field[0] != b"upgrade")
            self.parser = httptools.HttpRequestParser(self)
            self.parser.set_dangerous_leniencies(lenient_data_after_close=True)  # as uvicorn's has
            self.data_received(b"%b %b HTTP/%b\r\n%b\r\n%b" % (method, self.url, version, fields, rest))

    def _refuse(self, problem: Problem) -> None:
        """Replies that are due go first, or the client would take this for the answer to one of them."""
        if self.refusal:
            return
        self.refusal, self.head_started = problem, None
        in_body = self.cycle is not None and "arrived" not in self.cycle.scope["state"]
        if in_body and self.pipeline:
            self.pipeline.popleft()
            self.cycle = self.pipeline[0][0] if self.pipeline else self.serving  # type: ignore[assignment]
        elif in_body and self.cycle.response_started:
            self.transport.close()
        elif in_body or not self.busy():
            refuse(self.transport, problem)

    def on_message_begin(self) -> None:
        super().on_message_begin()
        self.head_started = self.idle_since = time.monotonic()

    def on_headers_complete(self) -> None:
        self.head_started = None
        self.head_bytes = 0
        if self.parser.should_upgrade():
            return
        if len(self.pipeline) >= MAX_PIPELINED:
            detail = f"Send at most {MAX_PIPELINED} requests ahead of their replies on one connection."
            self._refuse(Problem(503, "OVERLOADED", detail, headers={"retry-after": "1"}))
            raise ValueError("stops the parser")
        super().on_headers_complete()
        self.headers = self.headers.copy()  # trailers must not join the headers that the checks read
        if self.expect_100_continue:
            # Refused early, the client may never send the body, and its next request would pass for it.
            self.cycle.keep_alive = False

    def _start_asgi_task(self, cycle: RequestResponseCycle, app: Any) -> None:
        self.serving = cycle
        if cycle.scope["method"] != "HEAD":
            cycle.transport = HeadHolder(self.transport, cycle)  # type: ignore[assignment]
        super()._start_asgi_task(cycle, app)

    def on_body(self, body: bytes) -> None:
        self.head_bytes = 0
        super().on_body(body)

    def on_message_complete(self) -> None:
        if self.parser.should_upgrade():
            return
        self.scope["state"]["arrived"] = True  # reading the body needs no deadline
        if self.expect_100_continue and not self.cycle.response_started:
            wanted = self.scope["http_version"] == "1.1" and self.parser.should_keep_alive()
            self.cycle.keep_alive = wanted and time.monotonic() < self.deadline
        super().on_message_complete()

    def on_response_complete(self) -> None:
        if self.pipeline:
            super().on_response_complete()
        elif not self.transport.is_closing():
            # uvicorn would set a timer here. The sweep closes idle connections without one.
            self.flow.resume_reading()
            if self.refusal:
                refuse(self.transport, self.refusal)

    def busy(self) -> bool:
        return self.cycle is not None and not self.cycle.response_complete

    def sweep(self, now: float) -> None:
        started, seconds = self.head_started, self.bounds.header_timeout
        if started is None or self.busy() or now - started <= seconds:
            super().sweep(now)
        else:
            self._refuse(Problem(408, "HEADER_TIMEOUT", f"Send the headers within {seconds:g} s."))


class Http2(Watched, ZttpH2Protocol):
    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self.idle_since = time.monotonic()

    def handle_request(self, event: Any) -> None:
        self.idle_since = time.monotonic()
        super().handle_request(event)

    def retire(self, within: float) -> None:
        # GOAWAY waits until the open streams are answered: some clients abandon them when they see it.
        self.draining = True

    def busy(self) -> bool:
        return bool(self.cycles)
