"""What needs an SMF or a UPF of Release 18: PFDs for SMFs, visitors (HR-SBO), and UEs behind a NAT."""

import json
import socket
import threading
from contextlib import contextmanager

import httpx
import pytest

from nefgate.demo.sandbox.core.upf import NAT_ADDRESS, nat_port
from nefgate.demo.sandbox.core.world import Subscriber
from tests.backend.bodies import application, pfds, routing, watching
from tests.backend.conformance import FILES, named_errors, reply_errors
from tests.backend.rig import ONE, PFD, SLICE, TI, TWO, UE_ID, UES, Rig, policy, refused
from tests.harness import GPSI, Answer, Upstream, eventually

PFDS, VISITS = "/nnef-pfdmanagement/v1", "/nnef-traffic-influence-data/v1"
ABROAD = {"mcc": "999", "mnc": "99"}
VISITOR = Subscriber("imsi-999990000000077", "491700000077", None, "10.70.1.77", dnn="internet", snssai=SLICE)
IMPOSTOR = Subscriber(ONE.supi, "491700000078")
THEIRS = TI.replace("video-co", "other-co")


@pytest.fixture(scope="module")
def shared_rig(tmp_path_factory):
    rules = policy()
    rules["afs"]["video-co"]["ues"].append(NAT_ADDRESS)
    rules["afs"]["other-co"] |= {
        "ues": [NAT_ADDRESS, "10.70.0.2", "10.70.0.3", "10.70.1.0/24", "extid-*@other.example"],
        "deny": [{"ues": [f"msisdn-{TWO.msisdn}"]}],
    }

    def options(url):
        return {
            "plmns": ["001-01"],
            "upf": {"url": url},
            "nat_addresses": [NAT_ADDRESS],
            "smf": {"protocol": "http1"},
            "smf_addresses": ["127.0.0.1"],
            "visitors": {"999-99": {"url": url}},
        }

    with Rig(tmp_path_factory.mktemp("smf"), options=options, policy=rules) as rig:
        rig.world.visitors += [VISITOR, IMPOSTOR]
        yield rig


@pytest.fixture
def rig(shared_rig):
    with shared_rig.case():
        yield shared_rig


def ask(rig, method, path, body=None, source="127.0.0.1"):
    with httpx.Client(
        transport=httpx.HTTPTransport(local_address=source), trust_env=False, timeout=30
    ) as client:
        reply = client.request(method, f"{rig.gateway.internal_url}/backends/core{path}", json=body)
    if rig.checking:
        assert not (
            faults := reply_errors(method, path.partition("?")[0], reply.status_code, reply.content)
        ), faults
    return reply


class Smf(Upstream):
    def heard(self, count):
        eventually(lambda: len(self.requests) >= count)
        for seen in self.requests if self.checking else ():
            for each in seen.json if self.service == PFDS else [seen.json]:
                kind = "PfdChangeNotification" if self.service == PFDS else "TrafficInfluDataNotify"
                assert not (faults := named_errors(FILES[self.service], kind, each)), faults
        return self.requests[count - 1].json


@contextmanager
def subscribed(rig, service, **members):
    with Smf(Answer(204)) as smf:
        own = (
            {"notifyUri": smf.url, "supportedFeatures": "F"}
            if service == PFDS
            else {"notifUri": smf.url, "notifCorrId": "c"}
        )
        created = ask(rig, "POST", f"{service}/subscriptions", own | members)
        assert created.status_code == 201, created.text
        smf.service, smf.checking, smf.created = service, rig.checking, created.json()
        smf.path = created.headers["location"].partition("/backends/core")[2]
        try:
            yield smf
        finally:
            ask(rig, "DELETE", smf.path)


def content(name, domain="media.example.com"):
    return {"applicationId": name, "pfds": [{"pfdId": "p1", "domainNames": [domain]}]}


def test_an_smf_fetches_the_pfds_of_afs_and_of_the_operator(rig):
    rig.create(PFD, pfds("a b"))
    rig.world.pfds.items["own"] = content("own")
    assert ask(rig, "GET", f"{PFDS}/applications/a%20b").json() == content("a b")
    several = ask(rig, "GET", f"{PFDS}/applications?application-ids=own,none,..&application-ids=a%20b")
    assert several.json() == [content("own"), content("a b")]
    assert ask(rig, "GET", f"{PFDS}/applications/none").status_code == 404
    assert ask(rig, "GET", f"{PFDS}/applications").status_code == 400
    del rig.world.pfds.items["own"]


