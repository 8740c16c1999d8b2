"""The traffic of an influence request, in parts that each have their own routes.

Most requests have one part. Release 19's `trafficDataSets` has several, and Release 18's PCF and UDR have
no such member. Each set becomes a media component, or a document of influence data, of its own.
"""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from nefgate.common.problems import Problem
from nefgate.gateway.backends.core.procedures.members import refuse, unsupported
from nefgate.gateway.backends.core.values import Json, pick, pointer

MAX_SETS = 16
FILTERS = ("trafficFilters", "ethTrafficFilters")


@dataclass(frozen=True, slots=True)
class TrafficSet:
    members: Json
    """Its filters or application id, and `trafficRoutes`."""
    name: str | None = None
    """None for the request's own members."""

    @property
    def suffix(self) -> str:
        """For the id of its document in the UDR, which must hold none of the AF's text."""
        return "" if self.name is None else "-" + hashlib.sha256(self.name.encode()).hexdigest()[:16]

    @contextmanager
    def located(self) -> Iterator[None]:
        """A refusal of one of `members` then points at its place in the request."""
        try:
            yield
        except Problem as problem:
            if self.name is None:
                raise
            place = pointer("trafficDataSets", self.name)
            faults = [(place + where, reason) for where, reason in problem.invalid]
            raise Problem(problem.status, problem.cause, problem.detail, invalid=faults) from None


def traffic_sets(document: Json) -> list[TrafficSet]:
    if "trafficDataSets" not in document:
        return [TrafficSet(pick(document, "afAppId", *FILTERS, "trafficRoutes"))]
    refuse(document, ["trafficRoutes"], "does not go with trafficDataSets: each set has its own")
    if len(sets := document["trafficDataSets"]) > MAX_SETS:
        raise unsupported(["/trafficDataSets"], f"may hold {MAX_SETS} sets at most")
    return [TrafficSet(members, name) for name, members in sorted(sets.items())]
