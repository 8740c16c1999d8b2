"""Against the simulator acting as each open core. These show that we allow for the known habits, no more."""

import re

import pytest

from nefgate.gateway.backends.core.served import APIS, MAPPED
from tests.backend.bodies import FLOW, monitoring, pfds, qos, routing, watching
from tests.backend.rig import MONITOR, ONE, PFD, QOS, TI, UE_ID, Rig, policy, refused
from tests.harness import GPSI, eventually

PROFILES = {"gold": {"media_type": "VIDEO", "max_downlink": "20 Mbps"}, "silver": {"media_type": "AUDIO"}}


def through_nrf(**nrf):
    return lambda url: {"nrf": {"url": url, **nrf}, "qos_profiles": PROFILES}


@pytest.fixture(scope="module")
def free5gc_rig(tmp_path_factory):
    rules = policy()
    rules["afs"]["other-co"] |= {"pseudonyms": True, "ues": ["msisdn-4417*", "10.70.0.0/16"]}
    files = {"type": "file", "subscribers": "subscribers.csv", "groups": "groups.csv"}
    directory = tmp_path_factory.mktemp("free5gc")
    with Rig(
        directory, "free5gc", through_nrf(tokens=True), tokens=True, policy=rules, identities=files
    ) as rig:
        eventually(lambda: rig.world.instances.items)
        yield rig


@pytest.fixture(scope="module")
def open5gs_rig(tmp_path_factory):
    with Rig(tmp_path_factory.mktemp("open5gs"), "open5gs", through_nrf()) as rig:
        yield rig


@pytest.fixture
def free5gc(free5gc_rig):
    with free5gc_rig.case():
        yield free5gc_rig


@pytest.fixture
def open5gs(open5gs_rig):
    with open5gs_rig.case():
        yield open5gs_rig


def test_free5gc_gets_http1_at_its_bsf_the_supi_a_media_type_and_a_bare_patch(free5gc):
    inbox = free5gc.inbox(QOS)
    created = free5gc.create(QOS, qos(inbox))
    versions = {seen.path.split("/")[1]: seen.version for seen in free5gc.tap.seen}
    assert (versions["nbsf-management"], versions["npcf-policyauthorization"]) == ("1.1", "2")
    assert free5gc.patch(created["self"], {"qosReference": "silver"}).status_code == 200
    component = free5gc.only("sessions")["medComponents"]["1"]
    assert (component["medType"], "qosReference" in component) == ("AUDIO", False)
    inbox.wait(2)  # one for each session: this update replaced the first
    assert free5gc.patch(created["self"], {"events": ["PLMN_CHG"]}).status_code == 200
    assert free5gc.sent("PATCH", "app-sessions")[0].json.keys() == {"evSubsc"}
    assert free5gc.happen("drop") == [204]
    assert [report["event"] for report in inbox.events(3)] == [
        "SUCCESSFUL_RESOURCES_ALLOCATION",
        "SUCCESSFUL_RESOURCES_ALLOCATION",
        "SESSION_TERMINATION",
    ]


def test_free5gcs_path_change_names_no_ue_so_we_add_it(free5gc):
    inbox = free5gc.inbox(TI)
    free5gc.create(TI, watching(inbox, gpsi="msisdn-491700000005", dnaiChgType="LATE"))
    free5gc.happen("move", free5gc.world.find("491700000005"))
    assert inbox.wait(1)[0]["gpsi"] == "msisdn-491700000005"


def test_free5gc_routes_an_address_only_by_application_id(free5gc):
    by_filter = routing(ipv4Addr=ONE.ipv4, afAppId=None, trafficFilters=[FLOW])
    assert refused(free5gc.af.post(TI, json=by_filter)) == (400, "UNSUPPORTED_MEMBER", "/trafficFilters")
    assert free5gc.create(TI, routing(ipv4Addr=ONE.ipv4, dnn=None, suppFeat="FFFC"))["suppFeat"] == "400"
    assert free5gc.only("sessions")["dnn"] == "internet"


