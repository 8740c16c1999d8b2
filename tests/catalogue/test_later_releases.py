"""Requests of March 2024 and of Release 19, through real gateways."""

import pytest

from nefgate.gateway.catalogue.load import load_catalogue
from tests.catalogue.whole_release import whole_release
from tests.harness import GPSI, ROOT, Gateway
from tests.harness.gateway import POLICY

CALLBACK = "http://127.0.0.1:9/"
MERGE = {"content-type": "application/merge-patch+json"}
QOS = {"ueIpv4Addr": "10.70.0.5", "notificationDestination": CALLBACK}
WATCH = {"msisdn": "491700000001", "monitoringType": "LOCATION_REPORTING", "maximumNumberOfReports": 2}
WATCH |= {"notificationDestination": CALLBACK}
RELATED = {"applicationlayerId": "car-2", "relatedUEType": "LOCATED_UE"}
SELECTION = {"afId": "video-co", "notifUri": CALLBACK, "notifId": "1", "dnnFilters": [{"dnn": "internet"}]}
MESSAGE = {
    "afId": "video-co",
    "payload": "aGk=",
    "mbsServArea": {"taiList": [{"plmnId": {"mcc": "001", "mnc": "01"}, "tac": "000001"}]},
    "startTime": "2031-01-01T00:00:00Z",
    "endTime": "2031-01-01T01:00:00Z",
    "notifUri": CALLBACK,
}
DATA_SET = {
    "setId": "a",
    "trafficFilters": [{"flowId": 1, "flowDescriptions": ["permit out ip from 192.0.2.1 to any"]}],
    "trafficRoutes": [{"dnai": "edge", "routeProfId": "near"}],
}
SETS = {"gpsi": GPSI, "trafficDataSets": {"a": DATA_SET, "b": DATA_SET | {"setId": "b"}}}


def own(api, collection="subscriptions", af="video-co"):
    return f"/3gpp-{api}/v1/{af}/{collection}"


OF_2023 = [
    (own("as-session-with-qos"), QOS | {"rTLatencyInd": {"periodUl": 5}}),
    (own("monitoring-event"), WATCH | {"relatedUEs": [RELATED]}),
    (own("musa"), SELECTION | {"tgtUes": [GPSI]}),
    ("/3gpp-mbs-group-msg/v1/deliveries", MESSAGE | {"externalGroupId": "fleet@video.example"}),
    (own("ecs-address", "ecs-address-info"), {"ecsServerAddr": {}, "tgtUe": {"gpsi": GPSI}}),
]
OF_2024 = [
    (own("as-session-with-qos"), QOS | {"rTLatencyInd": True}),
    (own("monitoring-event"), WATCH | {"relatedUEs": {"1": RELATED}}),
    (own("musa"), SELECTION | {"tgtUeIds": [GPSI]}),
    (own("musa"), SELECTION | {"tgtUeIps": [{"ipv4Addr": "10.70.0.5"}]}),
    ("/3gpp-mbs-group-msg/v1/deliveries", MESSAGE | {"extGroupId": "fleet@video.example"}),
]
OF_RELEASE_19 = [
    (own("monitoring-event"), WATCH | {"relatedUes": {"1": RELATED}}),
    (own("traffic-influence"), SETS),
    ("/3gpp-rslppi-pp/v1/pp", {"afId": "video-co", "rslppiData": {"gpsi": GPSI, "rslppi": {}}}),
]


def accepts(gateway, requests):
    with gateway.client() as af:
        for path, body in requests:
            reply = af.post(path, json=body)
            assert reply.status_code == 201, (path, reply.text)
            assert body.keys() <= gateway.upstream.last.json.keys()
            if "tgtUeIds" in body:
                patched = af.patch(reply.headers["location"], json={"maxUeNum": 2}, headers=MERGE)
                assert patched.is_success, patched.text


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    narrow = POLICY["afs"]["video-co"] | {"invokers": ["narrow"], "slices": ["1"], "qos_references": ["gold"]}
    policy = {"afs": {**POLICY["afs"], "narrow": narrow}}
    with Gateway(tmp_path_factory.mktemp("releases"), policy=policy) as running:
        yield running


def test_lenient_mode_accepts_every_release(gateway):
    accepts(gateway, [*OF_2023, *OF_2024, *OF_RELEASE_19])


def test_strict_mode_accepts_every_release(tmp_path):
    with Gateway(tmp_path, validation="strict") as gateway:
        accepts(gateway, [*OF_2023, *OF_2024, *OF_RELEASE_19])


