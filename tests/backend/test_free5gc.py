"""Against the simulator acting as free5GC, with no subscriber file: its UDM is all that names subscribers."""

import pytest

from tests.backend.bodies import qos, routing
from tests.backend.rig import ONE, QOS, TI, TWO, UE_ID, UES, Rig, policy, refused
from tests.harness import GPSI, eventually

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
