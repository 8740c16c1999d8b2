"""W3C trace context: the ids of a request, and passing them on to the calls made on its behalf."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

_HEADERS: ContextVar[Mapping[str, str] | None] = ContextVar("trace headers", default=None)
TRACEPARENT = re.compile(r"00-(?!0{32})([0-9a-f]{32})-(?!0{16})[0-9a-f]{16}-[0-9a-f]{2}")


@dataclass(slots=True)
class Trace:
    """The ids of one request, in hex."""

    sampled: bool
    trace_id: str = ""
    parent_id: str = ""
    backend_id: str = ""
    backend_started: float = 0.0


@contextmanager
def carrying(headers: Mapping[str, str]) -> Iterator[None]:
    """Within this block, and in the tasks that it starts, `carried` gives the context of these headers."""
    token = _HEADERS.set({name: headers[name] for name in ("traceparent", "tracestate") if name in headers})
    try:
        yield
    finally:
        _HEADERS.reset(token)


def carried() -> Mapping[str, str]:
    return _HEADERS.get() or {}