def test_what_free5gc_would_ignore_is_refused(free5gc):
    inbox = free5gc.inbox(TI)
    assert refused(free5gc.af.post(TI, json=watching(inbox, gpsi=GPSI, afAckInd=True)))[2] == "/afAckInd"
    assert refused(free5gc.af.post(TI, json=routing(macAddr=ONE.mac)))[2] == "/macAddr"
    assert free5gc.af.post(MONITOR, json=monitoring(inbox)).status_code == 404
    free5gc.gateway.logged("does not serve 3gpp-monitoring-event: free5GC's UDM")


def test_a_ue_id_comes_from_the_operators_table_or_is_a_pseudonym(free5gc):
    def name(client, af, address):
        return client.post(UE_ID, json={"afId": af, "ueIpAddr": {"ipv4Addr": address}}).json()["externalId"]

    assert name(free5gc.af, "video-co", ONE.ipv4) == ONE.external_id
    pseudonym = name(free5gc.other, "other-co", "10.70.0.3")
    assert "three" not in pseudonym and "441700000003" not in pseudonym
    free5gc.create(TI.replace("video-co", "other-co"), routing(gpsi=f"extid-{pseudonym}"), free5gc.other)
    assert free5gc.only("influence")["supi"] == "imsi-001010000000003"


def test_a_token_is_kept_until_the_core_refuses_it(free5gc):
    def tokens():
        return [seen for seen in free5gc.sent("POST", "/oauth2/token") if b"nudr-dr" in seen.body]

    free5gc.create(PFD, pfds("a"))
    before = len(tokens())
    free5gc.create(PFD, pfds("b"))
    assert len(tokens()) == before
    free5gc.world.tokens.clear()
    free5gc.create(PFD, pfds("c"))
    assert len(tokens()) == before + 1


def test_an_nrf_that_has_forgotten_us_gets_the_same_instance_again(free5gc):
    free5gc.world.heartbeat_seconds = 1
    (instance,) = free5gc.world.instances.items
    free5gc.world.instances.items.clear()
    assert eventually(lambda: free5gc.world.instances.items.get(instance))["nfType"] == "NEF"
    beats = len(free5gc.sent("PATCH", instance))
    eventually(lambda: len(free5gc.sent("PATCH", instance)) >= beats + 2)


def test_open5gs_is_discovered_as_an_af_and_patched_with_its_media_components(open5gs):
    inbox = open5gs.inbox(QOS)
    created = open5gs.create(QOS, qos(inbox, supportedFeatures="FFFC"))
    assert created["supportedFeatures"] == "0"
    assert open5gs.patch(created["self"], {"events": ["SESSION_TERMINATION"]}).status_code == 200
    assert open5gs.patch(created["self"], {"qosReference": "silver"}).status_code == 200
    assert open5gs.only("sessions")["medComponents"]["1"]["medType"] == "AUDIO"
    open5gs.happen("drop")
    assert inbox.events(1) == [{"event": "SESSION_TERMINATION"}]


@pytest.mark.parametrize(
    ("members", "expected"),
    [
        ({"events": ["QOS_GUARANTEED"]}, (400, "UNSUPPORTED_MEMBER", "/events/0")),
        ({"usageThreshold": {"duration": 60}}, (400, "UNSUPPORTED_MEMBER", "/usageThreshold")),
        ({"flowInfo": [FLOW | {"flowId": n} for n in range(9)]}, (400, "UNSUPPORTED_MEMBER", "/flowInfo")),
        ({"ueIpv4Addr": "10.70.9.9"}, (404, "PDU_SESSION_NOT_AVAILABLE")),
        ({"dnn": "ims"}, (404, "PDU_SESSION_NOT_AVAILABLE")),  # its BSF finds the address on any DNN
    ],
)
def test_what_open5gs_would_ignore_is_refused(open5gs, members, expected):
    assert refused(open5gs.af.post(QOS, json=qos(open5gs.inbox(QOS), **members))) == expected
    assert open5gs.sent("POST", "app-sessions") == []


def test_open5gs_serves_qos_alone_and_says_so(open5gs):
    assert open5gs.af.get(TI).status_code == 404
    open5gs.gateway.logged("registered with the NRF")  # this follows the lines below
    lines = [apis.split(", ") for apis in re.findall("does not serve (.+?): ", open5gs.gateway.stderr)]
    assert sorted(api for apis in lines for api in apis) == sorted(set(APIS) - {"3gpp-as-session-with-qos"})
    assert sorted(map(len, lines)) == [1] * 5 + [len(MAPPED)]  # one line for each reason
