"""Places: shapes, postal addresses and network areas."""

from typing import Any

from nefgate.gateway.validation import formats as f
from nefgate.gateway.validation.models.common import PLMN, TEXTS
from nefgate.gateway.validation.shapes import List, Number, Object, Report, Text, each, one_of

_MEMBERS_OF_SHAPE = {
    "POINT_UNCERTAINTY_CIRCLE": "point uncertainty",
    "POINT_UNCERTAINTY_ELLIPSE": "point uncertaintyEllipse confidence",
    "POLYGON": "pointList",
    "POINT_ALTITUDE": "point altitude",
    "POINT_ALTITUDE_UNCERTAINTY": "point altitude uncertaintyEllipse uncertaintyAltitude confidence",
    "ELLIPSOID_ARC": "point innerRadius uncertaintyRadius offsetAngle includedAngle confidence",
}


def _complete(value: dict[str, Any], report: Report) -> None:
    for name in _MEMBERS_OF_SHAPE.get(str(value.get("shape")), "point").split():
        if name not in value:
            report.fault("is required for this shape", name)


def _hex(digits: str) -> Text:
    return Text(rf"[0-9A-Fa-f]{{{digits}}}", f"{digits.replace(',', ' to ')} hex digits")


def _node_id(**digits: int) -> Text:
    pattern = "|".join(f"{kind}-[0-9A-Fa-f]{{{count}}}" for kind, count in digits.items())
    return Text(
        pattern, "one of " + ", ".join(f"{kind}-<{count} hex digits>" for kind, count in digits.items())
    )


def _in_network(name: str, shape: Text) -> List:
    return List(Object({"plmnId": PLMN, name: shape, "nid": _hex("11")}, required=["plmnId", name]))


METRES = Number(whole=False)
_POINT = Object(
    {"lon": Number(-180, 180, whole=False), "lat": Number(-90, 90, whole=False)}, required=["lon", "lat"]
)
_ELLIPSE = Object(
    {**each(METRES, "semiMajor semiMinor"), "orientationMajor": Number(0, 180)},
    required=["semiMajor", "semiMinor", "orientationMajor"],
)
SHAPE = Object(
    {
        **each(METRES, "uncertainty uncertaintyAltitude uncertaintyRadius"),
        **each(Number(0, 360), "offsetAngle includedAngle"),
        "shape": f.TEXT,
        "point": _POINT,
        "pointList": List(_POINT, 3, 15),
        "uncertaintyEllipse": _ELLIPSE,
        "confidence": f.PERCENT,
        "vConfidence": f.PERCENT,
        "altitude": Number(-32767, 32767, whole=False),
        "innerRadius": Number(0, 327675),
    },
    _complete,
    required=["shape"],
)
POSTAL_ADDRESS = Object(
    each(
        f.TEXT,
        "country A1 A2 A3 A4 A5 A6 ADDCODE BLD FLR HNO HNS LMK LOC NAM PC PCN PLC POBOX POD POM PRD PRM "
        "RD RDBR RDSEC RDSUBBR ROOM SEAT STS UNIT method providedBy usageRules",
    )
)
_RAN_NODE = Object(
    {
        **each(_hex("1,64"), "n3IwfId wagfId tngfId"),
        "plmnId": PLMN,
        "nid": _hex("11"),
        "gNbId": Object(
            {"bitLength": Number(22, 32), "gNBValue": _hex("6,8")}, required=["bitLength", "gNBValue"]
        ),
        "ngeNbId": _node_id(MacroNGeNB=5, LMacroNGeNB=6, SMacroNGeNB=5),
        "eNbId": _node_id(MacroeNB=5, LMacroeNB=6, SMacroeNB=5, HomeeNB=7),
    },
    one_of("gNbId", "ngeNbId", "eNbId", "n3IwfId", "wagfId", "tngfId"),
    required=["plmnId"],
)
_NETWORK_AREA = Object(
    {
        "ecgis": _in_network("eutraCellId", _hex("7")),
        "ncgis": _in_network("nrCellId", _hex("9")),
        "tais": _in_network("tac", Text(r"([0-9A-Fa-f]{2}){2,3}", "4 or 6 hex digits")),
        "gRanNodeIds": List(_RAN_NODE),
    }
)
AREA_4G = Object(
    {
        **each(TEXTS, "cellIds enodeBIds routingAreaIds trackingAreaIds"),
        "geographicAreas": List(SHAPE),
        "civicAddresses": List(POSTAL_ADDRESS),
    }
)
AREA_5G = Object(
    {
        "geographicAreas": List(SHAPE, 0),
        "civicAddresses": List(POSTAL_ADDRESS, 0),
        "nwAreaInfo": _NETWORK_AREA,
    }
)
