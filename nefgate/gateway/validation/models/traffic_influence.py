"""TrafficInfluence (TS 29.522 5.4)."""

from typing import Any

from nefgate.gateway.validation import formats as f
from nefgate.gateway.validation.deviations import Deviation
from nefgate.gateway.validation.models import common as c
from nefgate.gateway.validation.models.areas import POSTAL_ADDRESS, SHAPE
from nefgate.gateway.validation.shapes import List, Map, Number, Object, Report, Reported, each, one_of

_TARGETS = ("gpsi", "ipv4Addr", "ipv6Addr", "macAddr", "externalGroupId", "externalGroupIds")
_one_target = one_of(*_TARGETS, "anyUeInd")
_one_traffic = one_of("afAppId", "trafficFilters", "ethTrafficFilters", "trafficDataSets")


def _target(value: dict[str, Any], report: Report) -> None:
    if value.get("anyUeInd") is False:
        if value.keys().isdisjoint(_TARGETS):
            report.fault(f"false names no UE; give one of {', '.join(_TARGETS)}", "anyUeInd")
        elif report.tolerates(Deviation.ANY_UE_FALSE):
            del value["anyUeInd"]
    _one_target(value, report)


def _traffic(value: dict[str, Any], report: Report) -> None:
    """ETSI's SDK always sends `afAppId` beside its filters. The filters then say which traffic is meant."""
    has_filters = value.get("trafficFilters") or value.get("ethTrafficFilters")
    if value.get("afAppId") and has_filters and report.tolerates(Deviation.APP_WITH_FILTERS):
        value = {name: member for name, member in value.items() if name != "afAppId"}
    _one_traffic(value, report)


def _destination_for_events(value: dict[str, Any], report: Report) -> None:
    if "subscribedEvents" in value and "notificationDestination" not in value:
        report.fault("is required with subscribedEvents", "notificationDestination")


def _leads_somewhere(value: dict[str, Any], report: Report) -> None:
    if "routeInfo" not in value and "routeProfId" not in value:
        if report.tolerates(Deviation.ROUTE_WITH_DNAI_ONLY):
            value["routeProfId"] = None  # how the schema says "by local configuration"
        else:
            report.fault("one of routeProfId, routeInfo is required", "routeProfId")


_ROUTE = Object(
    {
        "dnai": f.NAME,
        "routeProfId": f.TEXT,
        "routeInfo": Object(
            {"ipv4Addr": f.IPV4, "ipv6Addr": f.IPV6, "portNumber": f.PORT}, required=["portNumber"]
        ),
    },
    _leads_somewhere,
    required=["dnai"],
    nullable=["routeInfo", "routeProfId"],
)
_SERVER = Object({"ip": c.IP_ADDRESS, "port": f.PORT}, required=["ip", "port"])
_REPORTING = Object(
    {
        **each(f.TEXT, "notifMethod notifFlag"),
        **each(f.COUNT, "maxReportNbr repPeriod grpRepTime"),
        "immRep": f.FLAG,
        "monDur": f.TIME,
        "sampRatio": Number(1, 100),
        "partitionCriteria": c.TEXTS,
        "notifFlagInstruct": Object(each(f.TEXT, "bufferedNotifs subscription")),
        "mutingSetting": Object(each(f.COUNT, "maxNoOfNotif durationBufferedNotif")),
    }
)
_CONDITION = Object(each(f.TEXT, "matchingString matchingOperator"), required=["matchingOperator"])
NAME_PATTERN = Object(
    {"regex": f.TEXT, "stringMatchingRule": Object({"stringMatchingConditions": List(_CONDITION)})},
    one_of("regex", "stringMatchingRule"),
)
_CORRELATION = Object(
    {
        **each(f.TEXT, "corrType tfcCorrId notifCorrId"),
        "comEasIpv4Addr": f.IPV4,
        "comEasIpv6Addr": f.IPV6,
        "fqdnRange": List(NAME_PATTERN),
        "notifUri": f.URL,
    },
    nullable=["comEasIpv4Addr", "comEasIpv6Addr", "fqdnRange", "notifUri", "notifCorrId"],
)

_DATA_SET = Object(
    {
        "setId": f.NAME,
        "trafficFilters": c.IP_FLOWS,
        "ethTrafficFilters": List(c.ETHERNET_FLOW),
        "trafficRoutes": List(_ROUTE),
    },
    one_of("trafficFilters", "ethTrafficFilters"),
    required=["setId", "trafficRoutes"],
    partial=True,
)

SUBSCRIPTION = Object(
    {
        **c.NOTIFYING,
        **c.SESSION,
        "gpsi": f.GPSI,
        "ipv4Addr": f.IPV4,
        "ipv6Addr": f.IPV6,
        "macAddr": f.MAC,
        "externalGroupId": f.GROUP,
        "externalGroupIds": List(f.GROUP),
        **each(f.NAME, "afServiceId afAppId"),
        **each(f.TEXT, "afTransId dnaiChgType sfcIdDl sfcIdUl"),
        **each(f.FLAG, "anyUeInd appReloInd tfcCorrInd afAckInd addrPreserInd"),
        **each(f.FLAG, "simConnInd easRedisInd candDnaiInd n6DelayInd"),
        **each(c.TEXTS, "subscribedEvents extSubscCats validGeoZoneIds"),
        **each(f.COUNT, "simConnTerm maxAllowedUpLat"),
        "trafficFilters": c.IP_FLOWS,
        "ethTrafficFilters": List(c.ETHERNET_FLOW),
        "trafficRoutes": List(_ROUTE),
        "trafficDataSets": Map(_DATA_SET, key_member="setId"),
        "tempValidities": List(Object(each(f.TIME, "startTime stopTime")), 0),
        "geoAreas": List(Object({"civicAddress": POSTAL_ADDRESS, "shapes": SHAPE})),
        "easIpReplaceInfos": List(Object(each(_SERVER, "source target"), required=["source", "target"])),
        "eventReq": _REPORTING,
        "eventReports": Reported(),
        "tfcCorreInfo": _CORRELATION,
        "metadata": f.BASE64,
        "plmnId": c.PLMN,
        "portNumber": f.PORT,
        "suppFeat": f.FEATURES,
    },
    _target,
    _traffic,
    _destination_for_events,
    c.destination_for_test,
    nullable=["metadata", "tfcCorreInfo"],
    partial=True,
)
