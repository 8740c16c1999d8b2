"""What a backend receives and what it returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import orjson

from nefgate.common.problems import Problem


@dataclass(slots=True)
class Call:
    """A request that has passed every check."""

    api: str
    """The API's name, such as `3gpp-traffic-influence`."""
    operation: str
    """The operation's name in the catalogue."""
    method: str
    path: str
    """Percent-encoded, starting with the API's name."""
    params: Mapping[str, str]
    """The path's parameters, decoded."""
    query: str
    """Percent-encoded, without the question mark."""
    headers: Mapping[str, str]
    """The AF's end-to-end headers in lower case, without credentials."""
    document: Any
    """The JSON body as checked and translated, or None."""
    af: str
    invoker: str
    request_id: str
    identifiers: dict[str, str]
    """The SUPI or internal group id of each GPSI or `extgroupid-` that was looked up. A backend that finds
    the subscriber behind a name or a UE address adds it, so that later deny rules reach the resource."""


@dataclass(slots=True)
class Reply:
    """An answer. Give JSON as `document`, or bytes as `body` with their content type."""

    status: int
    document: Any = None
    headers: dict[str, str] = field(default_factory=dict)
    """Names in lower case."""
    body: bytes = b""
    own_problem: Problem | None = None
    """Set by the gateway when the backend raised this refusal, as opposed to relaying one."""

    @classmethod
    def from_problem(cls, problem: Problem) -> Reply:
        headers = {"content-type": "application/problem+json", **problem.headers}
        return cls(problem.status, headers=headers, body=orjson.dumps(problem.document()))

    def content(self) -> bytes:
        return self.body if self.document is None else orjson.dumps(self.document)
