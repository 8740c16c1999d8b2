"""AMPolicyAuthorization (TS 29.522 4.4.26): high throughput, or service in an area, for one UE."""

import time
from dataclasses import replace
from typing import Any, ClassVar

from nefgate.common.messages import Call, Reply
from nefgate.gateway.backends.core.lifecycle import Plan
from nefgate.gateway.backends.core.procedures.areas import tracking_areas_of
from nefgate.gateway.backends.core.procedures.base import UsualOperations
from nefgate.gateway.backends.core.procedures.mapped import Mapped
from nefgate.gateway.backends.core.procedures.members import check_shape, invalid
from nefgate.gateway.backends.core.records import Pieces, Record, not_found
from nefgate.gateway.backends.core.southbound.bsf import pcf_of_ue
from nefgate.gateway.backends.core.southbound.piece import Kind, Piece
from nefgate.gateway.backends.core.values import Json, an_object, objects, pick, pointer, present
from nefgate.gateway.validation import formats as f
from nefgate.gateway.validation.models.areas import POSTAL_ADDRESS, SHAPE
from nefgate.gateway.validation.shapes import List, Number, Object, Text, each

_COVERAGE_CHANGED = "SAC_CH"  # the other event, PDUID_CH, is for a ProSe function
_EVENT = Object(
    {
        "event": Text(_COVERAGE_CHANGED, _COVERAGE_CHANGED),
        "immRep": f.FLAG,
        "notifMethod": f.NOTIFICATION_METHOD,
        **each(f.POSITIVE, "maxReportNbr repPeriod"),
        "monDur": f.TIME,
    },
    required=["event"],
)
_EVENTS = Object(
    {"eventNotifUri": f.URL, "events": List(_EVENT, most=1)}, required=["eventNotifUri", "events"]
)


class AmPolicy(Mapped):
    api = "3gpp-am-policyauthorization"
    collection = "app-am-contexts"
    services: ClassVar = ("npcf-am-policyauthorization",)
    fixed = ("gpsi",)
    shape = Object(
        {
            "gpsi": f.GPSI,
            "highThruInd": f.FLAG,
            "covReqs": List(Object({"civicAddress": POSTAL_ADDRESS, "shapes": SHAPE})),
            "policyDuration": Number(1, 2**31 - 1),
            "evSubscs": _EVENTS,
        },
        required=["gpsi"],
    )

    async def pieces(self, call: Call, record: Record, document: Json) -> Pieces:
        if not pick(document, "highThruInd", "covReqs"):
            raise invalid("/highThruInd", "or covReqs is required")
        wanted = pick(document, "highThruInd", expiry="policyDuration") | present(
            covReq=self._coverage(document)
        )
        if events := document.get("evSubscs"):
            wanted["evSubsc"] = events | {"eventNotifUri": self.callback(record, "events")}
        target = await self.target(call, record, document, "gpsi")
        body = target.members() | wanted | {"termNotifUri": self.callback(record, "terminated")}
        root = None if record.placed else await pcf_of_ue(self.network, target.internal)
        piece = Piece(
            Kind.POSTED,
            "/app-am-contexts",
            body,
            root,
            service=self.services[0],
            needs=target.needs,
            update="PATCH",
        )
        return {"context": piece}

    def _coverage(self, document: Json) -> list[Json]:
        places = {pointer("covReqs", index): place for index, place in enumerate(document.get("covReqs", ()))}
        networks: dict[str, Json] = {}
        for tai in tracking_areas_of(places, self.options.areas, "/covReqs"):
            entry = networks.setdefault(str(tai["plmnId"]), {"servingNetwork": tai["plmnId"], "tacList": []})
            entry["tacList"].append(tai["tac"])
        return list(networks.values())

    async def plan(self, call: Call, record: Record, document: Json) -> Plan:
        plan, seconds = await super().plan(call, record, document), document.get("policyDuration")
        if seconds == record.document.get("policyDuration"):  # the PCF's timer runs on
            return replace(plan, expires=record.expires)
        return replace(plan, expires=time.time() + seconds if seconds else None)

    def returned(self, record: Record, answer: Json) -> Json:
        return present(repEvents=_reports(answer))

    async def reported(self, record: Record, topic: str, body: Any) -> None:
        if topic == "terminated":  # the API has no notification for it
            await self.tools.records.end(record)
        elif (events := record.document.get("evSubscs")) and (reports := _reports(body)):
            notification = {"appAmContextId": record.id, "repEvents": reports}
            await self.notify(record, notification, events["eventNotifUri"])

    async def act(self, call: Call, operations: UsualOperations) -> Reply | None:
        """The events subscription is also a resource of its own (4.4.26.5 and 4.4.26.6)."""
        if not call.operation.startswith("events-subscription"):
            return None
        async with operations.locked(call, call.params["appAmContextId"]) as record:
            existed = "evSubscs" in record.document
            if call.method == "DELETE":
                if not existed:
                    raise not_found()
                await operations.update(call, record, record.document | {"evSubscs": None})
                return Reply(204)
            check_shape(_EVENTS, call.document)
            reply = await operations.update(call, record, record.document | {"evSubscs": call.document})
        answer = call.document | pick(reply.document, "repEvents")
        location = {"location": f"{self.path(record)}/events-subscription"}
        return Reply(200, answer) if existed else Reply(201, answer, location)


def _reports(news: Any) -> list[Json]:
    events = objects(an_object(news).get("repEvents"))
    return [pick(event, "event", "appliedCov") for event in events if event.get("event") == _COVERAGE_CHANGED]