@pytest.mark.parametrize(("release", "more"), [("rel-18.5", []), ("rel-19", OF_RELEASE_19)])
def test_the_schemas_of_a_later_release_accept_its_requests(tmp_path, release, more):
    specs = whole_release(release, tmp_path / "files")
    with Gateway(tmp_path, validation="strict", specs=specs) as gateway:
        accepts(gateway, [*OF_2024, *more])
        refused = gateway.client().post(own("musa"), json=SELECTION | {"tgtUeIds": [GPSI], "maxUeNum": "2"})
        assert refused.json()["invalidParams"][0]["param"] == "/maxUeNum"


SLICE, OTHER = {"sst": 1}, "msisdn-441700000003"
AM = {"afTransId": "1", "gpsi": GPSI, "dnnSnssaiInfos": [{"dnn": "internet", "snssai": SLICE}]}
GOLD = QOS | {"snssai": SLICE, "qosReference": "gold"}
STATIC = {"gpsi": GPSI, "dnn": "internet", "snssai": SLICE, "staticIpAddresses": [{"ipv4Addr": "10.9.0.1"}]}


@pytest.mark.parametrize(
    ("path", "body", "cause"),
    [
        (own("musa"), {"tgtUeIds": [OTHER]}, "UE"),
        (own("musa"), {"notifId": GPSI}, "ANY_UE"),
        ("/3gpp-mbs-group-msg/v1/deliveries", {"extGroupId": "herd@other.example"}, "UE"),
        (own("as-session-with-qos"), GOLD | {"pdb": 1}, "QOS_REFERENCE"),
        (own("as-session-with-qos"), GOLD | {"pduSetQosDl": {"pduSetDelayBudget": 1}}, "QOS_REFERENCE"),
        (own("am-influence"), AM | {"sliceReplReqInfo": {"snssai": SLICE, "altSnssai": {"sst": 2}}}, "SLICE"),
        (own("am-influence"), AM | {"sliceReplReqInfo": {"afServId": "a", "altAfServId": "b"}}, "SLICE"),
        (own("monitoring-event"), WATCH | {"monitoringType": "UE_SNSSAI_ENERGY"}, "SLICE"),
        (own("monitoring-event"), WATCH | {"monitoringType": "TRAFFIC_VOLUME"}, "SLICE"),
        (own("uav-fa", "configurations"), {"uavId": GPSI, "environingUavs": [OTHER]}, "UE"),
        (own("ecs-address", "configurations"), {"snssai": SLICE, "tgtUe": {"gpsi": GPSI}}, "ANY_UE"),
        (own("vfl-training"), {"vflTrainSubs": [{"gpsis": [GPSI]}]}, "ANY_UE"),
        ("/3gpp-addr-pp/v1/pp", {"afId": "narrow", "staticIpaddrParams": [STATIC]}, "UE"),
        ("/3gpp-caginfo-pp/v1/pp", {"afId": "narrow", "cagInfos": [{"ueList": [GPSI]}, {"a": 1}]}, "ANY_UE"),
        ("/3gpp-ims-pp/v1/pp", {"afId": "narrow", "imsData": {"tgtUeId": "tel:+441700000003"}}, "UE"),
        ("/3gpp-ims-pp/v1/pp", {"afId": "narrow", "imsData": {"tgtUeId": "sip:one@video.example"}}, "ANY_UE"),
    ],
)
def test_a_later_member_is_judged(gateway, path, body, cause):
    reply = gateway.client("narrow").post(path.replace("video-co", "narrow"), json=body)
    assert reply.json()["cause"] == f"{cause}_NOT_ALLOWED", reply.text


@pytest.mark.parametrize(
    ("path", "body"),
    [
        ("/3gpp-ims-pp/v1/pp", {"afId": "video-co", "imsData": {"tgtUeId": "tel:+491700000001"}}),
        ("/3gpp-rslppi-pp/v1/pp", {"afId": "video-co", "rslppiData": {"gpsi": GPSI}}),
        (own("ueid", "pp"), {"rsUeIdMappingInfo": {"appLayerId": "car-1", "gpsi": GPSI}}),
        (own("uav-fa", "configurations"), {"uavId": GPSI}),
    ],
)
def test_the_register_keeps_a_new_kind_of_resource_to_its_owner(gateway, path, body):
    owner, other = gateway.client(), gateway.client("INV43")
    created = owner.post(path, json=body)
    assert created.status_code == 201, created.text
    assert body.items() <= created.json().items()
    url = created.headers["location"]
    assert other.delete(url.replace("video-co", "other-co")).status_code == 404
    assert owner.delete(url).is_success


def test_the_manual_counts_the_apis_and_operations():
    apis = load_catalogue().apis.values()
    count = sum(len(api.operations) for api in apis)
    assert f"knows {len(apis)} APIs with {count} operations" in (ROOT / "docs/reference/apis.md").read_text()
