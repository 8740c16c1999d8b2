"""The analytics that AFs can get: what the NWDAF calls each, which filters it takes, and what comes back.

Results are copied member by member, so that DNNs, slices and other parties' addresses stay inside.
"""

from collections.abc import Callable
from typing import NamedTuple

from nefgate.gateway.backends.core.values import Json, an_object, objects, pick, present

_TIMES = ("ts", "recurringTime")


def _mobility(stay: Json) -> Json:
    places = [
        {"loc": _area_of(an_object(place.get("loc")))} | pick(place, "ratio", "confidence")
        for place in objects(stay.get("locInfos"))
    ]
    return pick(stay, *_TIMES, "duration", "durationVariance") | present(locInfo=places)


def _area_of(location: Json) -> Json:
    """From a UserLocation to a LocationArea5G."""
    radio = objects([location.get("nrLocation"), location.get("eutraLocation")])
    lists = {f"{name}s": [each[name] for each in radio if name in each] for name in ("tai", "ncgi", "ecgi")}
    return present(nwAreaInfo=present(**lists))


def _communication(pattern: Json) -> Json:
    volumes = pick(
        an_object(pattern.get("trafChar")), "appId", "ulVol", "ulVolVariance", "dlVol", "dlVolVariance"
    )
    timing = pick(
        pattern, *_TIMES, "tsVariance", "commDur", "commDurVariance", "perioTime", "perioTimeVariance"
    )
    return timing | pick(pattern, "perioCommInd", "ratio", "confidence") | {"trafChar": volumes}


def _behaviour(finding: Json) -> Json:
    return pick(finding, "supis", "excep", "ratio", "confidence")  # the gateway maps `supis` to `gpsis`


def _congestion(finding: Json) -> Json:
    level = pick(
        an_object(finding.get("congestionInfo")), "nsi", "confidence", cngType="congType", tmWdw="timeIntev"
    )
    return {"locArea": pick(finding, nwAreaInfo="networkArea"), "cngAnas": [level]}


def _performance(finding: Json) -> Json:
    figures = pick(finding, "nwPerfType", "anaPeriod", "relativeRatio", "absoluteNum", "confidence")
    return {"locArea": pick(finding, nwAreaInfo="networkArea")} | figures


class Event(NamedTuple):
    nwdaf_name: str
    filters: str
    """The members of `analyEventFilter` that apply to it, in a subscription or a fetch."""
    theirs: str
    """The member that holds the NWDAF's results."""
    ours: str
    translate: Callable[[Json], Json]
    about_ues: bool = True

    def results(self, holder: Json) -> Json:
        return present(**{self.ours: [self.translate(each) for each in objects(holder.get(self.theirs))]})


_TRAFFIC = "locArea appIds dnn snssai"
EVENTS = {
    "UE_MOBILITY": Event("UE_MOBILITY", "locArea", "ueMobs", "ueMobilityInfos", _mobility),
    "UE_COMM": Event("UE_COMMUNICATION", _TRAFFIC, "ueComms", "ueCommInfos", _communication),
    "ABNORMAL_BEHAVIOR": Event(
        "ABNORMAL_BEHAVIOUR",
        f"{_TRAFFIC} excepRequs excepIds exptAnaType",
        "abnorBehavrs",
        "abnormalInfos",
        _behaviour,
    ),
    "CONGESTION": Event(
        "USER_DATA_CONGESTION",
        "locArea snssai reptThlds",
        "userDataCongInfos",
        "congestInfos",
        _congestion,
        about_ues=False,
    ),
    "NETWORK_PERFORMANCE": Event(
        "NETWORK_PERFORMANCE",
        "locArea nwPerfReqs nwPerfTypes",
        "nwPerfs",
        "nwPerfInfos",
        _performance,
        about_ues=False,
    ),
}
