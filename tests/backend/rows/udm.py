from tests.backend.rig import ONE, SLICE, TWO
from tests.backend.rows import GROUP, Row
from tests.backend.rows.udr import APPLICATIONS, ECS, NETWORK, NID, PLACES, PLMN, POINT, TAI
from tests.backend.test_members import LATER, SOON
from tests.harness import GPSI

DEVICES = [{"msisdn": ONE.msisdn}, {"externalId": ONE.external_id}, {"externalGroupId": GROUP}]
TARGETS = [{"gpsi": GPSI}, {"exterGroupId": GROUP}]
PROVIDER = {"mtcProviderId": "meters"}
FEATURES = {"suppFeat": "0"}

LPI = {"locationPrivacyInd": "LOCATION_DISALLOWED", "validTimePeriod": {"startTime": SOON, "endTime": LATER}}
ACS = {"acsUrl": "https://acs.video.example/a", "acsIpv4Addr": "192.0.2.1", "acsIpv6Addr": "2001:db8::1"}
WAITS = {"maximumLatency": 60, "maximumResponseTime": 10}
SAME = {
    "validityTime": SOON,
    "communicationDurationTime": 30,
    "periodicTime": 3600,
    "scheduledCommunicationTime": {
        "daysOfWeek": [1],
        "timeOfDayStart": "08:00:00",
        "timeOfDayEnd": "09:00:00",
    },
    "stationaryIndication": "MOBILE",
    "trafficProfile": "SINGLE_TRANS_UL",
    "expectedUmts": [{"nwAreaInfo": {"tais": [TAI]}}],
    "confidenceLevel": "0.90",
    "accuracyLevel": "0.80",
}
PATTERN = SAME | {
    "setId": "hourly",
    "periodicCommunicationIndicator": "PERIODICALLY",
    "scheduledCommunicationType": "UPLINK",
    "batteryInds": ["BATTERY_RECHARGE", "BATTERY_NO_REPLACE"],
}
EXPECTED = SAME | {
    "scheduledCommunicationType": "UPLINK_ONLY",
    "batteryIndication": {"batteryInd": True, "rechargeableInd": True, "replaceableInd": False},
}
MEMBERS = [GPSI, f"msisdn-{TWO.msisdn}"]
LAN = NETWORK | {
    "exterGroupId": "office@video.example",
    "gpsis": {gpsi: gpsi for gpsi in MEMBERS},
    "sessionType": "IPV4",
    "sessionTypes": ["IPV6"],
    "appDesps": APPLICATIONS,
    "aaaIpv4Addr": "192.0.2.1",
    "aaaIpv6Addr": "2001:db8::1",
    "aaaUsgs": ["AUTH", "IP_ALLOC"],
    "vnGroupCommInd": True,
    "maxGrpDataRateInfo": {"maxGrpDataRateUl": "1 Mbps", "maxGrpDataRateDl": "2 Mbps"},
    **PROVIDER,
}
LAN_CHANGE = {"gpsis": {MEMBERS[1]: None}}
QOS = {
    "5qi": 9,
    "arp": {"priorityLevel": 8, "preemptCap": "NOT_PREEMPT", "preemptVuln": "PREEMPTABLE"},
    "priorityLevel": 20,
}
TIMERS = {"sNssai": SLICE, "deregInactTimer": 600, "sessInactTimer": 60}


def group_parameters(url):
    areas = [{"geographicAreas": [POINT]}, {"civicAddresses": [{"country": "DE"}]}, {"tais": [TAI]}]
    group = NETWORK | {"extGroupId": GROUP, "defQos": QOS}
    return [{"afId": "video-co", "dnnSnssaiGrpData": group | {"ladnServArea": area}} for area in areas]


