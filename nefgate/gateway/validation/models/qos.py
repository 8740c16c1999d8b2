"""AsSessionWithQoS and ChargeableParty (TS 29.122 5.14 and 5.5)."""

from typing import Any

from nefgate.gateway.validation import formats as f
from nefgate.gateway.validation.models import common as c
from nefgate.gateway.validation.shapes import (
    Either,
    List,
    Map,
    Number,
    Object,
    Report,
    any_of,
    at_most_one,
    each,
)

_BURST = Number(4096, 2_000_000)
_PRIORITY = Number(1, 8)
_WINDOW = Number(1, 4095)


def _bounds_or_values(value: dict[str, Any], report: Report) -> None:
    if ("periodicVals" in value) == (value.keys() >= {"lowerBound", "upperBound"}):
        report.fault("give either lowerBound and upperBound, or periodicVals")


_THRESHOLDS = {
    **each(f.COUNT, "repThreshDl repThreshUl repThreshRp conThreshDl conThreshUl"),
    **each(f.BIT_RATE, "repThreshDatRateDl repThreshDatRateUl"),
}
_MONITORING = Object(
    {
        **_THRESHOLDS,
        **each(c.TEXTS, "reqQosMonParams repFreqs"),
        **each(f.COUNT, "waitTime repPeriod"),
        **each(f.BIT_RATE, "consDataRateThrDl consDataRateThrUl"),
        **each(List(f.BIT_RATE), "avlBitrateUlThrs avlBitrateDlThrs"),
    },
    required=["reqQosMonParams", "repFreqs"],
    partial=True,
)
_ALTERNATIVES = List(
    Object(
        {
            "altQosParamSetRef": f.TEXT,
            **each(f.BIT_RATE, "gbrUl gbrDl"),
            "pdb": f.POSITIVE,
            "per": f.ERROR_RATE,
        },
        required=["altQosParamSetRef"],
    )
)
_TRAFFIC_PATTERN = Object(
    {
        **each(f.COUNT, "periodicity surTimeInNumMsg surTimeInTime"),
        "burstArrivalTime": f.TIME,
        "burstArrivalTimeWnd": c.TIME_WINDOW,
        "periodicityRange": Object(
            {**each(f.COUNT, "lowerBound upperBound"), "periodicVals": List(f.COUNT)}, _bounds_or_values
        ),
    }
)
_TIMING = {**each(_TRAFFIC_PATTERN, "tscaiInputDl tscaiInputUl"), "tscaiTimeDom": f.COUNT}
_TIME_SENSITIVE = Object(
    {
        **_TIMING,
        **each(f.BIT_RATE, "reqGbrDl reqGbrUl reqMbrDl reqMbrUl"),
        "maxTscBurstSize": _BURST,
        "maxTscBurstSizeSmall": Number(1, 4095),
        "req5Gsdelay": f.POSITIVE,
        "reqPer": f.ERROR_RATE,
        "priority": _PRIORITY,
        "capBatAdaptation": f.FLAG,
    },
    nullable=["tscaiInputDl", "tscaiInputUl"],
)
_PDU_SET = Object(
    {"pduSetDelayBudget": f.POSITIVE, "pduSetErrRate": f.ERROR_RATE, "pduSetHandlingInfo": f.TEXT}
)
_RTP_HEADER = Object(
    {
        "rtpHeaderExtType": f.TEXT,
        "rtpHeaderExtId": Number(1, 255),
        **each(f.FLAG, "longFormat pduSetSizeActive"),
    }
)
_RTP_PAYLOAD = Object({"rtpPayloadTypeList": List(Number(1, 127)), "rtpPayloadFormat": f.TEXT})
_PROTOCOL = Object(
    {"transportProto": f.TEXT, "rtpHeaderExtInfo": _RTP_HEADER, "rtpPayloadInfoList": List(_RTP_PAYLOAD)}
)
# What a session and each of its components have gained since December 2023.
_LATER_WISHES = {
    **each(_PDU_SET, "pduSetQosDl pduSetQosUl"),
    **each(_PROTOCOL, "protoDescDl protoDescUl"),
    **each(f.COUNT, "periodDl periodUl"),
    **each(f.FLAG, "datBurstSizeInd timetoNextBurstInd expTranInd ulBrRecInd"),
    "l4sInd": f.TEXT,
    "pdb": f.POSITIVE,
}
_EVENT = Object(
    {**each(f.TEXT, "event notifMethod qosMonParamType"), **each(f.COUNT, "repPeriod waitTime")},
    required=["event"],
)
_COMPONENT_EVENTS = Object(
    {
        **each(Object(_THRESHOLDS), "qosMon qosMonDatRate pdvMon congestMon rttMon"),
        **each(c.TEXTS, "reqQosMonParams pdvReqMonParams reqAnis afAppIds"),
        "events": List(_EVENT),
        "notifUri": f.URL,
        "notifCorreId": f.TEXT,
        "usgThres": c.USAGE,
        "directNotifInd": f.FLAG,
        "avrgWndw": _WINDOW,
    },
    required=["events"],
)
_COMPONENT = Object(
    {
        **_TIMING,
        **each(f.BIT_RATE, "marBwDl marBwUl mirBwDl mirBwUl"),
        **_LATER_WISHES,
        **each(f.FLAG, "disUeNotif rTLatencyReq rTLatencyInd"),
        "medCompN": f.INTEGER,
        "medType": f.TEXT,
        "flowInfos": c.IP_FLOWS,
        "qosReference": f.NAME,
        "altSerReqs": List(f.NAME),
        "altSerReqsData": _ALTERNATIVES,
        "tsnQos": Object(
            {
                "maxTscBurstSize": _BURST,
                "tscPackDelay": f.POSITIVE,
                "maxPer": f.ERROR_RATE,
                "tscPrioLevel": _PRIORITY,
            }
        ),
        "pduSetQos": _PDU_SET,
        "evSubsc": _COMPONENT_EVENTS,
    },
    at_most_one("altSerReqs", "altSerReqsData"),
    at_most_one("qosReference", "altSerReqsData"),
    required=["medCompN"],
    nullable=["flowInfos", "tscaiInputDl", "tscaiInputUl"],
)
_PERIODS = Object(each(f.COUNT, "periodUl periodDl"), nullable=["periodUl", "periodDl"])
_FLOWS_OF_A_SESSION = {
    **c.NOTIFYING,
    **c.SESSION,
    **each(f.TEXT, "exterAppId servAuthInfo"),
    "supportedFeatures": f.FEATURES,
    "macAddr": f.MAC,
    "flowInfo": c.IP_FLOWS,
    "ethFlowInfo": List(c.ETHERNET_FLOW),
    "usageThreshold": c.USAGE,
    "events": c.TEXTS,
}

