"""One kind of network function as an HTTP peer: JSON in and out, measured, with its health."""

import logging
import re
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

import orjson
from prometheus_client import Counter, Histogram

from nefgate.common.messages import Reply
from nefgate.files.errors import SettingError
from nefgate.gateway.backends.circuit import Circuit
from nefgate.gateway.backends.core.dialects import Dialect
from nefgate.gateway.backends.core.settings import Peer
from nefgate.gateway.backends.core.southbound.errors import SouthboundError, cause_of, unavailable
from nefgate.gateway.outbound import Client, OutboundError
from nefgate.gateway.outbound.trace_context import carried

log = logging.getLogger(__name__)

JSON = "application/json"
MERGE_PATCH = "application/merge-patch+json"
JSON_PATCH = "application/json-patch+json"
_PLAIN_CAUSE = re.compile("[A-Z_]{1,60}")
MAX_CIRCUITS = 256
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


class NfClient:
    def __init__(self, name: str, peer: Peer, dialect: Dialect) -> None:
        self.name = name
        self.healthy = True
        self._peer = peer
        self._circuits: dict[str, Circuit] = {}
        cleartext = peer.protocol
        if cleartext == "auto":
            cleartext = "http1" if name in dialect.http1_functions else "h2c"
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
                raise SettingError(str(error), name, *error.keys) from None

    def _client(self, scheme: str) -> Client:
        if scheme not in self._clients:
            self._clients[scheme] = Client(self._transports[scheme])
        return self._clients[scheme]

    def _circuit(self, url: str) -> Circuit:
        """Each instance has its own: a core may have many PCFs, and one that is down must spare the rest."""
        origin = "/".join(url.split("/", 3)[:3])
        if origin not in self._circuits:
            if len(self._circuits) >= MAX_CIRCUITS:
                del self._circuits[next(iter(self._circuits))]
            self._circuits[origin] = Circuit(self._peer.failures, self._peer.cooldown)
        return self._circuits[origin]

    async def send(
        self, method: str, url: str, body: Any = None, media_type: str = JSON, headers: Mapping[str, str] = {}
    ) -> Reply:
        """Any answer is returned, with `document` set if its body is JSON, whatever its label."""
        circuit, af = self._circuit(url), _AF.get()
        if not circuit.admits(af, time.monotonic()):
            CALLS.labels(self.name, "circuit_open").inc()
            raise SouthboundError(unavailable(), maybe_applied=False)
        sent = {"accept": f"{JSON}, application/problem+json", **carried(), **headers}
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
            raise SouthboundError(error.problem(), maybe_applied=error.sent) from None
        circuit.succeeded(af)
        SECONDS.labels(self.name).observe(time.perf_counter() - started)
        CALLS.labels(self.name, f"{min(reply.status // 100, 5)}xx").inc()
        self._note(True, "answers again")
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
