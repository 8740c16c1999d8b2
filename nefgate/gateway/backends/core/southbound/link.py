"""One kind of network function as an HTTP peer: JSON in and out, measured, with its health."""

import logging
import math
import re
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

import orjson
from prometheus_client import Counter, Histogram

from nefgate.common.cache import BoundedCache
from nefgate.common.events import Events
from nefgate.common.messages import Reply
from nefgate.files.errors import SettingError
from nefgate.gateway.backends.circuit import Circuit
from nefgate.gateway.backends.core.dialects import DIALECTS, Dialect
from nefgate.gateway.backends.core.settings import Peer, Scp
from nefgate.gateway.backends.core.southbound.addresses import origin
from nefgate.gateway.backends.core.southbound.errors import (
    SouthboundError,
    cause_of,
    retry_after,
    unavailable,
)
from nefgate.gateway.backends.core.southbound.scp import TARGET
from nefgate.gateway.outbound import Client, OutboundError
from nefgate.gateway.outbound.trace_context import carried

log = logging.getLogger(__name__)
events = Events(__name__)

JSON = "application/json"
MERGE_PATCH = "application/merge-patch+json"
JSON_PATCH = "application/json-patch+json"
_PLAIN_CAUSE = re.compile("[A-Z_]{1,60}")
MAX_CIRCUITS = 256
MAX_WAIT_SECONDS = 300
"""A longer `Retry-After` is cut to this, so that one wrong answer cannot shut a function out for hours."""
_AF = ContextVar("the AF that the core is called for", default="")  # background work counts as one more

CALLS = Counter(
    "nefgate_southbound_requests_total",
    "Calls to functions of the 5G core, by the class of their status or the way they failed.",
    ["function", "outcome"],
)
SECONDS = Histogram(
    "nefgate_southbound_request_duration_seconds",
    "How long functions of the 5G core took to answer.",
    ["function"],
)


@contextmanager
def on_behalf_of(af: str) -> Iterator[None]:
    token = _AF.set(af)
    try:
        yield
    finally:
        _AF.reset(token)


def dialect_named_in(reply: Reply) -> str | None:
    """The dialect of a core that gives its name in the `Server` header, as Open5GS does."""
    product = reply.headers.get("server", "").partition(" ")[0].lower()
    return product if product in DIALECTS else None


class NfClient:
    def __init__(self, name: str, peer: Peer, dialect: Dialect, scp: Scp | None = None) -> None:
        self.name = name
        self.healthy = True
        self.dialect = dialect
        self.requester_type = dialect.requester_type
        self.scp_url = None
        self.section = name
        """The key of the settings with which we connect: the SCP's, if calls go through it."""
        if scp and not peer.direct:
            self.scp_url, self.section = scp.url, "scp"
            peer = scp.model_copy(update={"redirects": scp.redirects + peer.redirects})
        self.peer = peer
        self._circuits: BoundedCache[str, Circuit] = BoundedCache(MAX_CIRCUITS)
        self._busy_until: BoundedCache[str | None, float] = BoundedCache(MAX_CIRCUITS)
        cleartext = peer.protocol
        if cleartext == "auto":
            cleartext = "http1" if self.section in dialect.http1_functions else "h2c"
        # A discovered address may have either scheme. Clients are made on first use.
        self._transports = {
            "http": peer.model_copy(update={"protocol": cleartext}),
            "https": peer.model_copy(update={"protocol": "http1" if peer.protocol == "http1" else "auto"}),
        }
        self._clients: dict[str, Client] = {}
        if peer.ca or peer.cert:
            try:
                self._client("https")
            except SettingError as error:
                raise SettingError(str(error), self.section, *error.keys) from None

    def _client(self, scheme: str) -> Client:
        if scheme not in self._clients:
            self._clients[scheme] = Client(self._transports[scheme])
        return self._clients[scheme]

    def _circuit(self, server: str) -> Circuit:
        """Each instance has its own: a core may have many PCFs, and one that is down must spare the rest."""
        if (circuit := self._circuits.get(server)) is None:
            self._circuits.put(server, circuit := Circuit(self.peer.failures, self.peer.cooldown))
        return circuit

    def seconds_to_wait(self, root: str | None) -> int:
        """What is left of this instance's last `Retry-After`."""
        until = self._busy_until.get(root)
        return math.ceil(until - time.monotonic()) if until else 0

    async def send(self, method: str, url: str, body: Any = None) -> Reply:
        """To a URL that the function gave us."""
        root = origin(url)
        return await self.send_to(root, method, url.removeprefix(root), body, JSON, {}, self.scp_url)

    async def send_to(
        self,
        root: str | None,
        method: str,
        path: str,
        body: Any,
        media_type: str,
        headers: Mapping[str, str],
        scp: str | None,
    ) -> Reply:
        """Any answer is returned, with `document` set if its body is JSON, whatever its label."""
        if seconds := self.seconds_to_wait(root):
            CALLS.labels(self.name, "held_back").inc()
            raise SouthboundError(unavailable(str(seconds)), maybe_applied=False)
        url = f"{scp or root}{path}"
        circuit, af = self._circuit(origin(root or url)), _AF.get()
        if not circuit.admits(af, time.monotonic()):
            CALLS.labels(self.name, "circuit_open").inc()
            raise SouthboundError(unavailable(), maybe_applied=False)
        sent = {"accept": f"{JSON}, application/problem+json", **carried(), **headers}
        if scp:
            # An SCP may take the requester's type from here, and not from the discovery headers.
            sent["user-agent"] = f"{self.requester_type}-nefgate"
            if root:
                sent[TARGET] = root
        if body is not None:
            sent["content-type"] = media_type
            body = body if isinstance(body, bytes) else orjson.dumps(body)
        client = self._client("https" if url.startswith("https:") else "http")
        started = time.perf_counter()
        try:
            reply = await client.request(method, url, sent, body)
        except OutboundError as error:
            circuit.failed(af, error)
            CALLS.labels(self.name, error.kind).inc()
            self._note(False, f"cannot be used: {error}")
            raise SouthboundError(error.problem(), maybe_applied=error.sent, reason=str(error)) from None
        circuit.succeeded(af)
        SECONDS.labels(self.name).observe(time.perf_counter() - started)
        CALLS.labels(self.name, f"{min(reply.status // 100, 5)}xx").inc()
        self._note(True, "answers again")
        if (seems := dialect_named_in(reply)) and DIALECTS[seems] is not self.dialect:
            events.warning("the %s says that it is another core: set `dialect: %s`", self.name.upper(), seems)
        if root and reply.status in (429, 503) and (wait := retry_after(reply)):
            until = time.monotonic() + min(wait, MAX_WAIT_SECONDS)
            self._busy_until.put(root, until, until)
        with suppress(orjson.JSONDecodeError):
            reply.document = orjson.loads(reply.body)
        return reply

    def log_refusal(self, method: str, reply: Reply) -> None:
        cause = cause_of(reply.document) or ""
        level = logging.INFO if reply.status in (403, 404) else logging.WARNING
        shown = cause if _PLAIN_CAUSE.fullmatch(cause) else "(no cause)"
        log.log(level, "the %s answered a %s with %d %s", self.name.upper(), method, reply.status, shown)

    def _note(self, healthy: bool, news: str) -> None:
        if healthy != self.healthy:
            self.healthy = healthy
            log.warning("the %s %s", self.name.upper(), news)

    async def close(self) -> None:
        for client in self._clients.values():
            await client.close()
