"""DNAIMapping (TS 29.522 4.4.34): at which DNAIs an edge server is, as the operator keeps it in the UDR."""

import time
from collections.abc import Iterator
from typing import Any, ClassVar

from nefgate.common.messages import Call
from nefgate.gateway.backends.core.apis.edge_servers import matching_servers
from nefgate.gateway.backends.core.apis.types import choice
from nefgate.gateway.backends.core.lifecycle import Plan
from nefgate.gateway.backends.core.procedures.mapped import UDR, Mapped
from nefgate.gateway.backends.core.procedures.members import future
from nefgate.gateway.backends.core.records import Pieces, Record
from nefgate.gateway.backends.core.southbound.needs import APPLICATION_DATA
from nefgate.gateway.backends.core.southbound.piece import Kind, Piece
from nefgate.gateway.backends.core.values import Json, instant, objects, pick, present, timestamp
from nefgate.gateway.validation import formats as f
from nefgate.gateway.validation.models.common import IP_ADDRESS, SLICE
from nefgate.gateway.validation.shapes import List, Object, each, one_of

_REPORTING = Object({"immRep": f.FLAG, "monDur": f.TIME, "notifMethod": choice("ON_EVENT_DETECTION")})


class DnaiMapping(Mapped):
    api = "3gpp-dnai-mapping"
    services: ClassVar = (UDR,)
    has_self = False
    destination = "notifUri"
    read_only = frozenset({"immReport"})
    shape = Object(
        {
            "easIpAddrs": List(IP_ADDRESS, most=64),
            "fqdn": f.FQDN,
            **each(f.NAME, "dnn notifCorrId"),
            "snssai": SLICE,
            "eventReq": _REPORTING,
            "notifUri": f.URL,
        },
        one_of("easIpAddrs", "fqdn"),
        required=["notifUri", "notifCorrId"],
    )

    def expiry(self, document: Json) -> float:
        """The clause wants the time in force in the answer."""
        latest = time.time() + self.options.max_monitoring_lifetime
        asked = future(document.get("eventReq", {}).get("monDur"), "/eventReq/monDur")
        return asked if asked and asked <= latest else _expire(document, latest)

    async def pieces(self, call: Call, record: Record, document: Json) -> Pieces:
        chosen = {f"{name}s": [value] for name, value in pick(document, "dnn", "snssai").items()}
        body = pick(document["eventReq"], "immRep", expiry="monDur") | {
            "notificationUri": self.callback(record, "events"),
            "dataFilters": [{"dataInd": "DNAI_EAS"} | chosen],
        }
        path = "/application-data/subs-to-notify"
        return {"subscription": Piece(Kind.POSTED, path, body, service=UDR, needs=APPLICATION_DATA)}

    def check(self, record: Record, plan: Plan, answer: Json) -> None:
        granted = instant(answer.get("expiry"))
        if granted and plan.expires and granted < plan.expires - 1:
            plan.expires = _expire(plan.document, granted)

    def returned(self, record: Record, answer: Json) -> Json:
        return present(immReport=next(self.notifications(record, answer.get("immReports")), None))

    def notifications(self, record: Record, body: Any) -> Iterator[Json]:
        """The UDR reports every server of the DNN and slice. The AF gets only those that it asked about."""
        if found := [info for change in objects(body) for info in matching_servers(change, record.document)]:
            yield {"dnaiEasAddrMap": found, "notifCorrId": record.document["notifCorrId"]}


def _expire(document: Json, when: float) -> float:
    document["eventReq"] = document.get("eventReq", {}) | {"monDur": timestamp(when)}
    return when
