"""The `http` backend: a reverse proxy to a NEF, or to the operator's own service."""

from collections.abc import Collection
from functools import lru_cache
from typing import Any, Literal
from urllib.parse import quote

import orjson
from pydantic import Field, field_validator

from nefgate.common.events import Events
from nefgate.common.messages import Call, Reply
from nefgate.common.problems import Problem
from nefgate.files.errors import SettingError
from nefgate.files.fields import BaseUrl
from nefgate.gateway.backends.circuit import GuardedTransport
from nefgate.gateway.backends.contract import Backend, BackendContext
from nefgate.gateway.backends.credentials import Credential, CredentialSettings
from nefgate.gateway.backends.redirects import MAX_REDIRECTS, next_url, origin
from nefgate.gateway.backends.upstreams import Upstream, Upstreams
from nefgate.gateway.outbound import Client, OutboundError
from nefgate.gateway.outbound.errors import ReplyTooLarge

events = Events(__name__)

IDEMPOTENT = frozenset({"GET", "PUT", "DELETE"})
MAX_ATTEMPTS = 3


class HttpOptions(CredentialSettings, GuardedTransport):
    url: tuple[BaseUrl, ...]
    """The upstream's URL, or a list of equal upstreams that share their state."""
    afs: dict[str, CredentialSettings] = Field({})
    """An AF's own `headers` or `oauth`, by its id, for a backend that tells callers apart by login."""
    other_afs: Literal["share", "refuse"] = "share"
    """Whether an AF that is not under `afs` uses the backend's own credential, or is refused."""
    redirects: tuple[BaseUrl, ...] = ()
    """Servers besides `url` to which a redirect is followed. They get the credential too."""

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
        self._origins = {origin(url) for url in (*options.url, *options.redirects)}
        self._credential = Credential(f"backend {context.name}", options, {})
        self._by_af = {af: self._credential_for(af, settings) for af, settings in options.afs.items()}
        members = [
            Upstream(context.name, number, url, options.failures, options.cooldown)
            for number, url in enumerate(options.url)
        ]
        self._upstreams = Upstreams(members, options.timeout)

    def _credential_for(self, af: str, settings: CredentialSettings) -> Credential:
        try:
            return Credential(f"backend {self.context.name}, for AF {af},", settings, self.options.headers)
        except SettingError as error:
            raise SettingError(str(error), "afs", af, *error.keys) from None

    def credential_of(self, af: str) -> Credential:
        if credential := self._by_af.get(af):
            return credential
        if self.options.other_afs == "share":
            return self._credential
        events.warning("backend %s has no credential for AF %s under `afs`", self.context.name, af)
        detail = "The gateway has no credential with which to call the network for you. Ask the operator."
        raise Problem(403, "NO_BACKEND_CREDENTIAL", detail)

    def is_own(self, url: str) -> bool:
        """Whether the URL is on a server that may be given the credential."""
        try:
            return origin(url) in self._origins
        except ValueError:
            return False

    async def handle(self, call: Call) -> Reply:
        credential = self.credential_of(call.af)
        sent = await credential.headers()
        reply = await self._try_upstreams(call, sent)
        # A token can be revoked before it expires. After a 401 nothing was done, so any call may be repeated.
        if reply.status == 401 and credential.tokens and credential.tokens.refused(sent["authorization"]):
            return await self._try_upstreams(call, await credential.headers())
        return reply

    async def _try_upstreams(self, call: Call, credential: dict[str, str]) -> Reply:
        headers = {
            **call.headers,
            **credential,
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
                reply = await self._send(call, upstream.url + target, headers, body)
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
        if failure is None:
            events.warning("backend %s is not being called: every upstream failed lately", self.context.name)
        raise (failure or OutboundError("unreachable", "every circuit is open")).problem()

    async def _send(self, call: Call, url: str, headers: dict[str, str], body: bytes | None) -> Reply:
        for _ in range(MAX_REDIRECTS + 1):
            reply = await self._client.request(call.method, url, headers, body)
            if not 300 < reply.status < 400 or not (moved := next_url(call, url, reply, self._origins)):
                break
            url = moved
        return reply

    def _note(self, upstream: Upstream, call: Call, error: OutboundError) -> None:
        events.warning("backend %s: %s: %s (%s)", self.context.name, upstream.url, error.kind, error)
        if isinstance(error, ReplyTooLarge):
            return  # the upstream is well
        upstream.circuit.failed(call.af, error)
        upstream.faltered(self.options.timeout if error.kind == "timeout" else 0)

    async def probe(self, url: str) -> Reply:
        """A GET of one upstream's own URL, with a credential that calls would carry."""
        shares = self.options.other_afs == "share"
        credential = self._credential if shares else next(iter(self._by_af.values()), self._credential)
        return await self._client.request("GET", f"{url}/", await credential.headers())

    def addresses(self) -> Collection[str]:
        return self.options.url + self.options.redirects

    def status(self) -> dict[str, Any]:
        upstreams = {upstream.url: upstream.healthy for upstream in self._upstreams.members}
        return {"healthy": any(upstreams.values()), "upstreams": upstreams}

    async def start(self) -> None:
        for upstream in self._upstreams.members:
            upstream.publish()

    async def stop(self) -> None:
        for credential in (self._credential, *self._by_af.values()):
            if credential.tokens:
                await credential.tokens.client.close()
        await self._client.close()


@lru_cache(maxsize=32768)
def _header_text(text: str) -> str:
    return quote(text, safe="@:/+=")
