"""Resource paths in one spelling, so that no other encoding of an id names a different entry."""

import re
from functools import lru_cache
from hashlib import sha256
from typing import NamedTuple
from urllib.parse import quote, unquote_to_bytes

from nefgate.gateway.catalogue.model import Api, Operation

_PLAIN = re.compile(r"[\w./~-]*", re.ASCII)
_LONGEST_SEGMENT = 200  # PostgreSQL cannot index a value of several kilobytes


class Level(NamedTuple):
    """A resource on a path: the one that it ends at, or one that holds that."""

    path: str
    key: str
    creator: Operation | None
    """The operation that creates such a resource, if the API has one."""
    outermost: bool
    """If not, it belongs to whoever holds the resource above it."""


def canonical(path: str) -> str:
    path = path.partition("?")[0].rstrip("/")
    if _PLAIN.fullmatch(path):
        return path
    return "/".join(quote(unquote_to_bytes(segment), safe="") for segment in path.split("/"))


def child(collection: str, identifier: str) -> str:
    return f"{collection}/{quote(identifier, safe='', errors='replace')}"


def key_of(operation: Operation, path: str) -> str:
    """A canonical path with `*` for its AF, so that one look-up finds every AF that holds this id."""
    segments = path.split("/")
    if operation.af_param:
        segments[af_position(operation)] = "*"
    if len(path) <= _LONGEST_SEGMENT:
        return "/".join(segments)
    return "/".join(
        each if len(each) <= _LONGEST_SEGMENT else sha256(each.encode()).hexdigest() for each in segments
    )


def keys_above(key: str) -> list[str]:
    """The keys that a resource which holds this one may have."""
    segments = key.split("/")
    # After the empty start come the API, its version, perhaps the AF, and then a collection and an id.
    shortest = 6 if "*" in segments else 5
    return ["/".join(segments[:length]) for length in range(shortest, len(segments))]


@lru_cache(maxsize=4096)
def af_position(operation: Operation) -> int:
    """The index of the AF's id in `path.split("/")`, after the empty start, the API and the version."""
    return 3 + operation.segments.index(f"{{{operation.af_param}}}")


def levels(operation: Operation, path: str) -> list[Level]:
    """The resources that a canonical path leads through, outermost first."""
    segments = path.split("/")
    found: list[Level] = []
    for length, creator in _resource_lengths(operation):
        start = "/".join(segments[: 3 + length])
        found.append(Level(start, key_of(operation, start), creator, outermost=not found))
    return found


@lru_cache(maxsize=4096)
def _resource_lengths(operation: Operation) -> tuple[tuple[int, Operation | None], ...]:
    found: list[tuple[int, Operation | None]] = []
    own_id = f"{{{operation.af_param}}}"
    for length, segment in enumerate(operation.segments, 1):
        creator = _creator(operation.api, operation.segments[:length])
        is_id = segment[0] == "{" and segment != own_id
        # Where the path names no AF, the first id needs an owner even if no operation creates it.
        if creator or (is_id and not found and not operation.af_param):
            found.append((length, creator))
    return tuple(found)


def _creator(api: Api, segments: tuple[str, ...]) -> Operation | None:
    for operation in api.operations:
        by_put = operation.method == "PUT" and operation.segments == segments
        by_post = (
            operation.method == "POST" and operation.segments == segments[:-1] and segments[-1][0] == "{"
        )
        if operation.creates and (by_put or by_post):
            return operation
    return None
