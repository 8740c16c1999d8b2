"""MonitoringEvent (TS 29.522 4.4.2) through the UDM's event exposure (Nudm_EE)."""

import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, ClassVar

from nefgate.common.messages import Call, Reply
from nefgate.common.problems import Problem
from nefgate.gateway.backends.core.dialects import MONITORING
from nefgate.gateway.backends.core.lifecycle import Plan
from nefgate.gateway.backends.core.procedures.base import Procedure, UsualOperations
from nefgate.gateway.backends.core.procedures.consent import not_granted
from nefgate.gateway.backends.core.procedures.consenting import TOPIC, Consenting
from nefgate.gateway.backends.core.procedures.members import invalid, one_of, unsupported
from nefgate.gateway.backends.core.procedures.monitoring_reports import translate
from nefgate.gateway.backends.core.procedures.monitoring_types import (
    LOCATION,
    OWN_MEMBERS,
    configuration,
    name_in,
)
from nefgate.gateway.backends.core.procedures.positioning import locate, needs_gmlc
from nefgate.gateway.backends.core.records import Record, State
from nefgate.gateway.backends.core.southbound.errors import unmonitorable
from nefgate.gateway.backends.core.southbound.needs import subscriber
from nefgate.gateway.backends.core.southbound.pieces import Kind, Piece
from nefgate.gateway.backends.core.values import (
    Json,
    an_object,
    instant,
    objects,
    present,
    segment,
    timestamp,
)

_TARGETS = ("msisdn", "externalId", "externalGroupId")


class Monitoring(Procedure):
    api = MONITORING
    model = "MonitoringEventSubscription"
    fixed = (*_TARGETS, "monitoringType", "dnn", "snssai", "afServiceId")
    members = frozenset(
        {
            *fixed,
            *(name for names in OWN_MEMBERS.values() for name in names),
            "groupReportGuardTime",
            "immediateRep",
            "maximumNumberOfReports",
            "monitorExpireTime",
            "mtcProviderId",
            "notificationDestination",
            "revocationNotifUri",
        }
    )
    read_only = frozenset({"self", "monitoringEventReport", "addnMonEventReports"})
    features: ClassVar = {
        "Loss_of_connectivity_notification": 1,
        "Ue-reachability_notification": 2,
        "Location_notification": 3,
        "Roaming_status_notification": 5,
        "Subscription_modification": 11,
        "Pdn_connectivity_status": 13,
    }

    async def act(self, call: Call, operations: UsualOperations) -> Reply | None:
        if call.method == "POST" and self.options.gmlc.client_type and needs_gmlc(call.document):
            return await locate(self.tools, call)
        return None

    async def plan(self, call: Call, record: Record, document: Json) -> Plan:
        target = one_of(document, _TARGETS)
        if document["monitoringType"] not in OWN_MEMBERS:
            raise unsupported(["/monitoringType"], f"must be one of {', '.join(OWN_MEMBERS)}")
        last_known = (
            document["monitoringType"] == LOCATION and document.get("locationType") == "LAST_KNOWN_LOCATION"
        )
        if last_known and document.setdefault("maximumNumberOfReports", 1) != 1:
            raise invalid("/maximumNumberOfReports", "must be 1 for the last known location")
        once = _once(document)
        if "notificationDestination" not in document and (not once or record.placed):
            raise invalid("/notificationDestination", "is required, except for one report on one UE")
        if target != "externalGroupId":
            document.pop("groupReportGuardTime", None)
        expires = self._expiry(document)
        requested = configuration(document, once) | present(
            afId=record.af, mtcProviderInformation=document.get("mtcProviderId")
        )
        body = {
            "callbackReference": self.callback(record, "udm"),
            "secondCallbackRef": self.callback(record, "revoked"),
            "monitoringConfigurations": {"1": requested},
            "reportingOptions": present(
                reportMode="PERIODIC" if document.get("repPeriod") else "ON_EVENT_DETECTION",
                reportPeriod=document.get("repPeriod") or None,
                maxNumOfReports=document.get("maximumNumberOfReports"),
                guardTime=document.get("groupReportGuardTime"),
                expiry=timestamp(expires),
            ),
        }
        old = record.placed.get("subscription")
        identifier = name_in(document, target)
        watches = await Consenting(self).pieces(call, record, document, identifier)
        body |= present(excludeGpsiList=record.facts.get("excluded"))
        path = f"/{segment(identifier)}/ee-subscriptions"
        piece = Piece(Kind.SUBSCRIPTION, path, body, old.root if old else None, needs=subscriber(identifier))
        return Plan(document, watches | {"subscription": piece}, record.facts, expires)

    def _expiry(self, document: Json) -> float:
        """Always set, so that the UDM drops a subscription of which we have lost track."""
        now = time.time()
        latest = now + self.options.max_monitoring_lifetime
        if "monitorExpireTime" in document:
            asked = instant(document["monitorExpireTime"])
            if asked is None or asked <= now:
                raise invalid("/monitorExpireTime", "must be a time in the future, with an offset")
            if asked <= latest:
                return asked
        document["monitorExpireTime"] = timestamp(latest)
        return latest

    def check(self, record: Record, plan: Plan, answer: Json) -> None:
        if answer.get("failedMonitoringConfigs"):
            raise unmonitorable()
        options = an_object(an_object(answer.get("eeSubscription")).get("reportingOptions"))
        granted = instant(options.get("expiry"))
        if granted is not None and plan.expires is not None and granted < plan.expires - 1:
            plan.expires, plan.document["monitorExpireTime"] = granted, timestamp(granted)
        if isinstance(answer.get("numberOfUes"), int):
            plan.facts["ues"] = answer["numberOfUes"]
        if _once(plan.document) and _reports(plan.document, answer.get("eventReports")):
            plan.expires = time.time()  # the answer is the report, so only the clean-up remains
        elif "notificationDestination" not in plan.document:
            raise invalid("/notificationDestination", "is required, as the network has no report at hand")

    async def reply(self, record: Record, plan: Plan, answer: Json, status: int) -> Reply:
        document = record.document
        reports = _reports(document, answer.get("eventReports"))
        if reports and _once(document):
            if not await Consenting(self).keep(record, reports[:1]):
                raise not_granted()
            return Reply(200, reports[0])
        try:
            reports = await Consenting(self).keep(record, reports)
        except Problem:  # the resource exists, so the AF must hear that
            reports = []
        if not reports:
            return Reply(status, document)
        with suppress(Problem):  # for the same reason; the UDM counts too
            async with self.tools.records.counting(record):
                await self._count(record, _admit(record, reports)[1])
        return Reply(
            status, document | present(monitoringEventReport=reports[0], addnMonEventReports=reports[1:])
        )

    async def reported(self, record: Record, topic: str, body: Any) -> None:
        about = {"subscription": self.path(record)}
        if topic == "revoked":
            news = an_object(body)
            leaving = [news["removedGpsi"]] if "removedGpsi" in news else news.get("excludeGpsiList")
            if leaving and "externalGroupId" in record.document:
                await self.notify(record, about | _cancelled(leaving))
            else:
                await self.notify(record, about | {"cancelInd": True})
                await self.tools.records.end(record)
            return
        if topic.startswith(TOPIC):
            await Consenting(self).changed(record, topic, body)
            return
        consented = await Consenting(self).keep(record, _reports(record.document, body))
        async with self.tools.records.counting(record):
            reports, counts = _admit(record, consented)
            if reports:
                last = present(cancelInd=_complete(record, counts) or None)
                await self.notify(record, about | {"monitoringEventReports": reports} | last)
                await self._count(record, counts)

    async def _count(self, record: Record, counts: dict[str, int]) -> None:
        if limit := record.document.get("maximumNumberOfReports"):
            progress = record.progress | {"limit": limit, "counts": counts}
            await self.tools.records.change(record, *State, progress=progress)
            if _complete(record, counts):
                await self.tools.records.finish(record)

    def selector(self, query: Mapping[str, list[str]]) -> Callable[[Json], bool]:
        by_address = bool(query.keys() & {"ip-addrs", "ip-domain", "mac-addrs"})
        return lambda document: not by_address  # none of ours names a UE by its address


