from datetime import UTC, datetime, timedelta

from tests.backend.rig import ONE
from tests.backend.rows import GROUP, Row
from tests.backend.test_members import LATER, SOON, USAGE
from tests.harness import GPSI

BDT = "/3gpp-bdt/v1/video-co/subscriptions"
PDTQ = "/3gpp-pdtq-policy-negotiation/v1/video-co/subscriptions"
AM_POLICY = "/3gpp-am-policyauthorization/v1/video-co/app-am-contexts"
WINDOW = {"startTime": SOON, "stopTime": (datetime.now(UTC) + timedelta(hours=36)).isoformat()}
HOME = {"mcc": "001", "mnc": "01"}
BERLIN = {"country": "DE", "A3": "Berlin"}
CIRCLE = {"shape": "POINT_UNCERTAINTY_CIRCLE", "point": {"lat": 53.55, "lon": 10.0}, "uncertainty": 50}
AREA = {
    "civicAddresses": [BERLIN],
    "geographicAreas": [CIRCLE],
    "nwAreaInfo": {"tais": [{"plmnId": HOME, "tac": "000009"}]},
}
TAIS = {"tais": [{"plmnId": HOME, "tac": tac} for tac in ("000009", "000001", "000002")]}
# Only a great change of a place selects another area. What an AF says of the network's own goes there whole.
PLACES = ("civicAddresses", "geographicAreas", "nwAreaInfo", "civicAddress", "shapes")
OFFERS = ("referenceId", "transferPolicies", "pdtqPolicies", "selectedPolicy")


def bdt(url):
    return {
        "aspId": "acme",
        "volumePerUE": USAGE,
        "numberOfUEs": 5,
        "desiredTimeWindow": WINDOW,
        "locationArea5G": AREA,
        "externalGroupId": GROUP,
        "trafficDes": "updates",
        "warnNotifEnabled": True,
        "notificationDestination": url,
    }


def pdtq(url):
    return {
        "aspId": "acme",
        "appId": "updates",
        "numberOfUEs": 5,
        "desTimeInts": [WINDOW],
        "locationArea5G": AREA,
        "qosReference": "gold",
        "altQosRefs": ["silver"],
        "warnNotifEnabled": True,
        "notificationDestination": url,
    }


def am_events(url):
    how = {"immRep": True, "notifMethod": "PERIODIC", "repPeriod": 60, "maxReportNbr": 5, "monDur": LATER}
    return {"eventNotifUri": url, "events": [{"event": "SAC_CH", **how}]}


def am_policy(url):
    places = [{"civicAddress": BERLIN}, {"shapes": CIRCLE}]
    return {
        "gpsi": GPSI,
        "highThruInd": True,
        "covReqs": places,
        "policyDuration": 600,
        "evSubscs": am_events(url),
    }


ROWS = [
    Row(
        BDT,
        "Bdt",
        lambda url: [bdt(url)],
        stored={},
        change={"selectedPolicy": 2},
        ours=(*PLACES, *OFFERS),
        kept=True,
    ),
    Row(
        PDTQ,
        "Pdtq",
        lambda url: [pdtq(url)],
        stored={"qosReference": "pcf-gold", "altQosRefs": ["pcf-silver"], "numOfUes": 5, "nwAreaInfo": TAIS},
        change={"selectedPolicy": 2},
        updates=["PATCH"],
        ours=(*PLACES, *OFFERS),
        kept=True,
    ),
    Row(
        AM_POLICY,
        "AppAmContextExpData",
        lambda url: [am_policy(url)],
        stored={
            "supi": ONE.supi,
            "expiry": 600,
            "covReq": [{"servingNetwork": HOME, "tacList": ["000001", "000002"]}],
        },
        change={"highThruInd": False, "policyDuration": 900},
        updates=["PATCH"],
        ours=(*PLACES, "eventNotifUri"),
    ),
]
