"""The register's entries for one resource id, as one AF meets them."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Self

from nefgate.gateway.resources.model import Resource, State


@dataclass(slots=True)
class Holders:
    own: Resource | None = None
    others: list[Resource] = field(default_factory=list)
    """Other AFs' entries. A backend may number each AF's resources anew, so these need not be a clash."""

    @classmethod
    def among(cls, same_id: Iterable[Resource], af: str) -> Self:
        holders = cls()
        for entry in same_id:
            if entry.af == af:
                holders.own = entry
            else:
                holders.others.append(entry)
        return holders

    @property
    def rivals(self) -> list[Resource]:
        """The others whose resource the backend may show under this id: it gave the id to them last."""
        if not self.others:
            return []
        own = self.own
        there = (other for other in self.others if other.state is not State.GONE)
        return [other for other in there if own is None or other.created > own.created]

    @property
    def is_anothers(self) -> bool:
        """For an API without an AF in its paths, where an id can have only one holder."""
        return any(self.own is None or other.state is not State.GONE for other in self.others)
