"""A request as spans. Path, query, body and source address stay out: each can name a subscriber."""

import os
import random
import time
from collections.abc import Iterator
from dataclasses import dataclass
from http import HTTPMethod

from nefgate.gateway.exchange import Incoming
from nefgate.gateway.outbound.trace_context import TRACEPARENT, Trace
from nefgate.gateway.records.tracing.settings import TracingSettings


@dataclass(slots=True)
class Span:
    trace_id: str
    span_id: str
    parent_id: str
    name: str
    server: bool
    start_ns: int
    end_ns: int
    attributes: dict[str, str | int]
    failed: bool


def begin(incoming: Incoming, settings: TracingSettings) -> Trace:
    header = incoming.headers.get("traceparent", "")
    parent = header.split("-") if TRACEPARENT.fullmatch(header) else None
    if parent and settings.follow_caller:
        sampled = bool(int(parent[3], 16) & 1)
    else:
        sampled = random.random() < settings.sample_ratio
    if not sampled:
        return Trace(False)
    return Trace(True, parent[1], parent[2]) if parent else Trace(True, os.urandom(16).hex())


def finish(incoming: Incoming, trace: Trace, status: int, seconds: float) -> Iterator[Span]:
    """The gateway's span, and within it the backend call's."""
    operation, af = incoming.operation, incoming.af
    known = incoming.method in HTTPMethod.__members__
    name = incoming.method if known else "HTTP"
    attributes: dict[str, str | int] = {
        "http.request.method": incoming.method if known else "_OTHER",
        "http.response.status_code": status,
        "nefgate.request_id": incoming.request_id,
    }
    if operation:
        route = operation.api.root + operation.template
        name = f"{name} {route}"
        attributes |= {
            "http.route": route,
            "nefgate.api": operation.api.name,
            "nefgate.operation": operation.name,
        }
    if af:
        attributes["nefgate.af"] = af.id
    if incoming.problem:
        attributes["nefgate.cause"] = incoming.problem.cause
    end = time.time_ns()
    start = end - int(seconds * 1e9)
    ours, failed = os.urandom(8).hex(), status >= 500
    yield Span(trace.trace_id, ours, trace.parent_id, name, True, start, end, attributes, failed)
    if incoming.backend and trace.backend_id and incoming.backend_seconds is not None:
        start += int((trace.backend_started - incoming.started) * 1e9)
        end = start + int(incoming.backend_seconds * 1e9)
        attributes = {"nefgate.backend": incoming.backend}
        yield Span(trace.trace_id, trace.backend_id, ours, "forward", False, start, end, attributes, failed)
