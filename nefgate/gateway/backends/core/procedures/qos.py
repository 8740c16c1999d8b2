"""AsSessionWithQoS (TS 29.522 4.4.9): a quality of service for some of a UE's traffic."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

from nefgate.common.messages import Call
from nefgate.gateway.backends.core.dialects import QOS
from nefgate.gateway.backends.core.lifecycle import Plan
from nefgate.gateway.backends.core.procedures.bit_rates import bit_rates, ignores_rates
from nefgate.gateway.backends.core.procedures.features import Pcf, in_use
from nefgate.gateway.backends.core.procedures.flows import mac_ranges, subcomponents
from nefgate.gateway.backends.core.procedures.members import (
    allow_only,
    invalid,
    keep_within,
    refuse,
    unsupported,
)
from nefgate.gateway.backends.core.procedures.profiles import alternatives_in, profile_of
from nefgate.gateway.backends.core.procedures.qos_data import NAMES, qos_data
from nefgate.gateway.backends.core.procedures.user_plane import SUCCEEDED, UserPlaneProcedure, flow_ids
from nefgate.gateway.backends.core.records import Record
from nefgate.gateway.backends.core.values import Json, an_object, objects, pick, present

_GUARANTEE = {"GUARANTEED": "QOS_GUARANTEED", "NOT_GUARANTEED": "QOS_NOT_GUARANTEED"}
_THRESHOLDS = {"DOWNLINK": "repThreshDl", "UPLINK": "repThreshUl", "ROUND_TRIP": "repThreshRp"}
_PCF_NEEDS = {
    "altQoSReferences": Pcf.QOS_REFERENCE,
    "disUeNotif": Pcf.NO_UE_NOTICE,
    "qosMonInfo": Pcf.QOS_MONITORING,
    "sponsorInfo": Pcf.SPONSORING,
}


class Qos(UserPlaneProcedure):
    api = QOS
    model = "AsSessionWithQoSSubscription"
    addresses = ("ueIpv4Addr", "ueIpv6Addr", "macAddr")
    fixed = (*addresses, *NAMES, "ipDomain", "dnn", "snssai")
    # Not `altQosReqs` or `tscQosReq`: their own bit rates would bypass the limits on QoS references.
    members = frozenset(
        {
            *fixed,
            "altQoSReferences",
            "disUeNotif",
            "ethFlowInfo",
            "events",
            "exterAppId",
            "flowInfo",
            "notificationDestination",
            "qosMonInfo",
            "qosReference",
            "sponsorInfo",
            "usageThreshold",
        }
    )
    read_only = frozenset({"self", "servAuthInfo"})
    features: ClassVar = {
        "EthAsSessionQoS_5G": 3,
        "MacAddressRange_5G": 4,
        "AlternativeQoS_5G": 5,
        "QoSMonitoring_5G": 6,
        "DisableUENotification_5G": 7,
        "AppId": 9,
    }
    events: ClassVar = {
        **UserPlaneProcedure.events,
        **dict.fromkeys(_GUARANTEE.values(), "QOS_NOTIF"),
        **{name: name for name in ("QOS_MONITORING", "ACCESS_TYPE_CHANGE", "PLMN_CHG")},
    }
    implied: ClassVar = {
        **UserPlaneProcedure.implied,
        "altQoSReferences": tuple(_GUARANTEE.values()),
        "qosMonInfo": ("QOS_MONITORING",),
    }

    async def plan(self, call: Call, record: Record, document: Json) -> Plan:
        if pick(document, *self.addresses):
            refuse(document, NAMES, "cannot be given together with a UE address")
        elif pick(document, *NAMES):
            return Plan(document, await qos_data(self.tools, call, record, document), record.facts)
        request_data = present(
            medComponents={"1": self._component(document)}, evSubsc=self._events(record, document)
        )
        if sponsor := document.get("sponsorInfo"):
            request_data |= pick(sponsor, "aspId", sponId="sponsorId") | {"sponStatus": "SPONSOR_ENABLED"}
        return Plan(
            document, {"session": await self.session(call, record, document, request_data)}, record.facts
        )

    def _component(self, document: Json) -> Json:
        flows = subcomponents(document, "flowInfo", "ethFlowInfo", self.dialect)
        if not flows and (self.dialect.needs_flows or "exterAppId" not in document):
            raise invalid("/flowInfo", "is required to say which traffic is meant")
        if not document.get("qosReference"):
            raise invalid("/qosReference", "is required")
        profile = profile_of(self.options, document["qosReference"], "/qosReference")
        if ignores_rates(profile, self.dialect):
            raise unsupported(["/qosReference"], "has a bit rate that this network would not apply")
        if not (alternatives := alternatives_in(self.options, document, "altQoSReferences")):
            refuse(document, ["disUeNotif"], "goes only with altQoSReferences")
        return present(
            medCompN=1,
            fStatus="ENABLED",
            medSubComps=flows,
            qosReference=profile.reference if self.dialect.reads_qos_reference else None,
            altSerReqs=alternatives,
            disUeNotif=document.get("disUeNotif") or None,
            medType=profile.media_type,
            **bit_rates(profile, flows, self.dialect),
        )

    def _events(self, record: Record, document: Json) -> Json:
        subscription = self.subscription(record, document)
        if (requested := document.get("qosMonInfo")) is None:
            if "QOS_MONITORING" in self.wanted(document):
                raise invalid("/qosMonInfo", "is required for the event QOS_MONITORING")
            return subscription
        if not set(delays := requested["reqQosMonParams"]) <= _THRESHOLDS.keys():
            raise unsupported(["/qosMonInfo/reqQosMonParams"], f"may hold {', '.join(_THRESHOLDS)}")
        thresholds = [_THRESHOLDS[delay] for delay in delays]
        events = [event for event in subscription["events"] if event["event"] != "QOS_MONITORING"]
        used = ["reqQosMonParams", "repFreqs"]
        for frequency in sorted(set(requested["repFreqs"])):
            if frequency == "PERIODIC":
                if not requested.get("repPeriod"):
                    raise invalid("/qosMonInfo/repPeriod", "is required for periodic reports")
                how = {"notifMethod": "PERIODIC", "repPeriod": requested["repPeriod"]}
                used.append("repPeriod")
            elif frequency == "EVENT_TRIGGERED":
                if not pick(requested, *thresholds):
                    raise invalid("/qosMonInfo", f"needs {' or '.join(thresholds)} for triggered reports")
                keep_within(record.document, document, "qosMonInfo", thresholds)
                how = {"notifMethod": "EVENT_DETECTION"} | pick(requested, "waitTime")
                used += ["waitTime", *thresholds]
            else:
                raise unsupported(["/qosMonInfo/repFreqs"], "may hold PERIODIC and EVENT_TRIGGERED")
            events.append({"event": "QOS_MONITORING"} | how)
        allow_only(requested, used, "qosMonInfo", reason="plays no part in the reports that are asked for")
        return subscription | present(
            events=events, reqQosMonParams=delays, qosMon=pick(requested, *thresholds)
        )

    def needed(self, document: Json) -> Mapping[str, int]:
        needed = in_use(document, _PCF_NEEDS) | mac_ranges(document, "ethFlowInfo", Pcf.MAC_RANGES)
        if not profile_of(self.options, document["qosReference"], "/qosReference").media_type:
            needed["qosReference"] = Pcf.QOS_REFERENCE
        return needed

    def reports(self, record: Record, event: Json, news: Json) -> Iterator[Json]:
        name = event.get("event")
        if name == "QOS_NOTIF":
            for report in objects(news.get("qncReports")):
                if ours := _GUARANTEE.get(str(report.get("notifType"))):
                    yield present(
                        event=ours, flowIds=flow_ids(report), appliedQosRef=self._applied(record, report)
                    )
        elif name == "QOS_MONITORING":
            for report in objects(news.get("qosMonReports")):
                measured = pick(report, "ulDelays", "dlDelays", "rtDelays", "pdmf")
                yield present(event=name, flowIds=flow_ids(report), qosMonReports=[measured])
        elif name == "ACCESS_TYPE_CHANGE":
            yield present(event=name, ratType=news.get("ratType"))
        elif name == "PLMN_CHG":
            yield present(event=name, plmnId=pick(an_object(news.get("plmnId")), "mcc", "mnc", "nid"))
        elif name == SUCCEEDED:
            granted = next(iter(objects(news.get("succResourcAllocReports"))), {})
            flows = flow_ids(event) or flow_ids(granted)
            yield present(event=name, flowIds=flows, appliedQosRef=self._applied(record, granted))
        else:
            yield from super().reports(record, event, news)

    def _applied(self, record: Record, report: Json) -> Any:
        """The AF's name for the alternative in force. The PCF's own stays inside."""
        profiles = self.options.qos_profiles
        for name in record.document.get("altQoSReferences", ()):
            if (profiles[name].reference if name in profiles else name) == report.get("altSerReq", False):
                return name
        return None
