"""AsSessionWithQoS, ChargeableParty and UEId: the APIs that begin with a UE address."""

import json

import pytest

from nefgate.demo.sandbox.core.pcf import USAGE
from tests.backend.bodies import FLOW, SPONSOR_IDS, qos, sponsoring
from tests.backend.rig import ONE, QOS, SPONSOR, UE_ID, Rig, refused
from tests.harness import eventually

ALLOCATED = {"event": "SUCCESSFUL_RESOURCES_ALLOCATION"}


def test_a_qos_reference_becomes_the_operators_profile(rig):
    inbox = rig.inbox(QOS)
    created = rig.create(QOS, qos(inbox, supportedFeatures="FFFC"))
    assert created == qos(inbox, supportedFeatures="17C", self=created["self"])
    assert rig.only("sessions")["medComponents"]["1"] == {
        "medCompN": 1,
        "fStatus": "ENABLED",
        "medSubComps": {"1": {"fNum": 1, "fDescs": FLOW["flowDescriptions"]}},
        "qosReference": "pcf-gold",
        "medType": "VIDEO",
        "marBwDl": "20 Mbps",
    }
    assert inbox.wait(1) == [{"transaction": created["self"], "eventReports": [ALLOCATED]}]


def test_an_update_leaves_nothing_of_the_old_profile_or_sponsor(rig):
    inbox = rig.inbox(QOS)
    extras = {"sponsorInfo": SPONSOR_IDS, "usageThreshold": {"duration": 60}, "altQoSReferences": ["silver"]}
    created = rig.create(QOS, qos(inbox, disUeNotif=True, **extras))
    assert rig.af.put(created["self"], json=qos(inbox, qosReference="silver")).status_code == 200
    held = rig.only("sessions")
    component = held["medComponents"]["1"]
    assert (component["qosReference"], component["disUeNotif"]) == ("pcf-silver", False)
    assert not component.keys() & {"marBwDl", "altSerReqs"}
    assert (held["sponStatus"], "usgThres" in held["evSubsc"]) == ("SPONSOR_DISABLED", False)


def test_events_reach_the_af_under_its_own_names(rig):
    inbox = rig.inbox(QOS)
    delay = {"reqQosMonParams": ["ROUND_TRIP"], "repFreqs": ["EVENT_TRIGGERED"], "repThreshRp": 50}
    threshold = {"totalVolume": 2**33}
    body = qos(
        inbox, events=["PLMN_CHG"], altQoSReferences=["silver"], qosMonInfo=delay, usageThreshold=threshold
    )
    created = rig.create(QOS, body)
    for happening in ("congest", "roam", "use", "drop"):
        rig.happen(happening)
    assert inbox.events(6) == [
        {"event": "QOS_NOT_GUARANTEED", "appliedQosRef": "silver"},
        {"event": "QOS_MONITORING", "qosMonReports": [{"rtDelays": [400]}]},
        {"event": "PLMN_CHG", "plmnId": {"mcc": "999", "mnc": "99"}},
        {"event": "USAGE_REPORT", "accumulatedUsage": threshold},
        {"event": "SESSION_TERMINATION"},
        {"event": "USAGE_REPORT", "accumulatedUsage": USAGE},
    ]
    assert (rig.af.get(created["self"]).status_code, rig.held()) == (404, 0)


def test_delay_can_be_reported_periodically(rig):
    inbox = rig.inbox(QOS)
    delay = {"reqQosMonParams": ["UPLINK"], "repFreqs": ["PERIODIC"], "repPeriod": 1}
    rig.create(QOS, qos(inbox, events=["QOS_MONITORING"], qosMonInfo=delay))
    assert inbox.events(1)[0] == {"event": "QOS_MONITORING", "qosMonReports": [{"ulDelays": [10]}]}


def test_no_part_of_a_wish_for_delay_reports_is_kept_without_effect(rig):
    inbox = rig.inbox(QOS)
    delay = {"reqQosMonParams": ["UPLINK", "DOWNLINK"], "repFreqs": ["EVENT_TRIGGERED"], "repThreshUl": 9}
    for name in ("repPeriod", "repThreshRp"):
        reply = rig.af.post(QOS, json=qos(inbox, qosMonInfo=delay | {name: 5}))
        assert refused(reply) == (400, "UNSUPPORTED_MEMBER", f"/qosMonInfo/{name}")
    url = rig.create(QOS, qos(inbox, qosMonInfo=delay | {"repThreshDl": 9}))["self"]
    reply = rig.af.put(url, json=qos(inbox, qosMonInfo=delay))  # a PCF cannot be told to drop one threshold
    assert refused(reply) == (403, "MODIFICATION_NOT_ALLOWED", "/qosMonInfo/repThreshDl")


