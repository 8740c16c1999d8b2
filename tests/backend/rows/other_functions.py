from tests.backend.rig import FLEET, ONE, SLICE
from tests.backend.rows import GROUP, Row
from tests.backend.rows.pcf import AREA, PLACES, WINDOW
from tests.backend.test_members import LATER, SOON
from tests.harness import GPSI

ANALYTICS = "/3gpp-analyticsexposure/v1/video-co/subscriptions"
TIME_SYNC = "/3gpp-time-sync/v1/video-co/subscriptions"
ASTI = "/3gpp-asti/v1/video-co/configurations"
RACS = "/3gpp-racs-pp/v1/video-co/provisionings"
NETWORK = {"dnn": "internet", "snssai": SLICE}
PERIOD = {"accuracy": "HIGH", "startTs": SOON, "endTs": LATER, "maxObjectNbr": 5}
DISTRIBUTION = {"asTimeDisEnabled": True, "timeSyncErrBdgt": 900, "tempValidity": WINDOW}
MODEL = {"racsId": "a1", "racsParamEps": "AAEC", "racsParam5Gs": "AAED", "imeiTacs": ["35000001"]}


def event(name, target=None, **filters):
    return {"analyEvent": name, "tgtUe": target or {"gpsi": GPSI}} | (
        {"analyEventFilter": filters} if filters else {}
    )


def analytics(url, *events, **members):
    return {"analyEventsSubs": list(events), "notifUri": url, "notifId": "mine", **members}


def analytics_examples(url):
    how = {"notifMethod": "PERIODIC", "repPeriod": 60, "grpRepTime": 5, "sampRatio": 50, "monDur": LATER}
    limits = [
        {"nwPerfType": "NUM_OF_UE", "absoluteNum": 5},
        {"nwPerfType": "SESS_SUCC_RATIO", "relativeRatio": 90},
    ]
    events = [
        event("UE_COMM", {"exterGroupId": GROUP}, appIds=["video"], **NETWORK),
        event("ABNORMAL_BEHAVIOR", excepRequs=[{"excepId": "UNEXPECTED_WAKEUP", "excepLevel": 2}]),
        event("ABNORMAL_BEHAVIOR", exptAnaType="MOBILITY"),
        event("CONGESTION", reptThlds=[{"congLevel": 3}]),
        event(
            "NETWORK_PERFORMANCE", {"anyUeInd": True}, nwPerfReqs=limits, locArea=AREA, extraReportReq=PERIOD
        ),
    ]
    return [
        analytics(url, event("UE_MOBILITY"), analyRepInfo=how),
        *(analytics(url, each) for each in events),
    ]


def time_sync(url, **members):
    return {"subsNotifUri": url, "subsNotifId": "mine", **(members or {"gpsis": [GPSI], **NETWORK})}


def time_sync_examples(url):
    filters = {"instanceTypes": ["BOUNDARY_CLOCK"], "transProtocols": ["ETH"], "ptpProfiles": ["default"]}
    wishes = {"subscribedEvents": ["AVAILABILITY_FOR_TIME_SYNC_SERVICE"], "eventFilters": [filters]}
    return [
        time_sync(url)
        | wishes
        | {"notifMethod": "PERIODIC", "repPeriod": 60, "maxReportNbr": 5, "expiry": LATER},
        time_sync(url, exterGroupId=GROUP, afServiceId="edge-video"),
        time_sync(url, anyUeInd=True, **NETWORK),
    ]


ROWS = [
    Row(
        ANALYTICS,
        "AnalyticsExposureSubsc",
        analytics_examples,
        stored={"eventSubscriptions": [{"event": "UE_MOBILITY", "tgtUe": {"supis": [ONE.supi]}}]},
        change={"analyRepInfo": {"repPeriod": 90}},
        updates=["PUT"],
        ours=(*PLACES, "notifUri", "notifId", "eventNotifis", "failEventReports"),
    ),
    Row(
        TIME_SYNC,
        "TimeSyncExposureSubsc",
        time_sync_examples,
        stored={"gpsis": [GPSI], "repPeriod": 60, **NETWORK},
        change={"repPeriod": 90},
        updates=["PUT"],
        ours=("subsNotifUri", "subsNotifId"),
    ),
    Row(
        ASTI,
        "AccessTimeDistributionData",
        lambda url: [
            {"exterGroupId": GROUP, "asTimeDisParam": DISTRIBUTION},
            {"gpsis": [GPSI], "asTimeDisParam": DISTRIBUTION},
        ],
        stored={"interGrpId": FLEET[GROUP], "asTimeDisParam": DISTRIBUTION},
        change={"asTimeDisParam": {"asTimeDisEnabled": False}},
        updates=["PUT"],
    ),
    Row(
        RACS,
        "RacsProvisioningData",
        lambda url: [{"racsConfigs": {"a1": MODEL}}],
        stored={"racsConfigs": {"a1": MODEL}},
        change={"racsConfigs": {"a1": {"imeiTacs": ["35000002"]}}},
        ours=("racsReports",),
    ),
]
