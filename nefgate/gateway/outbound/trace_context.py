"""Trace context for a backend that makes several calls on behalf of one request."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

_HEADERS: ContextVar[Mapping[str, str] | None] = ContextVar("trace headers", default=None)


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
