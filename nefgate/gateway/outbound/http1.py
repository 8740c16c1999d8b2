"""HTTP/1.1 on the event loop itself: a pool of connections around httptools' parser.

pyreqwest hands each request to a thread of its own and back, which costs a worker a fifth of its
throughput (`python -m bench https https-http1`).
"""

from __future__ import annotations

import asyncio
import re
import ssl
import time
from collections.abc import Callable, Mapping
from functools import partial
from urllib.parse import urlsplit

import httptools

from nefgate.common.batching import in_step
from nefgate.common.cache import BoundedCache
from nefgate.common.messages import Reply
from nefgate.common.tls import configured_client_context
from nefgate.gateway.outbound.codings import escape_header
from nefgate.gateway.outbound.errors import OutboundError, ReplyTooLarge
from nefgate.gateway.outbound.idle import IdleHabit
from nefgate.gateway.outbound.settings import IDLE_SECONDS, MAX_IDLE_CONNECTIONS, USER_AGENT, Transport

MAX_HEAD_BYTES = 64 * 1024
MAX_ORIGINS = 256
MAX_OPEN = 2048
"""With more connections than this, to all origins, none is kept for later."""
_URL = re.compile(r"(https?://([\w.:\[\]-]+))(/[!\"$-~]*)?", re.ASCII)
_NAMES = re.compile(r"[a-z0-9!#$%&'*+.^_`|~-]*")
_OURS = frozenset({"host", "content-length", "transfer-encoding", "connection", "upgrade", ""})
_DEFAULTS = {"accept": "*/*", "accept-encoding": "identity", "user-agent": USER_AGENT}


class Http1Client:
    drops_long_bodies = False
    """A reply over `max_reply_bytes` then comes without its body, and is no error."""

    def __init__(self, transport: Transport) -> None:
        self.settings = transport
        self._tls: ssl.SSLContext | None = None
        if transport.protocol == "http1":
            self._tls = configured_client_context(transport.ca, transport.cert, transport.key)
        self._idle: dict[str, list[Connection]] = {}
        self._open: set[Connection] = set()
        self._habits: BoundedCache[str, IdleHabit] = BoundedCache(MAX_ORIGINS)

    async def request(
        self, method: str, url: str, headers: Mapping[str, str] | None = None, body: bytes | None = None
    ) -> Reply:
        return await self._send(*encode(method, url, headers or {}, body))

    async def _send(self, origin: str, message: bytes) -> Reply:
        await in_step()
        deadline = time.monotonic() + self.settings.timeout
        connection = self._reuse(origin) or await self._connect(origin)
        try:
            reply = await connection.send(message, deadline)
        except BaseException:
            connection.close()
            raise
        is_wanted = connection.reusable and len(self._open) <= MAX_OPEN
        if is_wanted and len(idle := self._idle.setdefault(origin, [])) < MAX_IDLE_CONNECTIONS:
            idle.append(connection)
        else:
            connection.close()
        return reply

    def _reuse(self, origin: str) -> Connection | None:
        idle = self._idle.get(origin)
        while idle:
            connection, now = idle.pop(), time.monotonic()
            seconds = now - connection.idle_since
            in_time = seconds < self.settings.idle_timeout
            if connection.ready() and in_time and connection.habit.may_reuse(seconds, now):
                return connection
            connection.close()
        return None

    async def _connect(self, origin: str) -> Connection:
        habit = self._habits.get(origin) or IdleHabit()
        self._habits.put(origin, habit)
        try:
            async with asyncio.timeout(self.settings.connect_within):
                connection = await self._open_connection(origin, partial(Connection, self, origin, habit))
        except (OSError, ValueError) as error:
            reason = "connecting timed out" if isinstance(error, TimeoutError) else str(error)
            raise OutboundError("unreachable", reason) from None
        if not connection.ready():
            raise OutboundError("unreachable", "the server closed the connection at once")
        self._open.add(connection)
        return connection

    async def _open_connection(self, origin: str, protocol: Callable[[], Connection]) -> Connection:
        parts = urlsplit(origin)
        tls = (self._tls or True) if parts.scheme == "https" else None
        host, port = parts.hostname or "", parts.port or (443 if tls else 80)
        return (await asyncio.get_running_loop().create_connection(protocol, host, port, ssl=tls))[1]

    def forget(self, connection: Connection, origin: str) -> None:
        self._open.discard(connection)
        idle = self._idle.get(origin, [])
        if connection in idle:
            idle.remove(connection)
        if not idle:
            self._idle.pop(origin, None)

    async def close(self) -> None:
        for connection in list(self._open):
            connection.close()


def encode(method: str, url: str, headers: Mapping[str, str], body: bytes | None) -> tuple[str, bytes]:
    """No text in a URL or header can end its line, or change where the request ends."""
    fields = _DEFAULTS | {name.lower(): value for name, value in headers.items()}
    parts, values = _URL.fullmatch(url), "".join(fields.values()).replace("\t", " ")
    plain = values.isascii() and values.isprintable() and _NAMES.fullmatch("".join(fields))
    if not (parts and plain and _OURS.isdisjoint(fields)):
        raise OutboundError("unreachable", "the URL or a header is not valid")
    if body is not None or method in ("POST", "PUT", "PATCH"):
        fields["content-length"] = str(len(body or b""))
    lines = "\r\n".join(map(": ".join, fields.items()))
    head = f"{method} {parts[3] or '/'} HTTP/1.1\r\nhost: {parts[2]}\r\n{lines}\r\n\r\n"
    return parts[1], head.encode() + (body or b"")


