"""What a request is about, sorted by kind, with omissions made explicit.

A request that leaves out its UE applies to any UE, and one that leaves out its DNN applies to any DNN.
"""

from collections.abc import Mapping
from typing import Any

from nefgate.policies.conditions import CONDITIONS
from nefgate.policies.request import Content, Kind, Named
from nefgate.policies.schema import AfService

TARGETS = frozenset(CONDITIONS["ues"].kinds)
_SELECTORS = TARGETS | {Kind.ANY_UE}
# Where a backend reads these members: at the top level of the body.
TOP_LEVEL = {Kind.AF_SERVICE_ID: "/afServiceId", Kind.DNN: "/dnn", Kind.SLICE: "/snssai"}


class Subject:
    __slots__ = ("any_ue", "expected", "named", "targets")

    def __init__(self, content: Content, services: Mapping[str, AfService]) -> None:
        self.expected = content.expected
        self.named: dict[Kind, list[Named]] = {}
        self.targets: list[Named] = []
        """The UEs, groups and addresses."""
        self.any_ue: Named | None = None
        """The member that opens the request to any UE. Its value is True only if the AF asked for that."""
        removed: list[Named] = []
        for named in content.named:
            if named.kind in TARGETS:
                (removed if named.value is None else self.targets).append(named)
            elif named.kind is Kind.ANY_UE:
                if named.value is not None and named.value is not False:
                    self.any_ue = Named(Kind.ANY_UE, True, named.pointer)
            else:
                self.named.setdefault(named.kind, []).append(named)
        if self.any_ue is None and (removed or not self.targets):
            self.any_ue = self._implied_any_ue(removed)
        if services:
            self._add_service_values(services)

    def _implied_any_ue(self, removed: list[Named]) -> Named | None:
        """A request is for any UE if it removes a UE and adds none, or should name one and does not."""
        # A patch does not show which UEs remain, so a new UE replaces a removed one only in the same object.
        objects_with_a_ue = {target.pointer.rpartition("/")[0] for target in self.targets}
        for named in removed:
            if named.pointer.rpartition("/")[0] not in objects_with_a_ue:
                return Named(Kind.ANY_UE, None, named.pointer)
        if not self.targets and not self.expected.isdisjoint(_SELECTORS):
            return Named(Kind.ANY_UE, None)
        return None

    def _add_service_values(self, services: Mapping[str, AfService]) -> None:
        """Adds the DNN and slice that each afServiceId stands for, as if the request named them."""
        for named in self.services():
            if isinstance(named.value, str) and (service := services.get(named.value)):
                for kind, value in ((Kind.DNN, service.dnn), (Kind.SLICE, service.slice)):
                    if value:
                        others = self.of(kind)
                        # Only a top-level afServiceId makes up for a missing DNN or slice. The gateway
                        # writes the values beside the id, and no backend reads them at a deeper level.
                        if named.pointer == TOP_LEVEL[Kind.AF_SERVICE_ID]:
                            gaps = (Named(kind, None), Named(kind, None, TOP_LEVEL[kind]))
                            others = [other for other in others if other not in gaps]
                        self.named[kind] = [*others, Named(kind, value, named.pointer)]

    def services(self) -> list[Named]:
        """One member for each distinct `afServiceId`: a repeated id would get the same verdict."""
        first: dict[Any, Named] = {}
        for named in self.named.get(Kind.AF_SERVICE_ID, ()):
            first.setdefault(named.value, named)
        return list(first.values())

    def of(self, kind: Kind) -> list[Named]:
        """The members of a kind. One that was expected and is missing appears with the value None."""
        return self.named.get(kind) or ([Named(kind, None)] if kind in self.expected else [])
