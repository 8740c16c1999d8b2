import copy

import pytest

from nefgate.gateway.catalogue.load import load_catalogue
from nefgate.gateway.validation.bodies import check_body
from nefgate.gateway.validation.deviations import Deviation
from tests.harness import ROOT, influence

CATALOGUE = load_catalogue()
TI = "/3gpp-traffic-influence/v1/a/subscriptions"
QOS = "/3gpp-as-session-with-qos/v1/a/subscriptions"
MONITORING = "/3gpp-monitoring-event/v1/a/subscriptions"
PFD = "/3gpp-pfd-management/v1/a/transactions"
URL = "https://af.example/events"
UP, DOWN = "permit in ip from 10.70.0.5 to any", "permit out ip from any to 10.70.0.5"
LOCATION = {"msisdn": "491700000001", "monitoringType": "LOCATION_REPORTING"}
ONCE = {**LOCATION, "maximumNumberOfReports": 1, "notificationDestination": URL}
LAST = {**LOCATION, "locationType": "LAST_KNOWN_LOCATION", "notificationDestination": URL}


def check(path, body, method="POST", lenient=True):
    return check_body(*CATALOGUE.resolve(method, path), body, lenient=lenient)


def qos(*rules):
    flows = [{"flowId": 1, "flowDescriptions": list(rules)}]
    return {"ueIpv4Addr": "10.70.0.5", "notificationDestination": URL, "flowInfo": flows}


def without(body, name):
    return {key: value for key, value in body.items() if key != name}


DEVIATING = [
    ("empty_member", TI, {**influence(), "macAddr": "", "geoAreas": [], "plmnId": None}, influence()),
    ("app_with_filters", TI, *[influence(trafficFilters=[{"flowId": 1, "flowDescriptions": [UP]}])] * 2),
    ("any_ue_false", TI, influence(anyUeInd=False), influence()),
    (
        "route_with_dnai_only",
        TI,
        influence(trafficRoutes=[{"dnai": "a"}]),
        influence(trafficRoutes=[{"dnai": "a", "routeProfId": None}]),
    ),
    ("joined_flow_rules", QOS, qos(f"{UP}, {DOWN}"), qos(UP, DOWN)),
    ("protocol_name", QOS, qos("permit in udp from any to any 53"), qos("permit in 17 from any to any 53")),
    (
        "address_spelling",
        TI,
        influence(gpsi=None, macAddr="02:00:00:00:00:2a"),
        influence(gpsi=None, macAddr="02-00-00-00-00-2a"),
    ),
    (
        "address_spelling",
        TI,
        influence(gpsi=None, ipv6Addr="2001:0DB8::1"),
        influence(gpsi=None, ipv6Addr="2001:db8::1"),
    ),
    ("msisdn_with_plus", MONITORING, {**ONCE, "msisdn": "+491700000001"}, ONCE),
    ("last_location_without_count", MONITORING, LAST, {**LAST, "maximumNumberOfReports": 1}),
    ("one_time_without_callback", MONITORING, *[without(ONCE, "notificationDestination")] * 2),
]


@pytest.mark.parametrize(("deviation", "path", "sent", "mended"), DEVIATING)
def test_lenient_mode_mends_a_deviation_that_strict_mode_refuses(deviation, path, sent, mended):
    assert check(path, copy.deepcopy(sent), lenient=False).faults
    body = copy.deepcopy(sent)
    report = check(path, body)
    assert (report.faults, report.deviations, body) == ([], {deviation}, mended)


def test_every_deviation_is_tested_and_documented():
    assert {case[0] for case in DEVIATING} == set(Deviation)
    page = (ROOT / "docs/reference/apis.md").read_text()
    assert [name for name in Deviation if f"`{name}`" not in page] == []


