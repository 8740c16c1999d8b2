"""The procedure that most clauses of TS 29.522 4.4 share: check, translate, store in the core, report.

An API in `apis/` says which members it carries out (`shape`), where they go (`pieces`), what comes back
(`returned`) and how the core's reports map (`notifications`). `Operations` and `Lifecycle` do the rest.
"""

from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

from nefgate.common.messages import Call, Reply
from nefgate.gateway.backends.core.lifecycle import Plan
from nefgate.gateway.backends.core.procedures.base import Procedure
from nefgate.gateway.backends.core.procedures.members import check_shape, one_of
from nefgate.gateway.backends.core.records import Pieces, Record
from nefgate.gateway.backends.core.southbound import needs
from nefgate.gateway.backends.core.southbound.piece import Kind, Piece
from nefgate.gateway.backends.core.values import Json
from nefgate.gateway.catalogue import roles
from nefgate.gateway.validation.shapes import Object

UDR = "nudr-dr"
_NAMES = {
    "gpsi": roles.gpsi,
    "msisdn": roles.msisdn,
    "externalId": roles.external_id,
    **dict.fromkeys(("externalGroupId", "exterGroupId", "extGroupId"), roles.group),
}


class Mapped(Procedure):
    services: ClassVar[tuple[str, ...]]
    """Names in `southbound/services.py`. The API is served only if all of them can be reached."""
    shape: ClassVar[Object]
    """The members that are carried out. Any other, at any depth, is refused by name."""
    features: ClassVar[Mapping[str, int]] = {}
    features_member = "suppFeat"

    def __init_subclass__(cls) -> None:
        if hasattr(cls, "shape"):
            cls.members = frozenset(cls.shape.members)

    async def pieces(self, call: Call, record: Record, document: Json) -> Pieces:
        """What the core must hold. A key stands for one path. What is put in `record.facts` is kept."""
        raise NotImplementedError

    def expiry(self, document: Json) -> float | None:
        """When the resource ends by itself."""
        return None

    def returned(self, record: Record, answer: Json) -> Json:
        """Members that the core's answer adds to this one reply. To keep one, set it in `check`."""
        return {}

    def notifications(self, record: Record, body: Any) -> Iterable[Json | list[Json]]:
        """For the AF, from what the core sent to `self.callback(record, "events")`. Trust none of it."""
        return ()

    def check_members(self, document: Json) -> None:
        check_shape(self.shape, document)

    def check_patched(self, document: Json, model: str | None = None) -> None:
        """`check_members` follows, and checks the whole resource."""

    async def plan(self, call: Call, record: Record, document: Json) -> Plan:
        expires = self.expiry(document)
        return Plan(document, await self.pieces(call, record, document), record.facts, expires)

    async def reply(self, record: Record, plan: Plan, answer: Json, status: int) -> Reply:
        return Reply(status, record.document | self.returned(record, answer))

    async def reported(self, record: Record, topic: str, body: Any) -> None:
        for notification in self.notifications(record, body):
            await self.notify(record, notification)

    def is_for_many(self, record: Record) -> bool:
        return "internal" not in record.facts or "is_group" in record.facts

    def subject_of(self, record: Record, event: Json) -> Json | None:
        """What a notification needs so that the gateway can withhold it for a denied UE. None: drop it."""
        supi = event.get("supi")
        if not self.is_for_many(record):
            return {} if supi in (None, record.facts["internal"]) else None
        return {"supi": supi} if isinstance(supi, str) else {}

    async def target(
        self, call: Call, record: Record, holder: Json, *members: str, within: str = ""
    ) -> "Target":
        """The UE or group that exactly one of `members` names. List them in `fixed`: it is looked up once."""
        member = one_of(holder, members, *filter(None, [within]))
        if member not in _NAMES:
            return Target(member)
        name = _NAMES[member](holder[member])
        if "internal" not in record.facts:
            record.facts["internal"] = await self.tools.internal_id(call, name)
            if name.startswith("extgroupid-"):
                record.facts["is_group"] = True
        return Target(member, name, record.facts["internal"])


class Target:
    """Whom a resource is about. A member such as `anyUeInd` has neither `name` nor `internal`."""

    def __init__(self, member: str, name: str = "", internal: str = "") -> None:
        self.member = member
        self.name = name
        """A GPSI or an `extgroupid-`."""
        self.internal = internal
        """The SUPI or the internal group id."""
        self.is_group = name.startswith("extgroupid-")
        self.needs = needs.subscriber(name, internal)

    def members(self, ue: str = "supi", group: str = "interGroupId") -> Json:
        """As the core's document names it."""
        return {group if self.is_group else ue: self.internal} if self.internal else {}


def application_data(collection: str, record: Record, body: Json, target: Target | None = None) -> Pieces:
    """One document in the UDR, under the resource's id."""
    wanted = needs.APPLICATION_DATA | (target.needs if target else {})
    path = f"/application-data/{collection}/{record.id}"
    return {"data": Piece(Kind.NAMED, path, body, service=UDR, needs=wanted)}
