"""Requests to one authorization server, and finding its endpoints (OpenID Discovery, RFC 8414)."""

import asyncio
import math
import time
from typing import Any
from urllib.parse import urlsplit

import httpx
from authlib.oauth2 import rfc8414  # type: ignore[import-untyped]
from authlib.oidc import discovery  # type: ignore[import-untyped]

from nefgate.capif.keys import Key
from nefgate.capif.provider.transport import Answer, Unreachable, exchange
from nefgate.common.httpx_transport import make_transport
from nefgate.common.tls import client_context
from nefgate.files.hosts import is_loopback
from nefgate.files.text import printable
from nefgate.gateway.credentials.certificates import read_authorities
from nefgate.gateway.credentials.issuers import FETCH_TIMEOUT, FetchError
from nefgate.gateway.credentials.jwks import MAX_BYTES, read_jwks
from nefgate.gateway.credentials.settings import TokenSettings, web_url

_POOL = httpx.Limits(max_connections=None, max_keepalive_connections=8, keepalive_expiry=4)


class IssuerClient:
    """The constructor reads the CA file. Every failure to get an answer is a `FetchError`."""

    def __init__(self, settings: TokenSettings) -> None:
        self.settings = settings
        self._http = self._connect()
        self._retired: httpx.AsyncClient | None = None
        self._metadata: dict[str, Any] = {}
        self._discovered = -math.inf

    def _connect(self) -> httpx.AsyncClient:
        settings = self.settings
        context = client_context(read_authorities(settings.ca) if settings.ca else None)
        return httpx.AsyncClient(transport=make_transport(context, settings.proxy, _POOL), trust_env=False)

    async def reload(self) -> None:
        fresh = await asyncio.to_thread(self._connect)
        # The one in use may have requests in progress, so it is closed next time.
        older, self._retired, self._http = self._retired, self._http, fresh
        if older:
            await older.aclose()

    async def close(self) -> None:
        for client in filter(None, (self._retired, self._http)):
            await client.aclose()

    async def request(
        self, url: str, headers: dict[str, str] | None = None, form: str | None = None
    ) -> Answer:
        """A POST of `form`, or a GET."""
        headers = {"accept": "application/json", "user-agent": "nefgate", **(headers or {})}
        try:
            request = httpx.Request("POST" if form else "GET", url, headers=headers, content=form)
            return await exchange(self._http, request, FETCH_TIMEOUT, MAX_BYTES)
        except (Unreachable, httpx.InvalidURL) as error:
            raise FetchError(str(error)) from None

    async def keys(self) -> tuple[Key, ...]:
        return read_jwks(await self.request(self.settings.jwks_url or await self.endpoint("jwks_uri")))

    async def endpoint(self, name: str) -> str:
        """The URL that the issuer's metadata gives under this name."""
        if time.monotonic() - self._discovered >= self.settings.refresh_interval:
            self._metadata = await self._discover()
            self._discovered = time.monotonic()
        try:
            url = urlsplit(web_url(str(self._metadata[name])))
        except (KeyError, ValueError):
            raise FetchError(f"its metadata has no usable {name}") from None
        hosts = url.hostname, urlsplit(self.settings.issuer or "").hostname
        if not (
            url.scheme == "https" or self.settings.allow_http or all(is_loopback(h or "") for h in hosts)
        ):
            raise FetchError(f"the {name} in its metadata is not https, and `allow_http` is not set")
        return str(self._metadata[name])

    async def _discover(self) -> dict[str, Any]:
        issuer = self.settings.issuer or ""
        for standard in (discovery, rfc8414):
            answer = await self.request(standard.get_well_known_url(issuer.rstrip("/"), external=True))
            if answer.status == 200 and isinstance(metadata := answer.json(), dict):
                # RFC 8414 3.3: otherwise one tenant of a server could pass for another.
                if (named := metadata.get("issuer")) != issuer:
                    shown = printable(repr(named)[:200])
                    raise FetchError(f"its metadata names the issuer {shown}; `issuer` must be exactly that")
                return metadata
        raise FetchError(f"it has no metadata under /.well-known/ (the answer was {answer.status})")
