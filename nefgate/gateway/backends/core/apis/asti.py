"""ASTI (TS 29.522 4.4.24.3): time distribution to UEs over the radio."""

from typing import ClassVar

from nefgate.common.messages import Call, Reply
from nefgate.gateway.backends.core.procedures.base import UsualOperations
from nefgate.gateway.backends.core.procedures.mapped import Mapped
from nefgate.gateway.backends.core.procedures.members import check_shape
from nefgate.gateway.backends.core.procedures.ue_lists import (
    GPSIS,
    names_by_supi,
    reported_ue,
    ues_for_tsctsf,
)
from nefgate.gateway.backends.core.records import Pieces, Record
from nefgate.gateway.backends.core.southbound.piece import Kind, Piece
from nefgate.gateway.backends.core.values import Json, an_object, objects, pick, present
from nefgate.gateway.validation import formats as f
from nefgate.gateway.validation.shapes import Object, each

_STATUS_REQUEST = Object({"gpsis": GPSIS}, required=["gpsis"])


class Asti(Mapped):
    api = "3gpp-asti"
    collection = "configurations"
    services: ClassVar = ("ntsctsf-asti",)
    has_self = False
    fixed = ("gpsis", "exterGroupId")
    # No coverage area, clock quality or notifications: they need features of the TSCTSF, whose numbers
    # are in TS 29.565's prose.
    shape = Object(
        {
            "gpsis": GPSIS,
            "exterGroupId": f.GROUP,
            "asTimeDisParam": Object(
                {
                    "asTimeDisEnabled": f.FLAG,
                    "timeSyncErrBdgt": f.COUNT,
                    "tempValidity": Object(each(f.TIME, "startTime stopTime")),
                }
            ),
        },
        required=["asTimeDisParam"],
    )

    async def pieces(self, call: Call, record: Record, document: Json) -> Pieces:
        body = await ues_for_tsctsf(self.tools, call, record, document, *self.fixed)
        body = body | {"asTimeDisParam": document["asTimeDisParam"]}
        return {"configuration": Piece(Kind.POSTED, "/configurations", body, service=self.services[0])}

    async def act(self, call: Call, operations: UsualOperations) -> Reply | None:
        """The custom operation `retrieve`: for which of these UEs it is on."""
        if call.operation != "retrieve":
            return None
        check_shape(_STATUS_REQUEST, call.document)
        names = await names_by_supi(self.tools, call, call.document["gpsis"])
        service = self.network.services[self.services[0]]
        status = an_object(
            (await service.call("POST", "/configurations/retrieve", {"supis": list(names)})).document
        )
        active = [
            ue | pick(entry, "timeSyncErrBdgt")
            for entry in objects(status.get("activeUes"))
            if (ue := reported_ue(names, entry))
        ]
        off = status["inactiveUes"] if isinstance(status.get("inactiveUes"), list) else []
        return Reply(
            200, present(activeUes=active, inactiveUes=[names[supi] for supi in names if supi in off])
        )
