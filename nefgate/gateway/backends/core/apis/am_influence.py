"""AMInfluence (TS 29.522 4.4.27): high throughput and service area coverage for UEs."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import groupby
from typing import Any, ClassVar

from nefgate.common.messages import Call
from nefgate.common.problems import Problem
from nefgate.gateway.backends.core.apis.types import DNN_AND_SLICE, PLACES, choice
from nefgate.gateway.backends.core.procedures.areas import tracking_areas
from nefgate.gateway.backends.core.procedures.mapped import application_data
from nefgate.gateway.backends.core.procedures.members import invalid
from nefgate.gateway.backends.core.procedures.udr_data import UdrData
from nefgate.gateway.backends.core.records import Pieces, Record
from nefgate.gateway.backends.core.values import Json, an_object, objects, pick, present
from nefgate.gateway.validation import formats as f
from nefgate.gateway.validation.models.common import PLMN
from nefgate.gateway.validation.shapes import List, Object, any_of

_TARGETS = ("gpsi", "externalGroupId", "anyUeInd", "roamUePlmnIds")
_OUTCOME = "SERVICE_AREA_COVRG_OUTCOME"


class AmInfluence(UdrData):
    api = "3gpp-am-influence"
    fixed = _TARGETS
    features: ClassVar = {"DCAMP_Roaming_LBO": 3}
    shape = Object(
        {
            "afTransId": f.NAME,
            "gpsi": f.GPSI,
            "externalGroupId": f.GROUP,
            "anyUeInd": f.FLAG,
            "roamUePlmnIds": List(PLMN),
            "dnnSnssaiInfos": List(DNN_AND_SLICE),
            "afAppIds": List(f.NAME),
            "highThruInd": f.FLAG,
            "geoAreas": PLACES,
            "policyDuration": f.COUNT,
            "subscribedEvents": List(choice(_OUTCOME)),
            "notificationDestination": f.URL,
        },
        any_of("highThruInd", "geoAreas"),
        required=["afTransId"],
    )

    async def pieces(self, call: Call, record: Record, document: Json) -> Pieces:
        body = pick(document, "dnnSnssaiInfos", "policyDuration", appIds="afAppIds", thruReq="highThruInd")
        body |= present(covReq=_by_network(tracking_areas(document, self.options.areas)))
        if "subscribedEvents" in document:
            if self.destination not in document:
                raise invalid("/notificationDestination", "is required with subscribedEvents")
            body |= {
                "evSubs": [_OUTCOME],
                "notifUri": self.callback(record, "events"),
                "notifCorrId": record.id,
            }
        target = await self.target(call, record, document, *_TARGETS)
        body |= target.members() or pick(document, target.member)
        return application_data("am-influence-data", record, body, target)

    def notifications(self, record: Record, body: Any) -> Iterator[list[Json]]:
        """The clause names TS 29.534's report. A PCF without an AM context for us has only TS 29.523's."""
        document, news = record.document, an_object(body)
        for event in objects(news.get("repEvents") or news.get("eventNotifs")):
            subject = self.subject_of(record, event)
            if event.get("event") == "SAC_CH" and "subscribedEvents" in document and subject is not None:
                covered = self._covered(document, an_object(event.get("appliedCov")))
                yield [
                    pick(document, "afTransId") | {"event": _OUTCOME} | subject | present(geoAreas=covered)
                ]

    def _covered(self, document: Json, applied: Json) -> list[Json]:
        """Those of the AF's own places whose tracking areas were all applied."""
        codes = applied.get("tacList")
        codes = {str(code).lower() for code in codes} if isinstance(codes, list) else set()
        network = pick(an_object(applied.get("servingNetwork")), "mcc", "mnc")
        covered = []
        for place in document.get("geoAreas", ()):
            with suppress(Problem):  # the operator has taken it off the map
                tais = tracking_areas({"geoAreas": [place]}, self.options.areas)
                if all(tai["tac"].lower() in codes and network in ({}, tai["plmnId"]) for tai in tais):
                    covered.append(place)
        return covered


def _by_network(tais: list[Json]) -> list[Json]:
    """`tais` are sorted."""
    return [
        {"servingNetwork": network, "tacList": [tai["tac"] for tai in group]}
        for network, group in groupby(tais, key=lambda tai: tai["plmnId"])
    ]