def test_an_update_cannot_add_what_the_pcf_did_not_agree_to(rig):
    rig.world.pcf_features = ~2
    inbox = rig.inbox(QOS)
    reply = rig.af.put(rig.create(QOS, qos(inbox))["self"], json=qos(inbox, sponsorInfo=SPONSOR_IDS))
    assert refused(reply) == (403, "FEATURE_NOT_AVAILABLE", "/sponsorInfo")
    assert rig.sent("PATCH") == []


def test_an_ethernet_ue_has_ethernet_flows(rig):
    flow = {"ethType": "0800", "fDir": "DOWNLINK"}
    rig.create(QOS, qos(rig.inbox(QOS), ueIpv4Addr=None, flowInfo=None, macAddr=ONE.mac, ethFlowInfo=[flow]))
    assert rig.only("sessions")["medComponents"]["1"]["medSubComps"] == {
        "1": {"fNum": 1, "ethfDescs": [flow]}
    }


@pytest.mark.parametrize(
    ("members", "expected"),
    [
        ({"qosReference": "platinum"}, (403, "QOS_REFERENCE_UNKNOWN", "/qosReference")),
        ({"qosReference": "never"}, (403, "REQUESTED_SERVICE_NOT_AUTHORIZED")),
        ({"qosReference": None}, (400, "INVALID_BODY", "/qosReference")),
        ({"flowInfo": None}, (400, "INVALID_BODY", "/flowInfo")),
        ({"flowInfo": [FLOW, FLOW]}, (400, "INVALID_BODY", "/flowInfo/1/flowId")),
        ({"events": ["LOSS_OF_BEARER"]}, (400, "UNSUPPORTED_MEMBER", "/events/0")),
        ({"events": ["USAGE_REPORT"]}, (400, "INVALID_BODY", "/usageThreshold")),
        ({"tscQosReq": {"reqGbrDl": "1 Gbps"}}, (400, "UNSUPPORTED_MEMBER", "/tscQosReq")),
        ({"gpsi": "msisdn-491700000002"}, (400, "UNSUPPORTED_MEMBER", "/gpsi")),
        ({"ueIpv4Addr": "10.70.9.9"}, (404, "PDU_SESSION_NOT_AVAILABLE")),
        ({"dnn": "ims"}, (404, "PDU_SESSION_NOT_AVAILABLE")),
    ],
)
def test_a_refusal_names_its_cause_and_leaves_nothing(rig, members, expected):
    assert refused(rig.af.post(QOS, json=qos(rig.inbox(QOS), **members))) == expected
    assert (rig.af.get(QOS).json(), rig.held()) == ([], 0)


def test_an_address_reaches_no_other_domain_and_no_denied_subscriber(rig):
    def outcome(**members):
        return refused(rig.af.post(QOS, json=qos(rig.inbox(QOS), **members)))

    assert outcome(ueIpv4Addr="10.70.0.4", ipDomain="factory") == (403, "IP_DOMAIN_NOT_ALLOWED", "/ipDomain")
    assert outcome(ueIpv4Addr="10.70.0.4") == (404, "PDU_SESSION_NOT_AVAILABLE")
    assert outcome(ueIpv4Addr="10.70.0.5") == (404, "PDU_SESSION_NOT_AVAILABLE")
    assert rig.sent("POST") == []
    assert outcome(ueIpv4Addr="10.70.0.6", ipDomain="campus")[0] == 201


def test_a_filter_or_a_put_that_names_another_ue_stays_with_the_first(rig):
    inbox = rig.inbox(QOS)
    flow = {"flowId": 1, "flowDescriptions": ["permit out ip from any to 10.70.0.3"]}
    created = rig.create(QOS, qos(inbox, flowInfo=[flow]))
    moved = rig.af.put(created["self"], json=qos(inbox, ueIpv4Addr="10.70.0.2"))
    assert refused(moved) == (403, "MODIFICATION_NOT_ALLOWED", "/ueIpv4Addr")
    assert (rig.only("sessions")["supi"], rig.only("sessions")["ueIpv4"]) == (ONE.supi, ONE.ipv4)


def test_a_list_can_be_cut_down_by_address(rig):
    first, second = (rig.create(QOS, qos(rig.inbox(QOS), ueIpv4Addr=f"10.70.0.{n}")) for n in (1, 2))
    assert rig.af.get(QOS).json() == [first, second]
    assert rig.af.get(QOS, params={"ip-addrs": json.dumps([{"ipv4Addr": "10.70.0.2"}])}).json() == [second]
    assert rig.af.get(QOS, params={"mac-addrs": ONE.mac}).json() == []


def test_a_sponsor_can_stop_paying_and_gets_the_usage_at_the_end(rig):
    inbox = rig.inbox(SPONSOR)
    created = rig.create(SPONSOR, sponsoring(inbox, usageThreshold={"duration": 600}))
    held = rig.only("sessions")
    assert (held["sponId"], held["aspId"], held["sponStatus"]) == ("acme", "acme-video", "SPONSOR_ENABLED")
    assert inbox.events(1) == [ALLOCATED]
    assert rig.patch(created["self"], {"sponsoringEnabled": False}).json()["sponsoringEnabled"] is False
    assert rig.sent("PATCH")[0].json == {"ascReqData": {"sponStatus": "SPONSOR_DISABLED"}}
    usage = {"event": "USAGE_REPORT", "accumulatedUsage": USAGE}
    assert rig.af.delete(created["self"]).json() == {"transaction": created["self"], "eventReports": [usage]}


