from contextlib import contextmanager

from tests.backend.rig import FLEET, ONE, SLICE
from tests.backend.rows import GROUP, Row
from tests.backend.rows.pcf import BDT, WINDOW
from tests.backend.test_members import ADDRESSES, ETHERNET_FLOW, SOON
from tests.harness import GPSI

NETWORK = {"dnn": "internet", "snssai": SLICE}
PLMN = {"mcc": "001", "mnc": "01"}
TAI = {"plmnId": PLMN, "tac": "000001"}
POINT = {"shape": "POINT", "point": {"lat": 52.52, "lon": 13.4}}
BERLIN, HAMBURG = {"shapes": POINT}, {"civicAddress": {"country": "DE", "A3": "Hamburg"}}
APPLICATIONS = {"a": {"osId": "7B1F6C2E-3D4A-4B5C-8D6E-9F0A1B2C3D4E", "appIds": {"1": "video"}}}
ECS = {
    "ecsServerAddr": {
        "ecsFqdnList": ["ecs.video.example"],
        "ecsIpAddressList": ADDRESSES,
        "ecsUriList": ["https://ecs.video.example/a"],
        "ecsProviderId": "acme",
    },
    "spatialValidityCond": {
        "trackingAreaList": [TAI],
        "countries": ["001"],
        "geographicalServiceArea": {"geographicAreaList": [POINT], "civicAddressList": [{"country": "DE"}]},
    },
}
# They pass to the core whole, or through the map, and their types are those of the first six APIs.
PLACES = ("geographicAreaList", "civicAddressList", "geoAreas", "spatialValidityAreas")
NID = {"nid": "0123456789a"}

CHANNELS = {
    "news": {"srcIpv4Addr": "192.0.2.1", "multicastV4Addr": "233.252.0.1", "accStatus": "FULLY_ALLOWED"},
    "film": {"srcIpv6Addr": "2001:db8::1", "multicastV6Addr": "ff3e::1", "accStatus": "NO_ALLOWED"},
}
IPTV = {"afAppId": "tv", "multiAccCtrls": CHANNELS, "suppFeat": "0"}

OPAQUE = dict.fromkeys(
    (
        *("paramOverPc5", "paramOverUu", "paramForRangingSlPos", "a2xParamsPc5"),
        *(f"paramForProSe{kind}" for kind in ("Dd", "Dc", "U2NRelUe", "RemUe", "U2URelUe", "EndUe")),
    ),
    "AAEC",
)
NETWORKS = [{"plmnId": PLMN}, {"mcc": "999", "mncs": ["99"]}, {"anyPlmnInd": True}]
TRAFFIC = {
    "appDescs": APPLICATIONS,
    "flowDescs": ["permit out ip from 192.0.2.1 to any"],
    "domainDescs": ["video.example"],
    "ethFlowDescs": [ETHERNET_FLOW],
    "dnns": ["internet"],
    "connCaps": ["INTERNET"],
}
ROUTE = NETWORK | {
    "precedence": 1,
    "pduSessType": "IPV4",
    "spatialValidityAreas": [HAMBURG],
    "spatialValidityTais": [TAI],
}
URSP = [
    {"trafficDesc": TRAFFIC, "relatPrecedence": 1, "visitedNetDescs": NETWORKS, "routeSelParamSets": [ROUTE]},
    {"trafficDesc": {"pinId": "home"}},
]


def service_parameters(url):
    least = {"appId": "video", "paramOverUu": "AAEC"}
    events = {"subNotifEvents": ["SUCCESS_UE_POL_DEL_SP"], "notificationDestination": url}
    tnaps = [{"ssId": "home", "bssId": "b", "civicAddress": "YWJj"}]
    return [
        NETWORK | OPAQUE | events | {"gpsi": GPSI, "tnaps": tnaps},
        {"externalGroupId": GROUP, "urspGuidance": URSP},
        {"gpsi": GPSI, "afServiceId": "edge-video", "paramOverUu": "AAEC"},
        least | {"ueIpv4": ONE.ipv4},
        least | {"ueIpv6": "2001:db8:1::5"},
        least | {"ueMac": ONE.mac},
        least | {"anyUeInd": True},
        least | {"roamUeNetDescs": NETWORKS},
    ]


def am_influence(url):
    least = {"afTransId": "t", "highThruInd": True}
    wishes = {
        "dnnSnssaiInfos": [NETWORK],
        "afAppIds": ["video"],
        "geoAreas": [BERLIN, HAMBURG],
        "policyDuration": 60,
    }
    events = {"subscribedEvents": ["SERVICE_AREA_COVRG_OUTCOME"], "notificationDestination": url}
    return [
        least | wishes | events | {"gpsi": GPSI},
        least | {"externalGroupId": GROUP},
        least | {"anyUeInd": True},
        least | {"roamUePlmnIds": [PLMN]},
    ]


