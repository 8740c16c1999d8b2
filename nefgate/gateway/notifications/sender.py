"""Delivery over HTTP, to no other address than one that the AF's policy permits.

A name is resolved here, once, and the connection goes to the address that was checked, with TLS
verified for the name. So a name that resolves differently a moment later gains nothing. That takes a
client which keeps address and name apart, with a pool for each pair: httpx's transport does.
"""

from __future__ import annotations

import asyncio
import socket
import ssl
import time
from collections.abc import Awaitable, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from importlib import import_module
from typing import TYPE_CHECKING
from urllib.parse import urljoin

from nefgate.common.bodies import read_reply
from nefgate.common.tls import configured_client_context
from nefgate.common.webhooks import signed_headers
from nefgate.gateway.notifications.results import MAX_ANSWER_BYTES, Result, of_status
from nefgate.gateway.notifications.settings import NotificationSettings
from nefgate.gateway.outbound import IDLE_SECONDS
from nefgate.policies.matching.callbacks import Callbacks, Url, read_url

if TYPE_CHECKING:
    import httpx

MAX_REDIRECTS = 5
MAX_ADDRESSES = 4
MAX_IDLE_POOLS = 256
CONNECT_SECONDS = 3
# A look-up cannot be interrupted, so one AF's slow DNS must not be able to occupy every thread.
LOOKUP_THREADS = 64

Resolve = Callable[[str, int], Awaitable[list[str]]]


@dataclass(slots=True)
class _Pool:
    transport: httpx.AsyncHTTPTransport
    users: int = 0
    used: float = 0.0


def tls_context(settings: NotificationSettings) -> ssl.SSLContext:
    return configured_client_context(settings.ca, settings.cert, settings.key, "notifications")


