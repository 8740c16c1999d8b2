"""AnalyticsExposure (TS 29.522 4.4.14): statistics and predictions from the NWDAF."""

import time
from typing import Any, ClassVar

import orjson

from nefgate.common.messages import Call, Reply
from nefgate.common.problems import Problem
from nefgate.gateway.backends.core.apis.analytics_events import EVENTS
from nefgate.gateway.backends.core.apis.analytics_shapes import FETCH, SUBSCRIPTION
from nefgate.gateway.backends.core.lifecycle import Plan
from nefgate.gateway.backends.core.procedures.areas import network_area
from nefgate.gateway.backends.core.procedures.base import UsualOperations
from nefgate.gateway.backends.core.procedures.features import offer
from nefgate.gateway.backends.core.procedures.grants import denies_some_ues
from nefgate.gateway.backends.core.procedures.mapped import Mapped
from nefgate.gateway.backends.core.procedures.members import (
    check_shape,
    future,
    invalid,
    negotiate,
    unchangeable,
    unsupported,
)
from nefgate.gateway.backends.core.records import Pieces, Record
from nefgate.gateway.backends.core.southbound.errors import no_subscriber, unmonitorable
from nefgate.gateway.backends.core.southbound.piece import Kind, Piece
from nefgate.gateway.backends.core.values import Json, an_object, objects, pick, pointer, present, timestamp
from nefgate.gateway.catalogue.roles import group

_NWDAF_FEATURES = offer(range(1, 9))
"""In both of its services, the first eight stand for the events of Release 16."""