def test_an_smf_hears_of_each_change_to_its_applications(rig):
    with subscribed(rig, PFDS, applicationIds=["a"]) as smf:
        assert smf.created["supportedFeatures"] == "6"
        created = rig.create(PFD, pfds("a", "b"))
        assert smf.heard(1) == [content("a")]
        rig.af.put(created["pfdDatas"]["a"]["self"], json=application("a", "new.example"))
        assert smf.heard(2) == [content("a", "new.example")]
        assert ask(rig, "PUT", smf.path, smf.created | {"applicationIds": ["a", "b"]}).status_code == 200
        assert smf.heard(3) == [content("b")]
        rig.af.delete(created["self"])
        assert smf.heard(4) == [{"applicationId": name, "removalFlag": True} for name in "ab"]


def test_a_change_outlives_an_smfs_outage_and_a_crash(rig):
    with subscribed(rig, PFDS) as smf:
        smf.answer = Answer(503)
        rig.create(PFD, pfds("a"))
        smf.heard(1)
        rig.gateway.kill()
        smf.requests.clear()
        smf.answer = Answer(204)
        rig.gateway.start()
        eventually(lambda: smf.requests, timeout=60)  # the dead worker's lock has to run out
        assert smf.heard(1) == [content("a")]


@pytest.mark.parametrize(("healthy", "code"), [(204, "PARTIAL_FAILURE"), (503, "MALFUNCTION")])
def test_the_af_hears_of_pfds_that_smfs_did_not_take_in_time(rig, healthy, code):
    inbox, body = rig.inbox(PFD), pfds("a")
    body["pfdDatas"]["a"]["allowedDelay"] = 1
    with subscribed(rig, PFDS) as first, subscribed(rig, PFDS) as second:
        first.answer = Answer(healthy)
        second.answer = Answer(json=[{"applicationId": ["a"], "pfdError": {"cause": "SYSTEM_FAILURE"}}])
        rig.create(PFD, body | {"notificationDestination": inbox.url})
        (seen,) = eventually(
            lambda: [each for each in rig.listener.requests if inbox.url.endswith(each.path)]
        )
        assert json.loads(seen.body) == [{"externalAppIds": ["a"], "failureCode": code}]


def test_the_af_hears_again_of_the_same_pfds_in_a_new_transaction(rig):
    inbox = rig.inbox(PFD)
    body = pfds("a") | {"notificationDestination": inbox.url}
    body["pfdDatas"]["a"]["allowedDelay"] = 1

    def reports():
        return sum(inbox.url.endswith(each.path) for each in rig.listener.requests)

    holding, replaced = threading.Event(), threading.Event()

    def hold(_):
        holding.set()
        replaced.wait(30)
        return Answer(503)

    with subscribed(rig, PFDS) as smf:
        smf.answer = Answer(503)
        created = rig.create(PFD, body)
        eventually(lambda: reports() == 1)
        # One round is held, so that none sees the moment between the two transactions.
        smf.answer = hold
        assert holding.wait(30)
        assert rig.af.delete(created["self"]).is_success
        rig.create(PFD, body)
        replaced.set()
        eventually(lambda: reports() == 2)
        smf.heard(1)


def test_a_subscription_that_its_smf_has_forgotten_is_deleted(rig):
    with subscribed(rig, VISITS, anyUe=True) as smf:
        smf.answer = Answer(404)
        rig.create(TI, routing(gpsi=VISITOR.gpsis[0], plmnId=ABROAD))
        eventually(lambda: ask(rig, "GET", smf.path).status_code == 404)


def test_only_smfs_are_served_and_notified(rig):
    assert refused(ask(rig, "GET", f"{PFDS}/applications/a", source="127.0.0.2")) == (
        403,
        "SOURCE_NOT_ALLOWED",
    )
    with socket.create_server(("127.0.0.2", 0)) as stranger:
        port = stranger.getsockname()[1]
        for url in (f"http://127.0.0.2:{port}/", rig.listener.url.replace("http", "ftp"), "http://[", 7):
            reply = ask(rig, "POST", f"{PFDS}/subscriptions", {"notifyUri": url, "supportedFeatures": "0"})
            assert refused(reply) == (400, "INVALID_BODY", "/notifyUri")


