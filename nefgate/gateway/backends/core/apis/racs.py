"""RacsParameterProvisioning (TS 29.522 4.4.13): the radio capabilities of device models, for the UCMF."""

from collections.abc import Iterable
from typing import ClassVar

from nefgate.common.messages import Call
from nefgate.common.problems import Problem
from nefgate.gateway.backends.core.lifecycle import Plan
from nefgate.gateway.backends.core.procedures.mapped import Mapped
from nefgate.gateway.backends.core.procedures.members import unsupported
from nefgate.gateway.backends.core.records import Pieces, Record
from nefgate.gateway.backends.core.southbound.piece import Kind, Piece
from nefgate.gateway.backends.core.values import Json, an_object, objects, pick, pointer
from nefgate.gateway.validation import formats as f
from nefgate.gateway.validation.shapes import List, Map, Object, Text, any_of, each

_CONFIGURATION = Object(
    {
        "racsId": Text(r"[!-~]{1,128}", "up to 128 visible characters"),
        **each(f.NAME, "racsParamEps racsParam5Gs"),
        "imeiTacs": List(Text(r"\d{8}", "eight digits")),
    },
    any_of("racsParamEps", "racsParam5Gs"),
    required=["racsId", "imeiTacs"],
)
MAX_CONFIGURATIONS = 100


class Racs(Mapped):
    api = "3gpp-racs-pp"
    collection = "provisionings"
    services: ClassVar = ("nucmf-provisioning",)
    features_member = "supportedFeatures"
    read_only = frozenset({"self", "racsReports"})
    shape = Object({"racsConfigs": Map(_CONFIGURATION, key_member="racsId")}, required=["racsConfigs"])

    async def pieces(self, call: Call, record: Record, document: Json) -> Pieces:
        """A RACS id belongs to one provisioning, whatever the UCMF would make of a second."""
        if len(document["racsConfigs"]) > MAX_CONFIGURATIONS:
            raise unsupported(["/racsConfigs"], f"may hold {MAX_CONFIGURATIONS} configurations at most")
        ids = {f"racs:{racs_id.lower()}": racs_id for racs_id in document["racsConfigs"]}
        own = {name for piece in record.placed.values() for name in piece.reserves}
        if taken := await self.tools.records.taken(list(ids.keys() - own)):
            raise _duplicated(ids[name] for name in sorted(taken))
        body = pick(document, "racsConfigs")
        piece = Piece(Kind.POSTED, "/provisionings", body, service=self.services[0], reserves=list(ids))
        return {"provisioning": piece}

    def check(self, record: Record, plan: Plan, answer: Json) -> None:
        """All or nothing: a change of which the UCMF took only a part is undone."""
        reports = objects(list(an_object(answer.get("racsReports")).values()))
        duplicates = [
            each.get("racsIds") for each in reports if each.get("failureCode") == "RACS_ID_DUPLICATED"
        ]
        if duplicates:
            asked = plan.document["racsConfigs"]
            raise _duplicated(
                name for name in asked if any(isinstance(ids, list) and name in ids for ids in duplicates)
            )
        if reports:
            raise Problem(
                403, "BACKEND_REFUSED", "The network did not take every configuration, so none was kept."
            )


def _duplicated(ids: Iterable[str]) -> Problem:
    return Problem(
        409,
        "RACS_ID_DUPLICATED",
        "The RACS id is in use outside this provisioning.",
        invalid=[(pointer("racsConfigs", racs_id), "is in use") for racs_id in ids],
    )
