"""Data types that several of these APIs share."""

from typing import Any

from nefgate.gateway.validation import formats as f
from nefgate.gateway.validation.models.areas import POSTAL_ADDRESS, SHAPE
from nefgate.gateway.validation.models.common import IP_ADDRESS, PLMN, SLICE
from nefgate.gateway.validation.shapes import List, Map, Object, Report, Text, any_of


def choice(*values: str) -> Text:
    """For an enumeration that we translate or act on. Others pass to the core as they are."""
    return Text("|".join(values), f"one of {', '.join(values)}")


def not_empty(value: dict[str, Any], report: Report) -> None:
    if not value:
        report.fault("must have at least one member")


MCC = Text(r"\d{3}", "three digits")
TAI = Object(
    {"plmnId": PLMN, "tac": Text(r"([0-9A-Fa-f]{2}){2,3}", "4 or 6 hex digits")}, required=["plmnId", "tac"]
)
PLACES = List(Object({"shapes": SHAPE, "civicAddress": POSTAL_ADDRESS}, not_empty))
DNN_AND_SLICE = Object({"dnn": f.NAME, "snssai": SLICE}, not_empty)
APPLICATIONS = Map(
    Object(
        {
            "osId": Text(r"[0-9A-Fa-f]{8}(-[0-9A-Fa-f]{4}){3}-[0-9A-Fa-f]{12}", "a UUID"),
            "appIds": Map(f.NAME),
        },
        required=["osId", "appIds"],
    )
)
ONE_DEVICE = {"msisdn": f.MSISDN, "externalId": f.EXTERNAL_ID}
"""How TS 29.122 names a UE."""
DEVICES = {**ONE_DEVICE, "externalGroupId": f.GROUP}

ECS_ADDRESS = {
    "ecsServerAddr": Object(
        {
            "ecsFqdnList": List(f.FQDN),
            "ecsIpAddressList": List(IP_ADDRESS),
            "ecsUriList": List(f.URL),
            "ecsProviderId": f.NAME,
        },
        any_of("ecsFqdnList", "ecsIpAddressList", "ecsUriList"),
    ),
    "spatialValidityCond": Object(
        {
            "trackingAreaList": List(TAI),
            "countries": List(MCC),
            "geographicalServiceArea": Object(
                {"geographicAreaList": List(SHAPE), "civicAddressList": List(POSTAL_ADDRESS)}, not_empty
            ),
        },
        not_empty,
    ),
}