class Sender:
    def __init__(self, settings: NotificationSettings, resolve: Resolve | None = None) -> None:
        self._settings = settings
        self._resolve = resolve or self._look_up
        self._threads = ThreadPoolExecutor(LOOKUP_THREADS, "notification-dns")
        self._pools: dict[tuple[str, str, ssl.SSLContext | None], _Pool] = {}
        self._context: ssl.SSLContext | None = None
        self._loading = asyncio.Lock()

    async def send(
        self, policy: Callbacks, url: str, body: bytes, notification_id: str, keys: Sequence[bytes] = ()
    ) -> Result:
        """Each of `keys` signs it."""
        async with self._loading:
            if self._context is None:
                self._context = await asyncio.to_thread(self._load)
        import httpx

        headers = {
            "content-type": "application/json",
            "user-agent": "nefgate",
            "idempotency-key": notification_id,
            **signed_headers(keys, notification_id, body),
        }
        try:
            async with asyncio.timeout(self._settings.timeout):
                return await self._follow(policy, url, headers, body)
        except (TimeoutError, httpx.TimeoutException):
            return Result("retried", "the AF did not answer in time")
        except (socket.gaierror, UnicodeError):
            return Result("retried", "the destination's name does not resolve")
        except httpx.ConnectError as error:
            if str(error).startswith("the proxy"):
                return Result("retried", str(error))
            untrusted = "CERTIFICATE_VERIFY_FAILED" in str(error)
            return Result("retried", "the AF's certificate is not trusted" if untrusted else "cannot connect")
        except (httpx.TransportError, OSError):
            return Result("retried", "the connection failed")

    async def _follow(self, policy: Callbacks, url: str, headers: dict[str, str], body: bytes) -> Result:
        moved_to, permanent = None, True
        for hop in range(MAX_REDIRECTS + 1):
            what = "a redirect" if hop else "the destination"
            target = read_url(url)
            if target is None or not policy.permits(url):
                return Result("given_up", f"{what} is outside the AF's `callbacks`")
            resolved = [target.host] if target.numeric else await self._resolve(target.host, target.port)
            if not (addresses := [ip for ip in resolved if policy.permits_address(url, ip)][:MAX_ADDRESSES]):
                return Result("given_up", f"{what} resolves to no address that the AF's policy permits")
            response, content = await self._post_to_first(url, target, addresses, headers, body)
            if response.status_code not in (307, 308) or "location" not in response.headers:
                result = of_status(response.status_code, content)
                result.retry_after = _seconds(response.headers.get("retry-after", ""))
                result.moved_to = moved_to
                return result
            try:
                url = urljoin(url, response.headers["location"]).partition("#")[0]
            except ValueError:
                return Result("given_up", "a redirect is not a URL")
            if permanent := permanent and response.status_code == 308:
                moved_to = url
        return Result("given_up", f"more than {MAX_REDIRECTS} redirects")

    async def _post_to_first(
        self, url: str, target: Url, addresses: list[str], headers: dict[str, str], body: bytes
    ) -> tuple[httpx.Response, bytes]:
        import httpx

        for address in addresses[:-1]:
            try:
                return await self._post(url, target, address, headers, body)
            except (httpx.ConnectError, httpx.ConnectTimeout):
                continue
        return await self._post(url, target, addresses[-1], headers, body)

    async def _post(
        self, url: str, target: Url, address: str, headers: dict[str, str], body: bytes
    ) -> tuple[httpx.Response, bytes]:
        import httpx

        from nefgate.common.httpx_transport import make_transport

        key = (target.origin, address, self._context)
        if (pool := self._pools.get(key)) is None:
            limits = httpx.Limits(
                max_connections=None, max_keepalive_connections=8, keepalive_expiry=IDLE_SECONDS
            )
            assert self._context is not None
            transport = make_transport(self._context, self._settings.proxy, limits)
            pool = self._pools[key] = _Pool(transport)
        usual_port = ":443" if target.scheme == "https" else ":80"
        _, mark, query = url.partition("?")
        request = httpx.Request(
            "POST",
            httpx.URL(scheme=target.scheme, host=address, port=target.port),
            headers={"host": target.origin.partition("//")[2].removesuffix(usual_port), **headers},
            content=body,
            extensions={
                "target": f"{target.path}{mark}{query}".encode(),  # as it was checked, not normalised
                "sni_hostname": target.host,
                "timeout": {"connect": CONNECT_SECONDS},
            },
        )
        pool.users += 1
        try:
            response = await pool.transport.handle_async_request(request)
            try:
                content = await read_reply(response.aiter_raw(), MAX_ANSWER_BYTES) or b""
            finally:
                await response.aclose()
            return response, content
        finally:
            pool.users -= 1
            pool.used = time.monotonic()
            if len(self._pools) > MAX_IDLE_POOLS and not pool.users:
                await self._pools.pop(key).transport.aclose()

    async def close_idle(self, seconds: float = IDLE_SECONDS) -> None:
        long_ago = time.monotonic() - seconds
        idle = [key for key, pool in self._pools.items() if not pool.users and pool.used <= long_ago]
        for pool in [self._pools.pop(key) for key in idle]:
            await pool.transport.aclose()

    async def reload(self) -> None:
        self._context = await asyncio.to_thread(self._load)

    async def close(self) -> None:
        await self.close_idle(0)
        self._threads.shutdown(wait=False, cancel_futures=True)

    def _load(self) -> ssl.SSLContext:
        """Slow, and not needed by a gateway that never notifies."""
        for module in ("httpx", "nefgate.common.httpx_transport"):
            import_module(module)
        return tls_context(self._settings)

    async def _look_up(self, host: str, port: int) -> list[str]:
        found = await asyncio.get_running_loop().run_in_executor(
            self._threads, socket.getaddrinfo, host, port, 0, socket.SOCK_STREAM
        )
        return list(dict.fromkeys(str(entry[4][0]) for entry in found))


def _seconds(retry_after: str) -> float:
    try:
        if retry_after.isdecimal():
            return float(retry_after)
        return parsedate_to_datetime(retry_after).timestamp() - time.time()
    except (ValueError, OverflowError):
        return 0.0