CONDITIONS = {"stringMatchingConditions": [{"matchingString": "eas", "matchingOperator": "CONTAINS"}]}
SERVERS = {
    "appId": "video",
    "fqdnPatternList": [{"regex": "eas"}, {"stringMatchingRule": CONDITIONS}],
    "dnaiInfos": {
        "edge-a": {
            "dnai": "edge-a",
            "dnsServIds": [{"dnsServIpAddr": address, "portNumber": 53} for address in ADDRESSES],
            "easIpAddrs": ADDRESSES,
        }
    },
    "targetAfId": "video-co",
}


def dnai_mapping(url):
    common = {"notifUri": url, "notifCorrId": "c", "eventReq": {"monDur": SOON}}
    return [common | NETWORK | {"easIpAddrs": ADDRESSES}, common | {"fqdn": "eas.edge-a.example"}]


@contextmanager
def negotiated(rig):
    policy = rig.create(
        BDT, {"volumePerUE": {"totalVolume": 9}, "numberOfUEs": 5, "desiredTimeWindow": WINDOW}
    )
    rig.patch(
        policy["self"], {"selectedPolicy": policy["transferPolicies"][0]["bdtPolicyId"]}
    ).raise_for_status()
    yield {"bdtRefId": policy["referenceId"]}
    rig.af.delete(policy["self"])


ROWS = [
    Row(
        "/3gpp-applying-bdt-policy/v1/video-co/subscriptions",
        "AppliedBdtPolicy",
        lambda url: [{"gpsi": GPSI, "suppFeat": "0"}, {"externalGroupId": GROUP, "suppFeat": "0"}],
        stored={"supi": ONE.supi},
        given=negotiated,
        kept=True,  # the PCF's policy
    ),
    Row(
        "/3gpp-iptvconfiguration/v1/video-co/configurations",
        "IptvConfigData",
        lambda url: [IPTV | NETWORK | {"gpsi": GPSI}, IPTV | {"exterGroupId": GROUP}],
        stored={"supi": ONE.supi, "afAppId": "tv", "multiAccCtrls": CHANNELS, **NETWORK},
        change={"multiAccCtrls": {"film": {"accStatus": "PREVIEW_ALLOWED"}}},
    ),
    Row(
        "/3gpp-service-parameter/v1/video-co/subscriptions",
        "ServiceParameterData",
        service_parameters,
        stored={"supi": ONE.supi, "deliveryEvents": ["SUCCESS_UE_POL_DEL_SP"], **OPAQUE, **NETWORK},
        change={"paramOverUu": "AQID", "paramOverPc5": None},
        ours=(*PLACES, "ueIpv6"),  # any address of the UE's prefix is the same subscriber
        samples=NID,
    ),
    Row(
        "/3gpp-am-influence/v1/video-co/subscriptions",
        "AmInfluSub",
        am_influence,
        stored={
            "supi": ONE.supi,
            "thruReq": True,
            "appIds": ["video"],
            "covReq": [{"servingNetwork": PLMN, "tacList": ["000001", "000002"]}],
        },
        change={"highThruInd": False, "policyDuration": None},
        ours=PLACES,
    ),
    Row(
        "/3gpp-eas-deployment/v1/video-co/eas-deployment-info",
        "EasDeployInfo",
        lambda url: [
            SERVERS | NETWORK | {"externalGroupId": GROUP},
            {"fqdnPatternList": [{"regex": "eas"}], "afServiceId": "edge-video"},
        ],
        stored=SERVERS | NETWORK | {"internalGroupId": FLEET[GROUP]},
        change={"appId": "game"},
        updates=["PUT"],
    ),
    Row(
        "/3gpp-ecs-address/v1/video-co/ecs-address-info",
        "EcsAddrInfo",
        lambda url: [
            ECS | {"tgtUe": {"exterGroupId": GROUP}},
            {"ecsServerAddr": {"ecsFqdnList": ["ecs.video.example"]}, "tgtUe": {"anyUeInd": True}},
        ],
        stored=ECS | {"internalGroupId": FLEET[GROUP]},
        change={"spatialValidityCond": None},
        updates=["PUT"],
        ours=PLACES,
        samples=NID,
    ),
    Row(
        "/3gpp-dnai-mapping/v1/video-co/subscriptions",
        "DnaiMapSub",
        dnai_mapping,
        stored={
            "expiry": SOON,
            "dataFilters": [{"dataInd": "DNAI_EAS", "dnns": ["internet"], "snssais": [SLICE]}],
        },
        ours=("easIpAddrs", "fqdn", "notifUri", "notifCorrId", "immReport"),  # see test_application_data.py
    ),
]