def test_a_pcf_that_lacks_the_feature_is_not_taken_at_its_201(rig):
    rig.world.pcf_features = ~2
    reply = rig.af.post(SPONSOR, json=sponsoring(rig.inbox(SPONSOR)))
    assert refused(reply) == (403, "FEATURE_NOT_AVAILABLE", "/sponsorInformation")
    assert (rig.af.get(SPONSOR).json(), rig.held()) == ([], 0)


def test_a_session_that_the_pcf_has_lost_ends_the_resource(rig):
    created = rig.create(QOS, qos(rig.inbox(QOS)))
    rig.world.sessions.items.clear()
    assert refused(rig.patch(created["self"], {"qosReference": "silver"})) == (
        404,
        "PDU_SESSION_NOT_AVAILABLE",
    )
    eventually(lambda: rig.af.get(QOS).json() == [])


@pytest.mark.parametrize(
    ("status", "body", "expected"),
    [
        (500, {"cause": "PDU_SESSION_NOT_AVAILABLE"}, (404, "PDU_SESSION_NOT_AVAILABLE")),
        (404, {"title": f"[{ONE.supi}] not found"}, (404, "PDU_SESSION_NOT_AVAILABLE")),
        (403, {"cause": ONE.supi}, (403, "BACKEND_REFUSED")),
        (400, b"<html>bad</html>", (400, "BACKEND_REFUSED")),
        (400, {"cause": ["odd"]}, (400, "BACKEND_REFUSED")),
        (401, {"error": "no token"}, (502, "BACKEND_FAILED")),
        (429, b"", (503, "BACKEND_UNAVAILABLE")),
        (501, {}, (502, "BACKEND_FAILED")),
    ],
)
def test_core_errors_map_by_status_and_cause_whatever_their_body(rig, status, body, expected):
    event = f"the PCF answered a POST with {status}"
    before = rig.gateway.stderr.count(event)
    rig.fail("POST", "app-sessions", status, body)
    reply = rig.af.post(QOS, json=qos(rig.inbox(QOS)))
    assert refused(reply) == expected
    eventually(lambda: rig.gateway.stderr.count(event) > before)
    eventually(lambda: reply.headers["x-request-id"] in rig.gateway.stdout)
    assert ONE.supi not in rig.gateway.stderr + rig.gateway.stdout


@pytest.mark.parametrize(
    "ue",
    [
        {"ueIpAddr": {"ipv4Addr": "10.70.0.1"}},
        {"ueIpAddr": {"ipv6Prefix": ONE.ipv6_prefix}},
        {"ueMacAddr": ONE.mac},
    ],
)
def test_an_address_gives_the_udms_external_id(rig, ue):
    reply = rig.af.post(UE_ID, json={"afId": "video-co", "appPortId": 80, "suppFeat": "1", **ue})
    assert reply.json() == {"externalId": "one@video.example", "suppFeat": "0"}
    # Look-ups for the deny rules may come before and after it.
    (asked,) = [seen for seen in rig.sent("GET", "id-translation-result") if "app-port-id" in seen.target]
    assert "af-id=video-co" in asked.target


@pytest.mark.parametrize(
    ("address", "more", "expected"),
    [
        ("10.70.9.9", {}, (404, "UE_NOT_FOUND")),
        ("10.70.0.5", {}, (404, "UE_NOT_FOUND")),
        ("10.70.0.3", {}, (404, "UE_ID_NOT_AVAILABLE")),
        ("10.70.0.1", {"portNumber": 4000}, (400, "UNSUPPORTED_MEMBER", "/portNumber")),
    ],
)
def test_an_address_gives_no_name_that_the_af_may_not_know(rig, address, more, expected):
    assert (
        refused(rig.af.post(UE_ID, json={"afId": "video-co", "ueIpAddr": {"ipv4Addr": address}, **more}))
        == expected
    )


def test_without_a_udm_no_port_can_select_an_id(tmp_path):
    body = {"afId": "video-co", "ueIpAddr": {"ipv4Addr": ONE.ipv4}}
    with Rig(
        tmp_path, options={"udm": {}}, identities={"type": "file", "subscribers": "subscribers.csv"}
    ) as rig:
        assert rig.af.post(UE_ID, json=body).json() == {"externalId": ONE.external_id}
        reply = rig.af.post(UE_ID, json=body | {"appPortId": 80})
        assert refused(reply) == (400, "UNSUPPORTED_MEMBER", "/appPortId")
