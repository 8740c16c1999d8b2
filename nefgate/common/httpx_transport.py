"""httpx's connections, made directly or through our own proxy tunnel.

httpx's tunnel would verify TLS for the address that it dialled, and not for the name that we give.
"""

import ssl
from functools import partial
from typing import Any

import httpcore
import httpx
from pydantic import SecretStr

from nefgate.common.proxy import ProxyError, proxy_for


def make_transport(
    context: ssl.SSLContext, proxy: SecretStr | None, limits: httpx.Limits
) -> httpx.AsyncHTTPTransport:
    transport = httpx.AsyncHTTPTransport(verify=context, trust_env=False, limits=limits)
    if proxy:
        # httpx has no parameter for a network backend.
        transport._pool = httpcore.AsyncConnectionPool(
            context,
            max_connections=limits.max_connections,
            max_keepalive_connections=limits.max_keepalive_connections,
            keepalive_expiry=limits.keepalive_expiry,
            network_backend=_Tunnels(proxy),
        )
    return transport


class _Tunnels(httpcore.AsyncNetworkBackend):
    def __init__(self, proxy: SecretStr) -> None:
        self._proxy = proxy
        self._direct: Any = httpcore.AnyIOBackend()

    async def connect_tcp(
        self, host: str, port: int, timeout: float | None = None, *_: Any, **__: Any
    ) -> Any:
        stream = None
        try:
            if proxy := proxy_for(self._proxy, host):
                stream = await self._direct.connect_tcp(proxy.host, proxy.port, timeout)
                await proxy.ask(host, port, stream.write, partial(stream.read, timeout=timeout))
                tunnel, stream = stream, None
                return tunnel
        except ProxyError as error:
            raise httpcore.ConnectError(str(error)) from None
        except httpcore.TimeoutException:
            raise httpcore.ConnectError("the proxy did not answer in time") from None
        except httpcore.NetworkError as error:
            raise httpcore.ConnectError(f"the proxy cannot be reached: {error}") from None
        finally:
            if stream:
                await stream.aclose()
        return await self._direct.connect_tcp(host, port, timeout)
