"""One request on its way through the stages."""

from __future__ import annotations

import time
from dataclasses import dataclass
from random import getrandbits
from typing import TYPE_CHECKING, Any

from starlette.types import Receive, Scope

if TYPE_CHECKING:
    from nefgate.common.problems import Problem
    from nefgate.gateway.catalogue.model import Operation
    from nefgate.gateway.records.tracing.spans import Trace
    from nefgate.gateway.runtime import Gateway
    from nefgate.gateway.server.peer import Peer
    from nefgate.policies.decide import Decision
    from nefgate.policies.model import Af, Policy
    from nefgate.policies.request import Named, Request


@dataclass(frozen=True, slots=True)
class Caller:
    """Who proved their identity, and how."""

    invoker: str
    security_method: str
    """OAUTH, PKI or PSK."""
    certificate_bound: bool = False


class Exchange:
    """Each stage fills in its own fields, in the order below. Reading one too early is an error."""

    # match
    operation: Operation
    params: dict[str, str]
    """The path's parameters, decoded once."""
    path: str
    """The path as the AF knows it, encoded again from what was matched."""

    # authenticate
    caller: Caller

    # authorize
    question: Request
    af: Af
    decision: Decision | None = None
    rules_tried: tuple[object, ...] = ()
    """The deny rules that have already been held against a UE's other names."""

    # limit
    ticket: Any = None
    """What the limiter must be given back when the request ends."""

    # inspect
    document: Any = None
    media_type: str | None = None
    named: list[Named]

    # translate
    backend_path: str
    identifiers: dict[str, str]

    # forward
    resource: str | None = None
    """The backend-side path of the resource that the request created or addressed."""
    backend_seconds: float | None = None
    trace: Trace | None = None

    # record
    problem: Problem | None = None
    """Why the answer is an error, if it is one."""

    def __init__(self, gateway: Gateway, scope: Scope, receive: Receive) -> None:
        self.gateway = gateway
        self.scope = scope
        self.receive = receive
        self.started = time.perf_counter()
        self.request_id = f"{getrandbits(96):024x}"  # for finding log lines; it is no secret
        # Held for the whole request, so that a reload cannot answer half of it.
        self.policy: Policy = gateway.policies.current
        self.method: str = scope.get("method", "GET")
        self.raw_path: str = scope["raw_path"].decode("latin-1").removeprefix(gateway.path_prefix)
        self.query: str = scope["query_string"].decode("latin-1")
        """Percent-encoded. A stage that rewrites a parameter replaces it."""
        self.headers = _join(scope["headers"])
        self.peer: Peer = scope["state"]["peer"]
        self.source: str = gateway.proxies.source(scope["client"][0], self.headers)
        self.named = []
        self.reply_headers: dict[str, str] = {}
        """Added to the answer, whatever it turns out to be."""


def _join(pairs: list[tuple[bytes, bytes]]) -> dict[str, str]:
    """A repeated header becomes a list, so two credentials or media types can never pass as one."""
    headers: dict[str, str] = {}
    for raw_name, raw_value in pairs:
        name, value = raw_name.decode("latin-1"), raw_value.decode("latin-1")
        headers[name] = f"{headers[name]}, {value}" if name in headers else value
    return headers
