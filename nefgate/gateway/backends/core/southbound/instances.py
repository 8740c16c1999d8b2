"""The instances that an NRF lists for a service, and the order in which to try them."""

import hashlib
import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from nefgate.gateway.backends.core.southbound.addresses import offers
from nefgate.gateway.backends.core.southbound.needs import Needs
from nefgate.gateway.backends.core.southbound.ranges import infos_of
from nefgate.gateway.backends.core.values import Json, an_object, objects

MAX_INSTANCES = 256
LOWEST_PRIORITY = 65535
DEFAULT_CAPACITY = 100


@dataclass(frozen=True, slots=True)
class Instance:
    id: str
    root: str
    priority: int
    capacity: int
    sets: frozenset[str]
    """The NF sets that it belongs to. The members of a set share what they hold."""
    infos: list[Json] = field(repr=False)


def instances_in(result: Any, nf_type: str, service: str) -> list[Instance]:
    """From a `SearchResult`. A service's own priority and capacity override those of its profile."""
    return [
        Instance(
            str(profile.get("nfInstanceId")),
            root,
            _number(entry.get("priority", profile.get("priority")), LOWEST_PRIORITY),
            _number(entry.get("capacity", profile.get("capacity")), DEFAULT_CAPACITY),
            frozenset(map(str, sets))
            if isinstance(sets := profile.get("nfSetIdList"), list)
            else frozenset(),
            infos_of(profile, nf_type),
        )
        for profile in objects(an_object(result).get("nfInstances"))
        if profile.get("nfStatus") == "REGISTERED"
        for root, entry in offers(profile, service)
    ][:MAX_INSTANCES]


def ranked(instances: Iterable[Instance], needs: Needs) -> list[Instance]:
    """By priority, then by a draw that is weighted by capacity.

    The draw is a hash of the needs (rendezvous hashing). So subscribers spread by capacity, and every
    worker sends one subscriber's calls to the same instance.
    """
    subject = repr(sorted(needs.items()))

    def rank(instance: Instance) -> tuple[int, float]:
        digest = hashlib.blake2b(f"{instance.root} {subject}".encode(), digest_size=6).digest()
        draw = -math.log((int.from_bytes(digest) + 1) / 2**48)
        return instance.priority, draw / instance.capacity if instance.capacity else math.inf

    return sorted(instances, key=rank)


def _number(value: Any, default: int) -> int:
    return value if isinstance(value, int) and 0 <= value <= 65535 else default
