"""TimeSyncExposure (TS 29.522 4.4.24.1): what UEs and the network can do for time synchronization."""

from typing import Any, ClassVar

from nefgate.common.messages import Call, Reply
from nefgate.gateway.backends.core.apis.time_sync_instances import PtpInstances
from nefgate.gateway.backends.core.procedures.base import UsualOperations
from nefgate.gateway.backends.core.procedures.mapped import Mapped
from nefgate.gateway.backends.core.procedures.members import future, invalid, keep_fixed
from nefgate.gateway.backends.core.procedures.ue_lists import GPSIS, reported_ue, ues_for_tsctsf
from nefgate.gateway.backends.core.records import Pieces, Record
from nefgate.gateway.backends.core.southbound.piece import Kind, Piece
from nefgate.gateway.backends.core.values import Json, an_object, objects, pick, present
from nefgate.gateway.validation import formats as f
from nefgate.gateway.validation.models.common import SLICE
from nefgate.gateway.validation.shapes import List, Object, Text, each

_AVAILABILITY = "AVAILABILITY_FOR_TIME_SYNC_SERVICE"
_TARGETS = ("gpsis", "exterGroupId", "anyUeInd")
_REPORTING = ("eventFilters", "notifMethod", "maxReportNbr", "expiry", "repPeriod")


class TimeSync(Mapped):
    api = "3gpp-time-sync"
    services: ClassVar = ("ntsctsf-time-sync",)
    has_self = False
    destination = "subsNotifUri"
    fixed = (*_TARGETS, "dnn", "snssai", "afServiceId")
    shape = Object(
        {
            "gpsis": GPSIS,
            "exterGroupId": f.GROUP,
            "anyUeInd": f.FLAG,
            **each(f.NAME, "dnn afServiceId subsNotifId"),
            "snssai": SLICE,
            "subsNotifUri": f.URL,
            "subscribedEvents": List(Text(_AVAILABILITY, _AVAILABILITY)),
            "eventFilters": List(Object(each(List(f.NAME), "instanceTypes transProtocols ptpProfiles"))),
            "notifMethod": f.NOTIFICATION_METHOD,
            **each(f.POSITIVE, "maxReportNbr repPeriod"),
            "expiry": f.TIME,
        },
        required=["subsNotifId", "subsNotifUri"],
    )

    def expiry(self, document: Json) -> float | None:
        return future(document.get("expiry"), "/expiry")

    async def pieces(self, call: Call, record: Record, document: Json) -> Pieces:
        for member in ("dnn", "snssai"):
            if member not in document:
                raise invalid(f"/{member}", "is required, unless the operator maps your afServiceId")
        ues = await ues_for_tsctsf(self.tools, call, record, document, *_TARGETS)
        # 3GPP's file gives the TSCTSF's update the AF's type, which has no SUPIs or internal groups.
        if record.placed and "interGrpId" in ues:
            keep_fixed(record.document, document, _REPORTING)
        body = (pick(document, "gpsis") or ues) | pick(document, "dnn", "snssai", *_REPORTING)
        body |= {
            "subscribedEvents": [_AVAILABILITY],
            "subsNotifUri": self.callback(record, "events"),
            "subsNotifId": record.id,
        }
        piece = Piece(
            Kind.POSTED, "/subscriptions", body, service=self.services[0], needs=pick(document, "dnn")
        )
        return {"subscription": piece} | PtpInstances(self).pieces(record)

    async def act(self, call: Call, operations: UsualOperations) -> Reply | None:
        is_instance = call.operation.startswith("configurations.")
        return await PtpInstances(self).handle(call, operations) if is_instance else None

    async def reported(self, record: Record, topic: str, body: Any) -> None:
        if topic != "events":
            await PtpInstances(self).reported(record, topic, an_object(body))
            return
        events = [
            present(
                event=_AVAILABILITY,
                timeSyncCapas=[_capability(record, each) for each in objects(event.get("timeSyncCapas"))],
            )
            for event in objects(an_object(body).get("eventNotifs"))
            if event.get("event") == _AVAILABILITY
        ]
        if events:
            await self.notify(record, pick(record.document, "subsNotifId") | {"eventNotifs": events})


def _capability(record: Record, node: Json) -> Json:
    ues = {}
    for entry in objects(
        [*an_object(node.get("ptpCapForUes")).values(), *an_object(node.get("ptpCapForGpsis")).values()]
    ):
        if ue := reported_ue(record.facts.get("names"), entry):
            ues[ue.get("gpsi") or ue["supi"]] = ue | pick(entry, "ptpCaps")
    return pick(node, "upNodeId", "gmCapables", "asTimeRes") | present(ptpCapForUes=ues)
