"""From the UDM's MonitoringReport to the AF's MonitoringEventReport, with no more than was asked for."""

from nefgate.gateway.backends.core.procedures import monitoring_types as types
from nefgate.gateway.backends.core.values import Json, an_object, pick, present

# TS 29.522 4.4.2
_LOSS_REASONS = {"DEREGISTERED": 6, "MAX_DETECTION_TIME_EXPIRED": 7, "PURGED": 8, "UNAVAILABLE_PERIOD": 9}
_CELLS = (("nrLocation", "ncgi", "nrCellId"), ("eutraLocation", "ecgi", "eutraCellId"))


def translate(subscription: Json, news: Json) -> Json | None:
    """None if the report is not what the subscription is for."""
    kind = subscription["monitoringType"]
    if not str(news.get("eventType")).startswith(kind):
        return None
    report = an_object(news.get("report"))
    if kind == types.LOCATION:
        found = present(
            locationInfo=_location(an_object(report.get("location")), subscription.get("accuracy"))
        )
        found = found or {"locFailureCause": "UNSPECIFIED"}
    elif kind == types.REACHABILITY:
        reach = an_object(news.get("reachabilityReport") or news.get("reachabilityForSmsReport"))
        if reach.get("reachability", "REACHABLE") != "REACHABLE":
            return None
        found = {"reachabilityType": subscription.get("reachabilityType", "DATA")}
        found |= pick(reach, maxUEAvailabilityTime="maxAvailabilityTime")
    elif kind == types.LOSS:
        found = present(lossOfConnectReason=_LOSS_REASONS.get(str(report.get("lossOfConnectReason"))))
    elif kind == types.ROAMING:
        found = pick(report, roamingStatus="roaming")
        if subscription.get("plmnIndication"):
            found |= present(plmnId=pick(an_object(report.get("newServingPlmn")), "mcc", "mnc"))
    else:
        found = {"pdnConnInfoList": [_session(report, subscription)]}
    return {"monitoringType": kind} | ue_named(subscription, news) | pick(news, eventTime="timeStamp") | found


def ue_named(subscription: Json, news: Json) -> Json:
    """The name that the AF used. Only for a group does it need the UDM's."""
    if own := pick(subscription, "msisdn", "externalId"):
        return own
    prefix, _, name = str(news.get("gpsi")).partition("-")
    member = {"msisdn": "msisdn", "extid": "externalId"}.get(prefix)
    if member:
        return {member: name}
    # Some UDMs give the SUPI here. The gateway needs it to apply deny rules, and maps or removes it.
    return {"supi": news["gpsi"]} if prefix == "imsi" else {}


def _location(location: Json, accuracy: str | None) -> Json:
    for access, cell_member, id_member in _CELLS:
        place = an_object(location.get(access))
        tai, cell = an_object(place.get("tai")), an_object(place.get(cell_member))
        if plmn := "".join(map(str, pick(an_object(tai.get("plmnId")), "mcc", "mnc").values())):
            return present(
                plmnId=plmn,
                trackingAreaId=plmn + str(tai["tac"]) if "tac" in tai else None,
                # The core may know better than the AF asked for.
                cellId=plmn + str(cell[id_member]) if id_member in cell and accuracy != "TA_RA" else None,
                ageOfLocationInfo=place.get("ageOfLocationInformation"),
            )
    return {}


def _session(report: Json, subscription: Json) -> Json:
    kind = report.get("pduSessType") or ("IPV4" if "ipv4Addr" in report else "IPV6")
    return present(
        status="CREATED" if report.get("pdnConnStat") == "ESTABLISHED" else "RELEASED",
        pdnType="NON_IP" if kind == "UNSTRUCTURED" else kind,
        # A DNN stays inside (TS 33.501 5.9.2.3) unless the AF itself named it.
        apn=None if "afServiceId" in subscription else subscription.get("dnn"),
    ) | pick(report, "ipv4Addr", "ipv6Addrs")
