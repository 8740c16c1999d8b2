"""Delivery over a WebSocket that the AF opens on the public port.

The worker that has the socket claims the lanes that wait for it, so it does not matter which worker
or node stored a notification.
"""

import asyncio
from collections import Counter
from collections.abc import Awaitable, Callable
from contextlib import suppress

from starlette.types import Receive, Send

from nefgate.common.problems import Problem
from nefgate.gateway.notifications import frames
from nefgate.gateway.notifications.callbacks import SocketUrls
from nefgate.gateway.notifications.metrics import SOCKETS
from nefgate.gateway.notifications.queue import Notification
from nefgate.gateway.notifications.results import MAX_ANSWER_BYTES, Result, of_status

RECHECK_SECONDS = 1
MAX_SOCKETS = 1000
MAX_SOCKETS_PER_AF = 100
# Close codes of RFC 6455.
NORMAL, PROTOCOL_ERROR, POLICY_VIOLATION, TRY_AGAIN_LATER = 1000, 1002, 1008, 1013

Admit = Callable[[], Awaitable[None]]
"""Raises a `Problem` if the socket's AF or credential is no longer accepted."""


class Socket:
    def __init__(self, receive: Receive, send: Send, admit: Admit, timeout: float) -> None:
        self._receive = receive
        self._send = send
        self._admit = admit
        self._timeout = timeout
        self._unanswered: dict[int, asyncio.Future[Result]] = {}
        self._ended = asyncio.Event()
        self._farewell = (NORMAL, "")

    async def serve(self) -> None:
        tasks = [asyncio.create_task(self._listen()), asyncio.create_task(self._watch())]
        try:
            await self._ended.wait()
            code, reason = self._farewell
            with suppress(OSError, RuntimeError):  # the AF has closed it already
                async with asyncio.timeout(self._timeout):
                    await self._send({"type": "websocket.close", "code": code, "reason": reason})
        finally:
            self.end(NORMAL, "")
            for task in tasks:
                task.cancel()

    def end(self, code: int, reason: str) -> None:
        if not self._ended.is_set():
            self._farewell = (code, reason)
            self._ended.set()
        for answer in self._unanswered.values():
            if not answer.done():
                answer.set_result(Result("retried", "the WebSocket closed"))

    async def send(self, notification: Notification) -> Result:
        await self._recheck()
        if self._ended.is_set():
            return Result("retried", "the WebSocket closed")
        number = notification.position % 2**32  # the same on a resend, so that the AF can tell
        answer = self._unanswered[number] = asyncio.Future[Result]()
        try:
            async with asyncio.timeout(self._timeout):
                await self._send(
                    {"type": "websocket.send", "bytes": frames.encode(number, notification.body)}
                )
                return await answer
        except TimeoutError:
            return Result("retried", "the AF did not acknowledge in time")
        except (OSError, RuntimeError):
            return Result("retried", "the WebSocket closed")
        finally:
            del self._unanswered[number]

    async def _listen(self) -> None:
        while (message := await self._receive())["type"] == "websocket.receive":
            decoded = frames.decode(message.get("bytes") or (message.get("text") or "").encode())
            if decoded is None:
                self.end(PROTOCOL_ERROR, "Answer with the 3GPP-WS-Notif-Seq line, then a status line.")
                return
            number, status, body = decoded
            if (answer := self._unanswered.get(number)) and not answer.done():
                answer.set_result(of_status(status, body if len(body) <= MAX_ANSWER_BYTES else b""))
        self.end(NORMAL, "")

    async def _watch(self) -> None:
        while not self._ended.is_set():
            await asyncio.sleep(RECHECK_SECONDS)
            await self._recheck()

    async def _recheck(self) -> None:
        """The credential and the policy must hold for as long as the socket is open."""
        try:
            await self._admit()
        except Problem as problem:
            self.end(TRY_AGAIN_LATER if problem.status >= 500 else POLICY_VIOLATION, problem.cause)
        except Exception:
            self.end(TRY_AGAIN_LATER, "INTERNAL_ERROR")  # a check that breaks has not passed
            raise


class Sockets:
    def __init__(self, urls: SocketUrls, wake: Callable[[], None], timeout: float) -> None:
        self.open: dict[str, Socket] = {}
        self.urls = urls
        self._timeout = timeout
        self._wake = wake
        self._count: Counter[str] = Counter()

    async def serve(self, name: str, af: str, receive: Receive, send: Send, admit: Admit) -> None:
        """Accept the WebSocket, and deliver over it until it closes."""
        if self._count[af] >= MAX_SOCKETS_PER_AF or self._count.total() >= MAX_SOCKETS:
            detail = (
                "Too many WebSockets are open. Share one between subscriptions by giving its `websocketUri`."
            )
            raise Problem(429, "TOO_MANY_WEBSOCKETS", detail)
        socket = Socket(receive, send, admit, self._timeout)
        self._count[af] += 1
        SOCKETS.inc()
        try:
            await receive()
            await send({"type": "websocket.accept"})
            if earlier := self.open.get(name):
                earlier.end(NORMAL, "A newer connection has taken over.")
            self.open[name] = socket
            self._wake()
            await socket.serve()
        finally:
            if self.open.get(name) is socket:
                del self.open[name]
            self._count -= Counter([af])
            SOCKETS.dec()
