"""Against the simulator acting as free5GC, with no subscriber file: its UDM is all that names subscribers."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.backend.bodies import FLOW, qos, routing, watching
from tests.backend.rig import ONE, QOS, TI, TWO, UE_ID, UES, Rig, policy, refused
from tests.harness import GPSI, eventually, run_nefgate

DENIED = UES[4]
PROFILES = {"gold": {"media_type": "VIDEO", "max_downlink": "20 Mbps"}, "silver": {"media_type": "AUDIO"}}
ZONE = {"tracking_areas": [{"mcc": "001", "mnc": "01", "tac": "000001"}]}


@pytest.fixture(scope="module")
def free5gc_rig(tmp_path_factory):
    rules = policy(deny=[{"ues": [f"msisdn-{DENIED.msisdn}"]}])
    rules["afs"]["video-co"]["ues"].append("extid-*@iot.example.com")
    rules["afs"]["other-co"] |= {
        "ues": ["*"],
        "deny": [{"ues": ["msisdn-4417*"], "apis": ["3gpp-ueid", "3gpp-traffic-influence"]}],
    }
    rules["afs"]["free-co"] = policy(invokers=["INV44"])["afs"]["video-co"]
    options = {"qos_profiles": PROFILES, "areas": {"berlin": ZONE}}
    with Rig(tmp_path_factory.mktemp("free5gc"), "free5gc", options, policy=rules) as rig:
        yield rig


@pytest.fixture
def rig(free5gc_rig):
    with free5gc_rig.case():
        yield free5gc_rig


def test_a_subscriber_denied_by_number_is_not_reached_by_address_or_external_id(rig):
    for collection, body, cause in (
        (TI, routing(ipv4Addr=DENIED.ipv4), "PDU_SESSION_NOT_AVAILABLE"),
        (QOS, qos(rig.inbox(QOS), ueIpv4Addr=DENIED.ipv4), "PDU_SESSION_NOT_AVAILABLE"),
        (TI, routing(gpsi=f"extid-{DENIED.external_id}"), "UE_NOT_FOUND"),
        (UE_ID, {"afId": "video-co", "ueIpAddr": {"ipv4Addr": DENIED.ipv4}}, "UE_NOT_FOUND"),
    ):
        assert refused(rig.af.post(collection, json=body))[:2] == (404, cause)
    assert rig.held() == 0


def test_the_other_subscribers_are_served_and_named(rig):
    name = f"extid-{TWO.external_id}"
    assert rig.af.get(rig.create(TI, routing(gpsi=name))["self"]).json()["gpsi"] == name
    assert rig.af.get(rig.create(TI, routing(ipv4Addr=ONE.ipv4))["self"]).status_code == 200


def test_a_denied_pattern_is_decided_only_for_a_name_of_its_kind(rig):
    theirs = TI.replace("video-co", "other-co")
    for target in ({"ipv4Addr": ONE.ipv4}, {"gpsi": f"extid-{ONE.external_id}"}):
        assert refused(rig.other.post(theirs, json=routing(**target))) == (403, "POLICY_NOT_CHECKABLE")
    assert rig.other.get(rig.create(theirs, routing(gpsi=GPSI), rig.other)["self"]).json()["gpsi"] == GPSI
    # The rule does not cover this API.
    rig.create(QOS.replace("video-co", "other-co"), qos(rig.inbox(QOS), ueIpv4Addr=TWO.ipv4), rig.other)


def test_a_deny_rule_added_later_freezes_a_resource_made_by_address(rig):
    created = rig.create(TI, routing(ipv4Addr=TWO.ipv4))
    before = (rig.gateway.directory / "policy.yaml").read_text()
    rig.gateway.write("policy.yaml", before.replace(DENIED.msisdn, TWO.msisdn))
    try:
        eventually(lambda: refused(rig.af.get(created["self"])) == (403, "RESOURCE_FROZEN"))
    finally:
        rig.gateway.write("policy.yaml", before)
        eventually(lambda: rig.af.get(created["self"]).status_code == 200)


def test_what_an_update_removes_is_gone_although_the_udr_merges(rig):
    created = rig.create(TI, watching(rig.inbox(TI), gpsi=GPSI, afAppId=None, trafficFilters=[FLOW]))
    assert rig.af.put(created["self"], json=routing(gpsi=GPSI)).status_code == 200
    assert rig.only("influence").keys() == {"supi", "dnn", "snssai", "afAppId", "trafficRoutes"}


def test_a_new_route_is_written_in_place_and_a_new_application_is_not(rig):
    created = rig.create(TI, routing(gpsi=GPSI))
    first = set(rig.world.influence.items)
    assert (
        rig.patch(created["self"], {"trafficRoutes": [{"dnai": "c", "routeProfId": "p"}]}).status_code == 200
    )
    assert set(rig.world.influence.items) == first
    assert rig.af.put(created["self"], json=routing(gpsi=GPSI, afAppId="game")).status_code == 200
    assert rig.only("influence")["afAppId"] == "game"
    assert first.isdisjoint(rig.world.influence.items)


def test_an_update_that_fails_halfway_leaves_the_old_data(rig):
    created = rig.create(TI, routing(gpsi=GPSI))
    before = dict(rig.world.influence.items)
    rig.fail("DELETE", "influenceData", 403)
    assert rig.af.put(created["self"], json=routing(gpsi=GPSI, afAppId="game")).status_code == 403
    assert rig.world.influence.items == before


@pytest.mark.parametrize(
    ("members", "named"),
    [
        ({"tempValidities": [{"startTime": "2030-01-01T00:00:00Z"}]}, "/tempValidities"),
        ({"validGeoZoneIds": ["berlin"]}, "/validGeoZoneIds"),
        ({"geoAreas": [{"civicAddress": {"country": "DE"}}]}, "/geoAreas"),
        ({"appReloInd": True}, "/appReloInd"),
        ({"snssai": {"sst": 1}}, "/snssai"),
        ({"gpsi": None, "externalGroupId": "fleet@video.example"}, "/externalGroupId"),
        ({"afAppId": None, "trafficFilters": [FLOW | {"tosTC": "a0ff"}]}, "/trafficFilters/0/tosTC"),
    ],
)
def test_what_would_never_reach_the_smf_is_refused(rig, members, named):
    reply = rig.af.post(TI, json=routing(**{"gpsi": GPSI} | members))
    assert refused(reply) == (400, "UNSUPPORTED_MEMBER", named)
    assert rig.held() == 0


@pytest.mark.parametrize("target", [{"ipv4Addr": ONE.ipv4}, {"gpsi": GPSI}, {"anyUeInd": True}])
def test_qos_is_refused_where_it_would_take_over_a_rule_without_filters(rig, target):
    # A deny rule on subscribers covers any-UE requests, so the routes come from an AF that has none.
    theirs, wanted = QOS.replace("video-co", "other-co"), qos(rig.inbox(QOS))
    routed = rig.create(TI.replace("video-co", "free-co"), routing(**target), free := rig.client("INV44"))
    assert refused(rig.other.post(theirs, json=wanted)) == (409, "TRAFFIC_ALREADY_COVERED")
    rig.create(theirs, wanted | {"ueIpv4Addr": TWO.ipv4, "dnn": "ims"}, rig.other)
    assert free.delete(routed["self"]).status_code == 204
    rig.create(theirs, wanted, rig.other)


def test_resources_on_one_session_need_their_own_filters_or_application(rig):
    inbox = rig.inbox(QOS)
    uplink = {"flowId": 1, "flowDescriptions": [FLOW["flowDescriptions"][0].replace("out", "in")]}
    everything = {"flowId": 1, "flowDescriptions": ["permit out ip from any to assigned"]}
    other = {"flowId": 2, "flowDescriptions": ["permit out ip from 192.0.2.1 to any"]}
    assert rig.af.post(QOS, json=qos(inbox, flowInfo=[FLOW, FLOW | {"flowId": 2}])).status_code == 409
    first = rig.create(QOS, qos(inbox))
    for flow in (FLOW, uplink, everything):
        assert rig.af.post(QOS, json=qos(inbox, flowInfo=[flow])).status_code == 409
    second = rig.create(QOS, qos(inbox, flowInfo=[other]))
    assert rig.patch(second["self"], {"flowInfo": [FLOW]}).status_code == 409
    assert rig.patch(first["self"], {"qosReference": "silver"}).status_code == 200
    rig.create(TI, routing(ipv4Addr=ONE.ipv4))
    assert rig.af.post(TI, json=routing(ipv4Addr=ONE.ipv4)).status_code == 409
    rig.create(TI, routing(ipv4Addr=ONE.ipv4, afAppId="game"))


def test_of_simultaneous_requests_for_the_same_traffic_one_is_granted(rig):
    body = qos(rig.inbox(QOS))
    with ThreadPoolExecutor(4) as pool:
        statuses = sorted(pool.map(lambda _: rig.af.post(QOS, json=body).status_code, range(4)))
    assert statuses == [201, 409, 409, 409]


def test_check_says_what_free5gc_will_not_do(rig):
    said = run_nefgate("check", "-c", rig.gateway.config_path).stderr
    (undecided,) = [line for line in said.splitlines() if "POLICY_NOT_CHECKABLE" in line]
    assert "afs.other-co.deny[0]: cannot be checked" in undecided
    assert "takes PFDs only from its own" in said
    assert "UE_ID_NOT_AVAILABLE" in said
