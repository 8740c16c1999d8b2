"""MonitoringEvent (TS 29.122 5.3)."""

from typing import Any

from nefgate.gateway.validation import formats as f
from nefgate.gateway.validation.deviations import Deviation
from nefgate.gateway.validation.flows import FlowRules
from nefgate.gateway.validation.models import common as c
from nefgate.gateway.validation.models.areas import AREA_4G, AREA_5G, METRES
from nefgate.gateway.validation.shapes import (
    Either,
    List,
    Map,
    Number,
    Object,
    Report,
    Reported,
    any_of,
    at_most_one,
    each,
)

_ABOUT_NAMED_UES = (
    "LOSS_OF_CONNECTIVITY",
    "UE_REACHABILITY",
    "LOCATION_REPORTING",
    "CHANGE_OF_IMSI_IMEI_ASSOCIATION",
    "ROAMING_STATUS",
    "COMMUNICATION_FAILURE",
    "AVAILABILITY_AFTER_DDN_FAILURE",
    "PDN_CONNECTIVITY_STATUS",
    "DOWNLINK_DATA_DELIVERY_STATUS",
)
_some_target = any_of(
    "externalId",
    "msisdn",
    "externalGroupId",
    "addExtGroupId",
    "ipv4Addr",
    "ipv6Addr",
    "ueIpAddr",
    "ueMacAddr",
)
_some_end = any_of("maximumNumberOfReports", "monitorExpireTime")


def _target(value: dict[str, Any], report: Report) -> None:
    if value.get("monitoringType") in _ABOUT_NAMED_UES:
        _some_target(value, report)


def _reports(value: dict[str, Any], report: Report) -> None:
    """When they end and where they go. A single location can come back in the answer."""
    location = value.get("monitoringType") == "LOCATION_REPORTING" and not value.get("addnMonTypes")
    if (
        location
        and value.get("locationType") == "LAST_KNOWN_LOCATION"
        and value.keys().isdisjoint(("maximumNumberOfReports", "monitorExpireTime"))
        and report.tolerates(Deviation.LAST_LOCATION_WITHOUT_COUNT)
    ):
        value["maximumNumberOfReports"] = 1
    _some_end(value, report)
    once = location and value.get("maximumNumberOfReports") == 1
    if "notificationDestination" not in value and not (
        once and report.tolerates(Deviation.ONE_TIME_WITHOUT_CALLBACK)
    ):
        report.fault("is required", "notificationDestination")


_ACCURACY = each(METRES, "hAccuracy vAccuracy")
_LOCATION_QOS = Object(
    {
        **_ACCURACY,
        **each(f.TEXT, "responseTime lcsQosClass"),
        "verticalRequested": f.FLAG,
        "minorLocQoses": List(Object(_ACCURACY), most=2),
    }
)
_REPORT_ADDRESS = Object(
    {"ipv4Addrs": List(f.IPV4), "ipv6Addrs": List(f.IPV6), "fqdn": f.FQDN},
    any_of("ipv4Addrs", "ipv6Addrs", "fqdn"),
)
_SLICE_THRESHOLD = Object(
    {
        **each(f.COUNT, "numericValNumUes numericValNumPduSess"),
        **each(f.PERCENT, "percValueNumUes percValueNumPduSess"),
        "uesWithPduSessionInd": f.FLAG,
    }
)
_SENDER = Object({"ipv4Addr": f.IPV4, "ipv6Addr": f.IPV6, "macAddr": f.MAC, "portNumber": f.PORT})
_RELATED_UE = Object(
    each(f.TEXT, "applicationlayerId relatedUEType"), required=["applicationlayerId", "relatedUEType"]
)

SUBSCRIPTION = Object(
    {
        **c.NOTIFYING,
        "externalId": f.EXTERNAL_ID,
        "msisdn": f.MSISDN,
        "externalGroupId": f.GROUP,
        "addExtGroupId": List(f.GROUP, 2),
        **each(List(f.EXTERNAL_ID), "addedExternalIds excludedExternalIds"),
        **each(List(f.MSISDN), "addedMsisdns excludedMsisdns"),
        "ipv4Addr": f.IPV4,
        "ipv6Addr": f.IPV6,
        "ueIpAddr": c.IP_ADDRESS,
        "ueMacAddr": f.MAC,
        "snssai": c.SLICE,
        **each(f.NAME, "monitoringType dnn afServiceId"),
        "addnMonTypes": List(f.NAME, 0),
        "maximumNumberOfReports": f.POSITIVE,
        "monitorExpireTime": f.TIME,
        **each(
            f.TEXT, "ipDomain mtcProviderId reachabilityType locationType accuracy svcId ldrType codeWord"
        ),
        **each(f.TEXT, "velocityRequested associationType nsRepFormat subType"),
        **each(f.COUNT, "repPeriod groupReportGuardTime maximumDetectionTime maximumLatency"),
        **each(f.COUNT, "maximumResponseTime suggestedNumberOfDlPackets minimumReportInterval"),
        **each(f.COUNT, "maxRptExpireIntvl samplingInterval repPeriodThres"),
        **each(f.FLAG, "idleStatusIndication reportingLocEstInd upLocRepIndAf plmnIndication"),
        **each(f.FLAG, "immediateRep sesEstInd"),
        **each(c.TEXTS, "appIds dddStati apiNames reqRangingSlRes reqRangSlRes"),
        **each(Reported(), "monitoringEventReport addnMonEventReports"),
        "supportedGADShapes": List(f.TEXT, 0),
        "linearDistance": Number(1, 10000),
        "maxAgeOfLocEst": Number(0, 32767),
        "locQoS": _LOCATION_QOS,
        **each(c.TIME_WINDOW, "locTimeWindow repTimeWin"),
        "enrgRepThres": Map(Object({"energy": Number(whole=False)}, required=["energy"])),
        "flowDescs": FlowRules(),
        "upLocRepAddrAf": _REPORT_ADDRESS,
        "locationArea": AREA_4G,
        "locationArea5G": AREA_5G,
        "dddTraDescriptors": List(_SENDER),
        "tgtNsThreshold": _SLICE_THRESHOLD,
        "uavPolicy": Object(each(f.FLAG, "uavMoveInd revokeInd"), required=["uavMoveInd", "revokeInd"]),
        "relatedUEs": Either(List(_RELATED_UE), if_object=Map(_RELATED_UE)),
        "relatedUes": Map(Object({})),  # Release 19's name, with a type of TS 29.572 that we do not check
        "revocationNotifUri": f.URL,
        "supportedFeatures": f.FEATURES,
    },
    _target,
    at_most_one("externalId", "msisdn", "externalGroupId"),
    _reports,
    required=["monitoringType"],
    nullable=["upLocRepAddrAf"],
)