@pytest.mark.parametrize(
    ("path", "body", "pointer"),
    [
        (TI, influence(gpsi=None, anyUeInd=False), "/anyUeInd"),
        (TI, influence(gpsi=None), "/gpsi"),
        (TI, influence(gpsi=""), "/gpsi"),
        (TI, influence(anyUeInd=True), "/anyUeInd"),
        (TI, influence(gpsi=None, ipv4Addr="10.70.0.256"), "/ipv4Addr"),
        (TI, influence(afAppId=None), "/afAppId"),
        (TI, influence(subscribedEvents=["UP_PATH_CHANGE"]), "/notificationDestination"),
        (TI, influence(requestTestNotification=True), "/notificationDestination"),
        (TI, influence(TrafficRoutes=[]), "/TrafficRoutes"),
        (TI, influence(simConnTerm=True), "/simConnTerm"),
        (TI, influence(trafficRoutes=[None]), "/trafficRoutes/0"),
        *(
            (TI, influence(notificationDestination=url), "/notificationDestination")
            for url in ("/events", "af.example", "http://", "http://a:99999/", "http://a b/", "http://a\\@b/")
        ),
        (QOS, without(qos(UP), "ueIpv4Addr"), "/ueIpv4Addr"),
        (QOS, qos(f"{UP}, {DOWN}", UP), "/flowInfo/0/flowDescriptions"),
        *(
            (QOS, qos(rule), "/flowInfo/0/flowDescriptions/0")
            for rule in (
                "deny in ip from any to any",
                "permit in ip from any",
                "permit in 256 from any to any",
                "permit in ip from 10.0.0.0/33 to any",
                "permit in ip from any 70000 to any",
                "permit in ip from any 9-1 to any",
                "permit in ip from any to any frag",
            )
        ),
        (MONITORING, without(ONCE, "msisdn"), "/externalId"),
        (MONITORING, {**LOCATION, "maximumNumberOfReports": 2}, "/notificationDestination"),
        (MONITORING, {**LOCATION, "notificationDestination": URL}, "/maximumNumberOfReports"),
        (MONITORING, {**ONCE, "monitorExpireTime": "2031-03-04T05:06:07"}, "/monitorExpireTime"),
        (PFD, {"pfdDatas": {"a": {"externalAppId": "b", "pfds": {}}}}, "/pfdDatas/a/externalAppId"),
        ("/3gpp-ueid/v1/retrieve", {"afId": "a"}, "/ueIpAddr"),
        ("/3gpp-chargeable-party/v1/a/transactions", qos(UP), "/sponsorInformation"),
    ],
)
def test_what_the_schemas_miss_is_refused_by_name(path, body, pointer):
    assert check(path, body).faults[0][0] == pointer


def test_a_valid_body_is_left_as_it_is_with_its_extensions():
    body = {**qos("permit out 6 from 2001:db8::/32 80,443,8000-8080 to assigned"), "vendor": {"a": None}}
    before = copy.deepcopy(body)
    report = check(QOS, body, lenient=False)
    assert (report.faults, body) == ([], before)


@pytest.mark.parametrize(
    ("path", "patch", "pointers"),
    [
        (TI, {"tempValidities": None, "appReloInd": True}, []),
        (TI, {"trafficRoutes": [{"routeProfId": "a"}]}, ["/trafficRoutes/0/dnai"]),
        (QOS, {"qosMonInfo": {"repPeriod": None}, "rTLatencyInd": True}, []),
        (QOS, {"notificationDestination": None}, ["/notificationDestination"]),
        (PFD, {"pfdDatas": {"a": None}}, []),
        (MONITORING, [{"op": "add", "path": "/addedMsisdns/-", "value": "491700000001"}], []),
        (MONITORING, [{"op": "add", "path": "/repPeriod", "value": "1"}], ["/0/value"]),
        (MONITORING, [{"op": "add", "path": "/repPeriod/a", "value": 1}], ["/0/path"]),
        (MONITORING, [{"op": "remove", "path": "/monitoringType"}], ["/0/path"]),
        (MONITORING, [{"op": "copy", "from": "/repPeriod", "path": "/maximumLatency"}], []),
        (MONITORING, [{"op": "copy", "from": "/accuracy", "path": "/maximumLatency"}], ["/0/path"]),
    ],
)
def test_a_patch_is_checked_against_the_members_that_it_touches(path, patch, pointers):
    assert [pointer for pointer, _ in check(f"{path}/1", patch, "PATCH").faults] == pointers


def test_an_applications_id_must_be_the_one_in_its_path():
    report = check(f"{PFD}/1/applications/a", {"externalAppId": "b", "pfds": {}}, "PUT")
    assert report.faults[0][0] == "/externalAppId"
