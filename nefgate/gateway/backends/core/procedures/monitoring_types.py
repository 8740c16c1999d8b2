"""What each monitoring type asks of the UDM."""

from nefgate.gateway.backends.core.procedures.members import invalid, refuse, unsupported
from nefgate.gateway.backends.core.values import Json, pick, pointer, present
from nefgate.gateway.catalogue.roles import group

LOCATION = "LOCATION_REPORTING"
REACHABILITY = "UE_REACHABILITY"
LOSS = "LOSS_OF_CONNECTIVITY"
ROAMING = "ROAMING_STATUS"
SESSIONS = "PDN_CONNECTIVITY_STATUS"

OWN_MEMBERS = {
    LOCATION: ("locationType", "accuracy", "repPeriod"),
    REACHABILITY: ("reachabilityType", "maximumLatency", "maximumResponseTime", "suggestedNumberOfDlPackets"),
    LOSS: ("maximumDetectionTime",),
    ROAMING: ("plmnIndication",),
    SESSIONS: (),
}
_ACCURACIES = {"CGI_ECGI": "CELL_LEVEL", "TA_RA": "TA_LEVEL"}


def configuration(document: Json, once: bool) -> Json:
    """The UDM's MonitoringConfiguration.

    Members of other types have no meaning for this one. They leave `document`, so the answer shows it.
    """
    kind = document["monitoringType"]
    for name in {name for other, names in OWN_MEMBERS.items() if other != kind for name in names}:
        document.pop(name, None)
    # A state can be read at once; an event must be waited for.
    immediate = document.get("immediateRep") or (once and kind in (LOCATION, ROAMING))
    requested = present(eventType=kind, immediateFlag=immediate or None) | pick(
        document, "dnn", singleNssai="snssai"
    )
    if kind == LOCATION:
        where = choose(document, "locationType", ("CURRENT_LOCATION", "LAST_KNOWN_LOCATION"))
        requested["locationReportingConfiguration"] = {
            "currentLocation": where == "CURRENT_LOCATION",
            "oneTime": document.get("maximumNumberOfReports") == 1,
            "accuracy": _ACCURACIES[choose(document, "accuracy", tuple(_ACCURACIES))],
        }
    elif kind == REACHABILITY and choose(document, "reachabilityType", ("DATA", "SMS")) == "SMS":
        refuse(document, OWN_MEMBERS[kind][1:], "goes only with reachability for data")
        if document.get("maximumNumberOfReports") != 1:
            raise invalid("/maximumNumberOfReports", "must be 1 for reachability for SMS")
        requested |= {
            "eventType": "UE_REACHABILITY_FOR_SMS",
            "reachabilityForSmsCfg": "REACHABILITY_FOR_SMS_OVER_NAS",
        }
    elif kind == REACHABILITY:
        requested |= {
            "eventType": "UE_REACHABILITY_FOR_DATA",
            "reachabilityForDataCfg": {"reportCfg": "INDIRECT_REPORT"},
        }
        requested |= pick(document, "maximumLatency", "maximumResponseTime")
        requested |= present(suggestedPacketNumDl=document.get("suggestedNumberOfDlPackets") or None)
    elif kind == LOSS:
        requested |= present(lossConnectivityCfg=pick(document, maxDetectionTime="maximumDetectionTime"))
    elif kind == SESSIONS:
        requested |= present(pduSessionStatusCfg=pick(document, "dnn"))
    return requested


def name_in(document: Json, member: str) -> str:
    """The GPSI or `extgroupid-` that `msisdn`, `externalId` or `externalGroupId` holds."""
    if member == "externalGroupId":
        return group(document[member])
    return f"msisdn-{document[member]}" if member == "msisdn" else f"extid-{document[member]}"


def choose(document: Json, name: str, values: tuple[str, ...]) -> str:
    """The first value is the default."""
    value: str = document.get(name, values[0])
    if value not in values:
        raise unsupported([pointer(name)], f"must be {' or '.join(values)}")
    return value
