"""One request on its way through the stages: `Incoming` from its arrival, `Exchange` once authorized."""

import time
from collections.abc import Awaitable, Callable, Collection, Sequence
from dataclasses import dataclass
from random import getrandbits
from typing import Any, Protocol

from starlette.types import Receive, Scope

from nefgate.common.messages import Reply
from nefgate.common.problems import Problem
from nefgate.gateway.catalogue.model import Operation
from nefgate.gateway.limits.memory import MemoryShare
from nefgate.gateway.limits.ticket import Ticket
from nefgate.gateway.outbound.trace_context import Trace
from nefgate.gateway.server.peer import Peer
from nefgate.gateway.server.proxies import Proxies
from nefgate.policies.decision import Decision
from nefgate.policies.model import Af, Policy
from nefgate.policies.request import Named, Request
from nefgate.policies.rules import Rule


@dataclass(frozen=True, slots=True)
class Caller:
    """Who proved their identity, and how."""

    invoker: str
    security_method: str
    """OAUTH, PKI or PSK."""
    certificate_bound: bool = False
    certificate: str | None = None
    """The thumbprint of the CAPIF certificate that is the credential, or that obtained the token."""


class Registered(Protocol):
    """An entry of the register, as far as the audit log needs it."""

    id: str
    af: str
    api: str

    def names(self) -> Collection[str]: ...


class Incoming:
    """A request as it arrived, and what the stages have found out about it.

    A request can end at any stage, and is recorded all the same. So each finding starts as None.
    """

    operation: Operation | None = None
    caller: Caller | None = None
    af: Af | None = None
    question: Request | None = None
    """What policy was asked."""
    decision: Decision | None = None
    """Policy's latest answer."""
    shadow_limits: tuple[str, ...] = ()
    """The limits in shadow mode that would have refused it."""
    resources: Sequence[Registered] = ()
    """The resource that it created or addressed, or those that it listed."""
    subscribers: Collection[str] = ()
    """The identifiers that were looked up for it, and those whose owners its answer named."""
    frozen: str | None = None
    """Why its resource is frozen, if that is why it was refused."""
    backend: str | None = None
    backend_seconds: float | None = None
    trace: Trace | None = None
    problem: Problem | None = None
    """Why the answer is an error, if it is one."""

    def __init__(self, scope: Scope, receive: Receive, policy: Policy, proxies: Proxies) -> None:
        self.scope = scope
        self.receive = receive
        self.policy = policy
        """Held for the whole request, so that a reload cannot answer half of it."""
        self.started = time.perf_counter()
        self.request_id = f"{getrandbits(96):024x}"  # for finding log lines; it is no secret
        self.method: str = scope.get("method", "GET")
        self.raw_path: str = scope["raw_path"].decode("latin-1").removeprefix(scope["root_path"])
        """Percent-encoded, without the path of `api_root`."""
        self.query: str = scope["query_string"].decode("latin-1")
        self.headers = _join(scope["headers"])
        self.peer: Peer = scope["state"]["peer"]
        self.source = proxies.source(scope["client"][0], self.headers)
        self.reply_headers: dict[str, str] = {}
        """Added to the answer, whatever it turns out to be."""


@dataclass(slots=True)
class Target:
    """What a request's path leads to. A route outside the catalogue adds its own steps."""

    operation: Operation
    params: dict[str, str]
    """The path's parameters, decoded once."""
    query: str = ""
    check_caller: "Callable[[Exchange], None] | None" = None
    """Runs once the AF is known, before any limit is used up."""
    check_body: "Callable[[Exchange], None] | None" = None
    """Runs once the body is parsed, before policy judges it."""
    forward: "Callable[[Exchange], Awaitable[Reply]] | None" = None
    """Runs in place of the API's backend."""
    answer: "Callable[[Exchange], Awaitable[Reply]] | None" = None
    """For a route that names no API and reaches no network. It runs in place of the stages after `limit`."""


class Exchange:
    """A request of a known AF, for an operation that it may use. Later stages rewrite it for the backend."""

    ticket: Ticket | None = None
    """What the limiter must be given back when the request ends. None if no limit applies."""
    memory: MemoryShare
    """Counts the bodies that the request holds, from `inspect` on."""
    document: Any = None
    """The body's JSON, once it is read."""
    media_type: str | None = None
    checked_body = b""
    """The body as policy judged it, before internal ids and our callback URLs go in."""
    rules_tried: tuple[Rule, ...] = ()
    """The deny rules that have already been held against a UE's other names."""
    resource: str | None = None
    """The backend-side path of the resource that the request created or addressed."""

    def __init__(self, incoming: Incoming, target: Target, caller: Caller, af: Af, question: Request) -> None:
        self.incoming = incoming
        self.method = incoming.method
        self.request_id = incoming.request_id
        self.operation = target.operation
        self.params = target.params
        self.query = target.query
        """Percent-encoded. A stage that rewrites a parameter replaces it."""
        self.caller = caller
        self.af = af
        self.question = question
        self.path = target.operation.path(target.params)
        """The path as the AF knows it, encoded again from what was matched."""
        self.backend_path = self.path
        """The same, with sealed ids opened."""
        self.named: list[Named] = []
        """Every UE, slice, callback and so on in the path, the query and the body."""
        self.identifiers: dict[str, str] = {}
        """The internal id of each external one that was looked up."""


def _join(pairs: list[tuple[bytes, bytes]]) -> dict[str, str]:
    """A repeated header becomes a list, so two credentials or media types can never pass as one."""
    headers: dict[str, str] = {}
    for raw_name, raw_value in pairs:
        name, value = raw_name.decode("latin-1"), raw_value.decode("latin-1")
        headers[name] = f"{headers[name]}, {value}" if name in headers else value
    return headers