class Connection(asyncio.Protocol):
    """Carries one request at a time. Anything unexpected closes it, so no reply can reach another caller."""

    _transport: asyncio.Transport
    _timer: asyncio.TimerHandle
    _deadline: float

    def __init__(self, client: Http1Client, origin: str, habit: IdleHabit) -> None:
        self.reusable = True
        self.habit = habit
        self.idle_since = 0.0
        self._client, self._origin = client, origin
        self._loop = asyncio.get_running_loop()
        self._parser = httptools.HttpResponseParser(self)
        self._waiter: asyncio.Future[Reply] | None = None
        self._room = 0
        self._headers: dict[str, str] = {}
        self._body = bytearray()
        self._status = 0

    def ready(self) -> bool:
        # After a reset, the transport is closed one turn of the loop before we are told.
        return self.reusable and not self._transport.is_closing()

    def send(self, message: bytes, deadline: float) -> asyncio.Future[Reply]:
        self._waiter = waiter = self._loop.create_future()
        self._deadline, self._room, self._status = deadline, MAX_HEAD_BYTES, 0
        self._transport.write(message)
        return waiter

    def close(self, error: OutboundError | None = None) -> None:
        self.reusable = False
        if error and self._waiter and not self._waiter.done():
            self._waiter.set_exception(error)
        self._transport.abort()

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        self._transport = transport
        self._deadline = time.monotonic() + IDLE_SECONDS
        self._watch()

    def _watch(self) -> None:
        """One timer serves all of the connection's requests: it never sleeps past the nearest deadline."""
        left = self._deadline - time.monotonic()
        if left <= 0:
            self.close(OutboundError("timeout", "no whole reply came in time"))
        else:
            settings = self._client.settings
            self._timer = self._loop.call_later(max(0.001, min(left, settings.timeout / 10, 1)), self._watch)

    def data_received(self, data: bytes) -> None:
        self._room -= len(data)
        try:
            self._parser.feed_data(data)
        except (httptools.HttpParserError, httptools.HttpParserUpgrade):
            self.close(OutboundError("nonsense", "the reply is not valid HTTP/1.1"))
        if self._waiter and self._room < 0:
            self.close(OutboundError("nonsense", "the reply is too large"))

    def eof_received(self) -> None:
        if self.reusable and self.idle_since and self._waiter is None:
            now = time.monotonic()
            self.habit.closed_by_server(now - self.idle_since, now)
        self.reusable = False
        chunked = self._headers.get("transfer-encoding", "").lower().rstrip().endswith("chunked")
        if self._status >= 200 and not chunked and "content-length" not in self._headers:
            self.on_message_complete()  # such a body ends with the connection

    def connection_lost(self, error: Exception | None) -> None:
        self._timer.cancel()
        self.close(OutboundError("closed", "the connection closed before the reply had ended"))
        self._client.forget(self, self._origin)
        del self._parser  # it refers back to us

    # The parser calls these. An exception in one becomes its HttpParserError.

    def on_message_begin(self) -> None:
        if self._waiter is None:
            raise ValueError("nothing was asked")
        self._headers, self._body, self._status = {}, bytearray(), 0

    def on_header(self, name: bytes, value: bytes) -> None:
        if not self._status:  # trailers are left out
            text = value.decode() if value.isascii() else escape_header(value)
            self._headers[name.decode().lower()] = text.rstrip(" \t")

    def on_headers_complete(self) -> None:
        self._status = self._parser.get_status_code()
        if self._status >= 200:
            # Twice the body's limit bounds the framing of its chunks, and the trailers.
            self._room += 2 * self._client.settings.max_reply_bytes

    def on_body(self, chunk: bytes) -> None:
        self._body += chunk
        if len(self._body) > (limit := self._client.settings.max_reply_bytes):
            if self._client.drops_long_bodies:
                self._body.clear()
                self.on_message_complete()
            self.close(ReplyTooLarge(limit))

    def on_message_complete(self) -> None:
        if self._status < 200 or self._waiter is None:
            return
        waiter, self._waiter = self._waiter, None
        self.idle_since, idle_timeout = time.monotonic(), self._client.settings.idle_timeout
        self._deadline = self.idle_since + idle_timeout
        if "keep-alive" in self._headers:
            self.habit.announced(self._headers["keep-alive"])
        if not idle_timeout:
            self.reusable = False
        # A server that answered before reading everything would take the rest for the next request.
        if not self._parser.should_keep_alive() or self._transport.get_write_buffer_size():
            self.reusable = False
        if not waiter.done():
            waiter.set_result(Reply(self._status, headers=self._headers, body=bytes(self._body)))
        self._body.clear()