SESSION_WITH_QOS = Object(
    {
        **_FLOWS_OF_A_SESSION,
        "ueIpv4Addr": f.IPV4,
        "ueIpv6Addr": f.IPV6,
        "gpsi": f.GPSI,
        "extGroupId": f.GROUP,
        "listUeAddrs": List(Object({"ueIpAddr": c.IP_ADDRESS, "portNumber": f.PORT}, required=["ueIpAddr"])),
        "listUeConsDtRt": List(c.IP_ADDRESS),
        "enEthFlowInfo": List(
            Object(
                {"flowId": f.INTEGER, "ethFlowDescriptions": List(c.ETHERNET_FLOW, most=2)},
                required=["flowId"],
            )
        ),
        "qosReference": f.NAME,
        "altQoSReferences": List(f.NAME),
        "altQosReqs": _ALTERNATIVES,
        **each(_MONITORING, "qosMonInfo pdvMon rttMon qosMonDatRate qosMonConReq avlBitRateMon"),
        **each(f.TEXT, "multiModalId l4sInfo"),
        **each(f.FLAG, "disUeNotif directNotifInd"),
        **each(f.COUNT, "qosDuration qosInactInt"),
        **_LATER_WISHES,
        "periodInfo": _PERIODS,
        "rTLatencyInd": Either(f.FLAG, if_object=_PERIODS),  # an object only in the files of December 2023
        "tempInValidity": c.TIME_WINDOW,
        "qosMonCapRepoTypes": c.TEXTS,
        "protoDesc": Object(each(f.TEXT, "protocol payloadType")),
        "sponsorInfo": c.SPONSOR,
        "tscQosReq": _TIME_SENSITIVE,
        "multiModDatFlows": Map(_COMPONENT),
        "pduSetQos": _PDU_SET,
        "avrgWndw": _WINDOW,
    },
    any_of("ueIpv4Addr", "ueIpv6Addr", "macAddr", "gpsi", "extGroupId", "listUeAddrs"),
    required=["notificationDestination"],
    nullable=["rTLatencyInd"],
    partial=True,
)
CHARGEABLE_PARTY = Object(
    {
        **_FLOWS_OF_A_SESSION,
        "ipv4Addr": f.IPV4,
        "ipv6Addr": f.IPV6,
        "sponsorInformation": c.SPONSOR,
        "sponsoringEnabled": f.FLAG,
        "referenceId": f.TEXT,
    },
    any_of("ipv4Addr", "ipv6Addr", "macAddr"),
    required=["notificationDestination", "sponsorInformation", "sponsoringEnabled"],
    partial=True,
)
