"""The members of AnalyticsExposure that are carried out."""

from nefgate.gateway.validation import formats as f
from nefgate.gateway.validation.models.areas import AREA_5G
from nefgate.gateway.validation.models.common import SLICE
from nefgate.gateway.validation.shapes import List, Number, Object, at_most_one, each

_RATIO = Number(1, 100)
_TARGET = Object({"gpsi": f.GPSI, "exterGroupId": f.GROUP, "anyUeInd": f.FLAG})
_PERIOD = Object({"accuracy": f.NAME, **each(f.TIME, "startTs endTs"), "maxObjectNbr": f.COUNT})
_FILTER = {"locArea": AREA_5G, "appIds": List(f.NAME), **each(f.NAME, "dnn exptAnaType"), "snssai": SLICE}
_PERFORMANCE = Object(
    {"nwPerfType": f.NAME, "relativeRatio": _RATIO, "absoluteNum": f.COUNT},
    at_most_one("relativeRatio", "absoluteNum"),
    required=["nwPerfType"],
)
_THRESHOLDS = {
    "excepRequs": List(Object({"excepId": f.NAME, "excepLevel": f.INTEGER}, required=["excepId"])),
    "reptThlds": List(Object({"congLevel": f.INTEGER}, required=["congLevel"])),
    "nwPerfReqs": List(_PERFORMANCE),
}
_EVENT = Object(
    {
        "analyEvent": f.NAME,
        "analyEventFilter": Object(
            _FILTER | _THRESHOLDS | {"extraReportReq": _PERIOD}, at_most_one("excepRequs", "exptAnaType")
        ),
        "tgtUe": _TARGET,
    },
    required=["analyEvent", "tgtUe"],
)
_REPORTING = Object(
    {
        "immRep": f.FLAG,
        "notifMethod": f.NOTIFICATION_METHOD,
        **each(f.POSITIVE, "maxReportNbr repPeriod grpRepTime"),
        "monDur": f.TIME,
        "sampRatio": _RATIO,
    }
)

SUBSCRIPTION = Object(
    {
        "analyEventsSubs": List(_EVENT, most=16),
        "analyRepInfo": _REPORTING,
        "notifUri": f.URL,
        "notifId": f.NAME,
    },
    required=["analyEventsSubs", "notifUri", "notifId"],
)
FETCH = Object(
    {
        "analyEvent": f.NAME,
        "analyEventFilter": Object(
            _FILTER | each(List(f.NAME), "excepIds nwPerfTypes"), at_most_one("excepIds", "exptAnaType")
        ),
        "analyRep": _PERIOD,
        "tgtUe": _TARGET,
        "suppFeat": f.FEATURES,
    },
    required=["analyEvent", "tgtUe"],
)