class Analytics(Mapped):
    api = "3gpp-analyticsexposure"
    services: ClassVar = ("nnwdaf-eventssubscription", "nnwdaf-analyticsinfo")
    destination = "notifUri"
    read_only = frozenset({"self", "eventNotifis", "failEventReports"})
    features: ClassVar = {
        "Ue_Mobility": 1,
        "Ue_Communication": 2,
        "Abnormal_Behavior": 3,
        "Congestion": 4,
        "Network_Performance": 5,
    }
    shape = SUBSCRIPTION

    def expiry(self, document: Json) -> float | None:
        return future(document.get("analyRepInfo", {}).get("monDur"), "/analyRepInfo/monDur")

    async def pieces(self, call: Call, record: Record, document: Json) -> Pieces:
        events = []
        for index, asked in enumerate(document["analyEventsSubs"]):
            name, filters, ues = await self._translate(call, asked, pointer("analyEventsSubs", index))
            # `snssaia` is how 3GPP's file spells it here.
            renamed = {"snssais": "snssaia", "reptThlds": "congThresholds", "nwPerfReqs": "nwPerfRequs"}
            events.append(
                {"event": name, "tgtUe": ues} | {renamed.get(key, key): filters[key] for key in filters}
            )
        if record.placed and _subjects(document) != _subjects(record.document):
            raise unchangeable(["analyEventsSubs"])  # a late report on the old UEs would pass for the new
        body = {
            "eventSubscriptions": events,
            "notificationURI": self.callback(record, "events"),
            "supportedFeatures": _NWDAF_FEATURES,
        } | pick(document, evtReq="analyRepInfo")
        return {"subscription": Piece(Kind.POSTED, "/subscriptions", body, service=self.services[0])}

    async def _translate(self, call: Call, asked: Json, where: str) -> tuple[str, Json, Json]:
        """The NWDAF's name for the event, its filters and its UEs."""
        if not (event := EVENTS.get(asked["analyEvent"])):
            raise unsupported([f"{where}/analyEvent"], f"must be one of {', '.join(EVENTS)}")
        filters, within = dict(asked.get("analyEventFilter", {})), f"{where}/analyEventFilter"
        if others := [name for name in filters if name not in (*event.filters.split(), "extraReportReq")]:
            raise unsupported((f"{within}/{name}" for name in others), "does not apply to this event")
        area = network_area(filters.pop("locArea", None), self.options.areas, f"{within}/locArea")
        lists = {f"{name}s": [filters.pop(name)] for name in ("dnn", "snssai") if name in filters}
        return (
            event.nwdaf_name,
            filters | lists | present(networkArea=area),
            await self._ues(call, asked, where),
        )

    async def _ues(self, call: Call, asked: Json, where: str) -> Json:
        target = _target(asked)
        if len(target) != 1:
            raise invalid(f"{where}/tgtUe", "must hold exactly one of gpsi, exterGroupId and anyUeInd")
        if self._may_include_denied(call.af, asked):
            raise Problem(
                403,
                "POLICY_NOT_CHECKABLE",
                "The policy denies you some UEs, and they cannot be taken out of figures on several. "
                "Ask about one UE at a time.",
            )
        if "gpsi" in target:
            return {"supis": [await self.tools.internal_id(call, target["gpsi"])]}
        if "exterGroupId" in target:
            return {"intGroupIds": [await self.tools.internal_id(call, group(target["exterGroupId"]))]}
        return {"anyUe": True}

    def _may_include_denied(self, af: str, asked: Json) -> bool:
        target = _target(asked)
        on_several = "exterGroupId" in target or (
            "anyUeInd" in target and EVENTS[asked["analyEvent"]].about_ues
        )
        return on_several and denies_some_ues(self.tools.af(af), self.api)

    def check(self, record: Record, plan: Plan, answer: Json) -> None:
        if answer.get("failEventReports"):  # all or nothing, as with every other API here
            raise unmonitorable()

    def returned(self, record: Record, answer: Json) -> Json:
        return present(eventNotifis=self._reports(record, answer))

    async def reported(self, record: Record, topic: str, body: Any) -> None:
        for news in objects(body if isinstance(body, list) else [body]):
            if reports := self._reports(record, news):
                notification = pick(record.document, "notifId") | {"analyEventNotifs": reports}
                await self.notify(record, notification | pick(news, "termCause"))
            if "termCause" in news:
                await self.tools.records.end(record)

    def _reports(self, record: Record, news: Json) -> list[Json]:
        """Only on the events that were asked for. A deny rule may be newer than the subscription."""
        asked = record.document["analyEventsSubs"]
        withheld = {each["analyEvent"] for each in asked if self._may_include_denied(record.af, each)}
        wanted = {each["analyEvent"] for each in asked} - withheld
        return [
            {"analyEvent": name, "timeStamp": report.get("timeStampGen") or timestamp(time.time())}
            | pick(report, "start", "expiry", "failNotifyCode", "rvWaitTime")
            | EVENTS[name].results(report)
            for report in objects(news.get("eventNotifications"))
            for name in wanted
            if report.get("event") == EVENTS[name].nwdaf_name
        ]

    async def act(self, call: Call, operations: UsualOperations) -> Reply | None:
        """The custom operation `fetch` (4.4.14.2)."""
        if call.operation != "fetch":
            return None
        check_shape(FETCH, asked := call.document)
        name, filters, ues = await self._translate(call, asked, "")
        parts = present(**{"event-filter": filters, "tgt-ue": ues, "ana-req": asked.get("analyRep")})
        query = {key: orjson.dumps(value).decode() for key, value in parts.items()}
        query |= {"event-id": name, "supported-features": _NWDAF_FEATURES}
        reply = await self.network.services[self.services[1]].call(
            "GET", "/analytics", query=query, missing=no_subscriber()
        )
        found = an_object(reply.document)
        if not (results := EVENTS[asked["analyEvent"]].results(found)):
            return Reply(204)
        features = {"suppFeat": negotiate(asked.get("suppFeat"), self.features, ())}
        return Reply(200, results | pick(found, "start", "expiry", "timeStampGen") | features)


def _target(asked: Json) -> Json:
    return {name: value for name, value in asked["tgtUe"].items() if value is not False}


def _subjects(document: Json) -> set[tuple[str, Any]]:
    return {item for asked in document["analyEventsSubs"] for item in _target(asked).items()}
