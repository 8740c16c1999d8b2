"""The `http` backend: a reverse proxy to a NEF, or to the operator's own service."""

import asyncio
import logging
from collections.abc import Collection, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any
from urllib.parse import quote

import orjson
from pydantic import Field, field_validator

from nefgate.common.background import Background
from nefgate.common.messages import Call, Reply
from nefgate.files.fields import BaseUrl, Secret
from nefgate.gateway.backends.circuit import GuardedTransport
from nefgate.gateway.backends.contract import Backend, BackendContext
from nefgate.gateway.backends.upstreams import Upstream, Upstreams
from nefgate.gateway.outbound import Client, OutboundError

log = logging.getLogger(__name__)

IDEMPOTENT = frozenset({"GET", "PUT", "DELETE"})
MAX_ATTEMPTS = 3


class HttpOptions(GuardedTransport):
    url: tuple[BaseUrl, ...]
    """The upstream's URL, or a list of equal upstreams that share their state."""
    headers: dict[str, Secret] = Field({})
    """Headers to add to every request, such as the gateway's own `Authorization`."""

    @field_validator("url", mode="before")
    @classmethod
    def _one_or_more(cls, url: Any) -> Any:
        if not url:
            raise ValueError("give at least one URL")
        return [url] if isinstance(url, str) else url


class HttpBackend(Backend):
    Options = HttpOptions
    options: HttpOptions

    def __init__(self, options: HttpOptions, context: BackendContext) -> None:
        super().__init__(options, context)
        self._client = Client(options)
        self._retiring = Background()
        self._headers = {name.lower(): value.get_secret_value() for name, value in options.headers.items()}
        members = [
            Upstream(context.name, number, url, options.failures, options.cooldown)
            for number, url in enumerate(options.url)
        ]
        self._upstreams = Upstreams(members, options.timeout)

    async def handle(self, call: Call) -> Reply:
        headers = {
            **call.headers,
            **self._headers,
            "x-nefgate-af": _header_text(call.af),
            "x-nefgate-invoker": _header_text(call.invoker),
            "x-request-id": call.request_id,
        }
        body = None if call.document is None else orjson.dumps(call.document)
        target = f"{call.path}?{call.query}" if call.query else call.path
        tried: list[Upstream] = []
        failure = None
        while len(tried) < MAX_ATTEMPTS and (upstream := self._upstreams.choose(call.af, tried)):
            if upstream in tried and not (failure and failure.kind == "closed"):
                break
            tried.append(upstream)
            try:
                reply = await self._client.request(call.method, upstream.url + target, headers, body)
            except OutboundError as error:
                self._note(upstream, call, error)
                if error.sent or failure is None:  # once it may have arrived, the AF must hear so
                    failure = error
                if not error.sent or (error.kind == "closed" and call.method in IDEMPOTENT):
                    continue
                break
            if reply.status in (502, 503, 504):
                upstream.faltered()
            else:
                upstream.succeeded(call.af)
            return reply
        raise (failure or OutboundError("unreachable", "every circuit is open")).problem()

    def _note(self, upstream: Upstream, call: Call, error: OutboundError) -> None:
        if upstream.healthy:
            log.warning("backend %s: %s: %s (%s)", self.context.name, upstream.url, error.kind, error)
        upstream.circuit.failed(call.af, error)
        upstream.faltered(self.options.timeout if error.kind == "timeout" else 0)

    def addresses(self) -> Collection[str]:
        return self.options.url

    def status(self) -> dict[str, Any]:
        upstreams = {upstream.url: upstream.healthy for upstream in self._upstreams.members}
        return {"healthy": any(upstreams.values()), "upstreams": upstreams}

    def watched(self) -> Sequence[Path]:
        return self.options.files()

    async def reload(self) -> None:
        if self.watched():
            old, self._client = self._client, await asyncio.to_thread(Client, self.options)
            self._retiring.spawn(self._retire(old))

    async def _retire(self, client: Client) -> None:
        await asyncio.sleep(self.options.timeout)  # requests in progress end first
        await client.close()

    async def start(self) -> None:
        for upstream in self._upstreams.members:
            upstream.publish()

    async def stop(self) -> None:
        await self._retiring.stop()
        await self._client.close()


@lru_cache(maxsize=32768)
def _header_text(text: str) -> str:
    return quote(text, safe="@:/+=")