ROWS = [
    Row(
        "/3gpp-lpi-pp/v1/video-co/provisionedLpis",
        "LpiParametersProvision",
        lambda url: [target | PROVIDER | FEATURES | {"lpi": LPI} for target in TARGETS],
        stored={"lcsPrivacy": {"lpi": LPI, "afInstanceId": "video-co", "mtcProviderInformation": "meters"}},
        change={"lpi": {"locationPrivacyInd": "LOCATION_ALLOWED"}},
        patch_type="application/json",
    ),
    Row(
        "/3gpp-acs-pp/v1/video-co/subscriptions",
        "AcsConfigurationData",
        lambda url: [target | FEATURES | {"acsInfo": ACS} for target in TARGETS],
        stored={"acsInfo": ACS},
        change={"acsInfo": {"acsIpv4Addr": "192.0.2.2", "acsIpv6Addr": None}},
    ),
    Row(
        "/3gpp-cp-parameter-provisioning/v1/video-co/subscriptions",
        "CpInfo",
        lambda url: [
            DEVICES[0] | PROVIDER | {"cpParameterSets": {"hourly": PATTERN}},
            *(
                device | {"cpParameterSets": {"1": {"setId": "a", "periodicTime": 60}}}
                for device in DEVICES[1:]
            ),
        ],
        stored={"expectedUeBehaviourExtension": {"expectedUeBehaviourData": {"/hourly": EXPECTED}}},
        change={"cpParameterSets": {"hourly": {"trafficProfile": None}}},
        updates=["PUT"],
        ours=["cpReports"],
        samples={"appExpUeBehvs": [{"appId": "video"}]},
    ),
    Row(
        "/3gpp-network-parameter-configuration/v1/video-co/configurations",
        "NpConfiguration",
        lambda url: [
            device | WAITS | PROVIDER | {"suggestedNumberOfDlPackets": 5, "validityTime": SOON}
            for device in DEVICES
        ],
        stored={"communicationCharacteristics": WAITS | {"ppDlPacketCount": 5}},
        change={"maximumLatency": 90, "maximumResponseTime": None},
        ours=["validityTime"],
    ),
    Row(
        "/3gpp-ecs-address-provision/v1/video-co/configurations",
        "EcsAddressProvision",
        lambda url: [
            ECS | FEATURES | {"tgtUe": TARGETS[0]},
            *(
                FEATURES
                | {"ecsServerAddr": {"ecsFqdnList": ["ecs.video.example"]}, "tgtUe": target, "plmnId": PLMN}
                for target in (TARGETS[1], {"anyUeInd": True})
            ),
        ],
        stored={"ecsAddrConfigInfo": ECS},
        change={"spatialValidityCond": None},
        updates=["PUT"],
        ours=PLACES,
        samples=NID,
    ),
    Row(
        "/3gpp-5glan-pp/v1/video-co/subscriptions",
        "5GLanParametersProvision",
        lambda url: [FEATURES | {"5gLanParams": LAN}],
        stored={
            "members": MEMBERS,
            "afInstanceId": "video-co",
            "5gVnGroupData": {
                "sNssai": SLICE,
                "pduSessionTypes": ["IPV4", "IPV6"],
                "secondaryAuth": True,
                "dnAaaAddress": {"ipv4Addr": "192.0.2.1"},
                "maxGroupDataRate": {"uplink": "1 Mbps", "downlink": "2 Mbps"},
            },
        },
        change={"5gLanParams": LAN_CHANGE},
        patch={"5gLanParamsPatch": LAN_CHANGE},
        samples={"dnnSnssaiParams": {"defQos": QOS}, "notifUri": "http://127.0.0.1:1/"},
    ),
    Row(
        "/3gpp-grp-pp/v1/pp",
        "GrpPpData",
        group_parameters,
        stored={"dnnSnssaiSpecificGroup": NETWORK | {"defQos": QOS, "afReqServArea": [TAI]}},
        change={"dnnSnssaiGrpData": NETWORK | {"extGroupId": GROUP, "defQos": QOS | {"5qi": 8}}},
        ours=["geographicAreas", "civicAddresses"],
        samples=NID,
    ),
    Row(
        "/3gpp-slice-pp/v1/pp",
        "SlicePpData",
        lambda url: [{"afId": "video-co", "sliceUsgCtrlData": {"1-0a0b0c": TIMERS}}],
        stored={"sliceUsageControlInfos": [TIMERS]},
        change={"sliceUsgCtrlData": {"1-0a0b0c": TIMERS | {"sessInactTimer": 90}}},
    ),
]