def _once(document: Json) -> bool:
    return document.get("maximumNumberOfReports") == 1 and "externalGroupId" not in document


def _reports(document: Json, listed: Any) -> list[Json]:
    return [report for item in objects(listed) if (report := translate(document, item))]


def _admit(record: Record, reports: list[Json]) -> tuple[list[Json], dict[str, int]]:
    """The reports that are within the limit, which holds for each UE and starts anew when it is changed."""
    limit = record.document.get("maximumNumberOfReports")
    counts = dict(record.progress["counts"]) if limit and record.progress.get("limit") == limit else {}
    admitted = []
    for report in reports:
        ue = report.get("msisdn") or report.get("externalId") or ""
        # Reports on a group that name no UE cannot be counted by UE. The UDM's own count still holds.
        if not limit or not ue or counts.get(ue, 0) < limit:
            counts[ue] = counts.get(ue, 0) + 1
            admitted.append(report)
    return admitted, counts


def _complete(record: Record, counts: dict[str, int]) -> bool:
    limit = record.document.get("maximumNumberOfReports")
    ues = record.facts.get("ues") if "externalGroupId" in record.document else 1
    return bool(limit and ues and sum(counts.values()) >= limit * ues)


def _cancelled(gpsis: list[Any]) -> Json:
    def bare(prefix: str) -> list[str]:
        return [gpsi.removeprefix(prefix) for gpsi in map(str, gpsis) if gpsi.startswith(prefix)]

    return present(cancelMsisdns=bare("msisdn-"), cancelExternalIds=bare("extid-"))
