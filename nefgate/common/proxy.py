"""Reaching a server through an HTTP proxy.

Every connection is a CONNECT tunnel, also for plain HTTP. So the proxy goes to exactly the address that
we name, and TLS is verified here, from end to end.
"""

import asyncio
import base64
import re
import socket
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Annotated
from urllib.parse import unquote, urlsplit

from pydantic import AfterValidator, SecretStr

from nefgate.files.fields import Secret
from nefgate.files.hosts import is_loopback

MAX_HEAD_BYTES = 8192
_HOST = re.compile(r"[\w.:-]+", re.ASCII)
_STATUS = re.compile(rb"HTTP/1\.[01] (\d{3})\b")
_ADVICE = {
    403: ": it must allow CONNECT to this address and port",
    407: ": it wants the right user and password in the `proxy` URL",
}


class ProxyError(OSError):
    """No tunnel was opened, so nothing was sent. The text starts with "the proxy"."""


class Proxy:
    """The parts of a `proxy` setting. No error repeats the URL, which may hold a password."""

    def __init__(self, url: SecretStr) -> None:
        try:
            parts = urlsplit(url.get_secret_value())
            self.host, self.port = parts.hostname or "", parts.port or 80
        except ValueError:
            raise ValueError("its host or port is malformed; percent-encode / ? # in a password") from None
        if parts.scheme != "http" or not _HOST.fullmatch(self.host) or parts.path.strip("/") or parts.query:
            raise ValueError("should be http://[user:password@]host:port; TLS runs inside the tunnel")
        self._authorization = ""
        if parts.username:
            login = f"{unquote(parts.username)}:{unquote(parts.password or '')}".encode()
            self._authorization = f"Proxy-Authorization: Basic {base64.b64encode(login).decode()}\r\n"

    def carries(self, host: str) -> bool:
        """To a proxy on another machine, a loopback address would mean that machine."""
        return is_loopback(self.host) or not is_loopback(host)

    async def tunnel(self, host: str, port: int) -> socket.socket:
        """For `create_connection(sock=...)`. The caller sets the timeout."""
        loop = asyncio.get_running_loop()
        sock = await self._connect()
        try:
            await self.ask(host, port, partial(loop.sock_sendall, sock), partial(loop.sock_recv, sock))
        except BaseException:
            sock.close()
            raise
        return sock

    async def ask(
        self,
        host: str,
        port: int,
        send: Callable[[bytes], Awaitable[None]],
        receive: Callable[[int], Awaitable[bytes]],
    ) -> None:
        """Turn a connection to the proxy into one to the server."""
        if not _HOST.fullmatch(host):
            raise ProxyError("the proxy cannot be asked for such a host name")
        target = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
        await send(f"CONNECT {target} HTTP/1.1\r\nHost: {target}\r\n{self._authorization}\r\n".encode())
        head = b""
        while b"\r\n\r\n" not in head and len(head) < MAX_HEAD_BYTES and (more := await receive(4096)):
            head += more
        status = int(found[1]) if (found := _STATUS.match(head)) else None
        if status and status // 100 != 2:
            raise ProxyError(f"the proxy answered {status}{_ADVICE.get(status, '')}")
        # In HTTP and in TLS the client speaks first, so nothing may follow the head.
        if not status or head.find(b"\r\n\r\n") != len(head) - 4:
            raise ProxyError("the proxy gave no proper answer to CONNECT")

    async def _connect(self) -> socket.socket:
        try:
            _, writer = await asyncio.open_connection(self.host, self.port)
        except OSError as error:
            raise ProxyError(f"the proxy cannot be reached: {error.strerror or error}") from None
        try:
            sock: socket.socket = writer.get_extra_info("socket").dup()
        finally:
            writer.transport.abort()
        sock.setblocking(False)
        return sock


def _usable(url: SecretStr) -> SecretStr:
    Proxy(url)
    return url


ProxyUrl = Annotated[Secret, AfterValidator(_usable)]


def proxy_for(url: SecretStr | None, host: str) -> Proxy | None:
    """None for a direct connection. Ask for each connection: a URL from a file may have changed."""
    try:
        return proxy if url and (proxy := Proxy(url)).carries(host) else None
    except ValueError as error:
        raise ProxyError(f"the proxy's URL {error}") from None