def test_a_visitors_route_goes_to_the_udr_and_to_the_smf_that_serves_it(rig):
    with (
        subscribed(rig, VISITS, supis=[VISITOR.supi], dnns=["internet"]) as smf,
        subscribed(rig, VISITS, dnns=["ims"]) as other,
    ):
        rig.create(TI, routing(gpsi=GPSI))
        inbox = rig.inbox(TI)
        created = rig.create(TI, watching(inbox, gpsi=VISITOR.gpsis[0], plmnId=ABROAD))
        (data,) = smf.heard(1)["eventNotifications"]
        assert (data["supi"], data["trafficRoutes"]) == (VISITOR.supi, created["trafficRoutes"])
        assert VISITOR.supi in [held["supi"] for held in rig.world.influence.items.values()]
        event = {"event": "UP_PATH_CH", "supi": VISITOR.supi, "dnaiChgType": "LATE", "targetDnai": "edge-b"}
        assert rig.callback(data["upPathChgNotifUri"], {"eventNotifs": [event]}) == 204
        assert inbox.wait(1)[0]["gpsi"] == VISITOR.gpsis[0]
        at_home = rig.af.put(created["self"], json=routing(gpsi=VISITOR.gpsis[0]))
        assert refused(at_home) == (403, "MODIFICATION_NOT_ALLOWED", "/plmnId")
        rig.af.delete(created["self"])
        (removal,) = smf.heard(2)["eventNotifications"]
        assert (
            removal["resUri"] == data["resUri"]
            and "validEndTime" in removal
            and "trafficRoutes" not in removal
        )
        assert other.requests == []


@pytest.mark.parametrize(
    "address", [{"ipv4Addr": VISITOR.ipv4}, {"ipv4Addr": NAT_ADDRESS, "portNumber": nat_port(VISITOR)}]
)
def test_a_visitor_is_found_by_address_at_the_upf(rig, address):
    rig.create(TI, routing(**address, plmnId=ABROAD, dnn=None, snssai=None))
    with subscribed(rig, VISITS, snssais=[SLICE], rptInfo={"immRep": True}) as smf:
        (data,) = smf.created["immReports"]
    assert (data["supi"], data["dnn"], data["snssai"]) == (VISITOR.supi, "internet", SLICE)
    assert rig.sent("GET", "pcfBindings") == []


@pytest.mark.parametrize(
    ("members", "expected"),
    [
        ({"gpsi": GPSI}, (404, "UE_NOT_FOUND")),
        ({"gpsi": IMPOSTOR.gpsis[0]}, (404, "UE_NOT_FOUND")),
        ({"ipv4Addr": ONE.ipv4}, (404, "PDU_SESSION_NOT_AVAILABLE")),
        ({"anyUeInd": True}, (400, "UNSUPPORTED_MEMBER", "/anyUeInd")),
        ({"gpsi": VISITOR.gpsis[0], "dnn": None}, (400, "INVALID_BODY", "/dnn")),
        ({"gpsi": GPSI, "plmnId": {"mcc": "999", "mnc": "98"}}, (400, "UNSUPPORTED_MEMBER", "/plmnId")),
    ],
)
def test_a_request_for_visitors_reaches_nobody_else(rig, members, expected):
    assert refused(rig.af.post(TI, json=routing(**{"plmnId": ABROAD} | members))) == expected
    assert rig.held() == 0


def test_a_deny_rule_cannot_be_decided_for_a_visitors_address(rig):
    reply = rig.other.post(THEIRS, json=routing(ipv4Addr=VISITOR.ipv4, plmnId=ABROAD))
    assert refused(reply) == (403, "POLICY_NOT_CHECKABLE")


def test_a_ue_behind_a_nat_is_routed_by_its_own_address(rig):
    body = routing(ipv4Addr=NAT_ADDRESS, portNumber=nat_port(ONE))
    created = rig.create(TI, body)
    assert (rig.only("sessions")["ueIpv4"], rig.only("sessions")["supi"]) == (ONE.ipv4, ONE.supi)
    assert ONE.ipv4 not in json.dumps(created)
    assert rig.patch(created["self"], {"appReloInd": True}).status_code == 200
    moved = rig.af.put(created["self"], json=body | {"portNumber": nat_port(TWO)})
    assert refused(moved) == (403, "MODIFICATION_NOT_ALLOWED", "/portNumber")


def test_a_ue_id_is_found_behind_a_nat_and_a_port_changes_nothing_elsewhere(rig):
    for address, port in ((NAT_ADDRESS, nat_port(ONE)), (ONE.ipv4, 5)):
        asked = {"afId": "video-co", "ueIpAddr": {"ipv4Addr": address}, "portNumber": port, "suppFeat": "1"}
        assert rig.af.post(UE_ID, json=asked).json() == {"externalId": ONE.external_id, "suppFeat": "1"}


def test_a_shared_address_reaches_only_the_afs_own_ues(rig):
    def routed(port):
        return rig.other.post(THEIRS, json=routing(ipv4Addr=NAT_ADDRESS, portNumber=port))

    unused = routed(5)
    assert refused(unused) == (404, "PDU_SESSION_NOT_AVAILABLE")
    assert routed(nat_port(ONE)).json() == unused.json()  # not among its `ues`
    assert routed(nat_port(TWO)).json() == unused.json()  # denied by number
    assert routed(nat_port(UES[2])).status_code == 201
