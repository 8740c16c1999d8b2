"""The operations that reveal identifiers need a grant of their own, and reveal only granted subscribers."""

import json

import pytest

from nefgate.gateway.catalogue.load import load_catalogue
from nefgate.gateway.resources.facts import Facts
from nefgate.policies.decide import decide
from nefgate.policies.diff import diff
from nefgate.policies.disclosures import DISCLOSURES
from nefgate.policies.lint import warnings
from nefgate.policies.request import Content, Request
from tests.harness import Answer, Gateway
from tests.policy.support import policy

CATALOGUE = load_catalogue()
REVEALING = [each for api in CATALOGUE.apis.values() for each in api.operations if each.reveals]
ONE, TWO, UNGRANTED = "491700000001", "491700000002", "441700000003"
ALL = list(DISCLOSURES)
AFS = {
    "star": {},
    "named": {"allow": [{"apis": ["3gpp-ueid", "3gpp-ue*"]}]},
    "checker": {"may_learn": ["msisdn_match"]},
    "bank": {"may_learn": ALL},
    "no-api": {"may_learn": ALL, "allow": [{"apis": ["3gpp-bdt"]}]},
    "masked": {"may_learn": ALL, "pseudonyms": True},
    "by-number": {"may_learn": ALL, "deny": [{"ues": [f"msisdn-{TWO}"]}]},
    "by-alias": {"may_learn": ALL, "deny": [{"ues": ["extid-two@video.example"]}]},
    "on-a-dnn": {"may_learn": ALL, "deny": [{"ues": [f"msisdn-{TWO}"], "dnns": ["ims"]}]},
}
DENYING = ["by-number", "by-alias", "on-a-dnn"]


def af(name, **keys):
    ues = ["msisdn-4917*", "10.70.0.0/16"]
    return {"invokers": [name], "allow": [{"apis": ["*"]}], "ues": ues, **keys}


def alone(**keys):
    return policy(json.dumps({"afs": {"a": af("a", **keys)}}))


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    afs = {name: af(name, **keys) for name, keys in AFS.items()}
    with Gateway(tmp_path_factory.mktemp("may-learn"), policy={"afs": afs}) as gateway:
        yield gateway


@pytest.fixture
def gateway(running):
    running.upstream.reset()
    return running


def ask(gateway, name, operation, answer, **more):
    gateway.upstream.answer = Answer(200, answer)
    body = {"afId": name, "ueIpAddr": {"ipv4Addr": "10.70.0.5"}, "dnn": "internet", **more}
    return gateway.client(name).post(f"/3gpp-ueid/v1/{operation}", json=body)


def get(gateway, name, number):
    return ask(gateway, name, "get-msisdn", {"msisdn": number})


def verify(gateway, name, number, result=True):
    return ask(gateway, name, "verify-msisdn", {"verifResult": result}, msisdn=number)


@pytest.mark.parametrize("name", ["star", "named", "masked", "checker"])
def test_no_grant_of_an_api_includes_a_number(gateway, name):
    reply = get(gateway, name, ONE)
    assert (reply.status_code, reply.json()["cause"]) == (403, "DISCLOSURE_NOT_ALLOWED")
    if name != "checker":
        assert verify(gateway, name, ONE).json()["cause"] == "DISCLOSURE_NOT_ALLOWED"
    assert gateway.upstream.requests == []


def test_the_grant_does_not_include_the_api(gateway):
    assert get(gateway, "no-api", ONE).json()["cause"] == "API_NOT_ALLOWED"


@pytest.mark.parametrize("name", ["bank", *DENYING])
def test_a_granted_number_is_revealed_and_confirmed(gateway, name):
    assert get(gateway, name, ONE).json() == {"msisdn": ONE}
    assert verify(gateway, name, ONE).json() == {"verifResult": True}


@pytest.mark.parametrize(("name", "number"), [("bank", UNGRANTED), *((name, TWO) for name in DENYING)])
def test_another_number_is_neither_revealed_nor_confirmed(gateway, name, number):
    reply = get(gateway, name, number)
    assert reply.status_code == 404 and number not in reply.text
    yes, no = (verify(gateway, name, number, result) for result in (True, False))
    assert yes.status_code in (403, 404)
    assert (yes.status_code, yes.json()["cause"]) == (no.status_code, no.json()["cause"])


def test_an_ims_report_names_only_numbers_that_the_af_may_know(gateway):
    parties = {"to": f"tel:+{ONE}", "from": f"Bob <TEL:+{UNGRANTED}>", "via": f"sip:+{UNGRANTED}@ims.example"}
    body, path = {"tgtUeIds": [f"tel:+{ONE}"]}, "/3gpp-ims-ee/v1/bank/subscriptions"
    report = {"eventRptInfo": parties, "tgtUeId": f"tel:+{UNGRANTED}", "other": {"a": f"tel:+{UNGRANTED}"}}
    gateway.upstream.answer = Answer(201, body | {"immReports": [report]}, {"location": f"{path}/1"})
    reply = gateway.client("bank").post(path, json=body)
    assert reply.json()["tgtUeIds"] == body["tgtUeIds"]
    assert reply.json()["immReports"] == [{"eventRptInfo": {"to": f"tel:+{ONE}"}, "other": {}}]


def test_me_shows_what_is_in_force(gateway):
    shown = {name: gateway.client(name).get("/nefgate/v1/me").json()["mayLearn"] for name in AFS}
    assert (shown["star"], shown["bank"]) == ([], ALL)
    assert shown["masked"] == ["public_address", "aiot_devices"]


@pytest.mark.parametrize("operation", [each for each in REVEALING if each.method == "POST"])
def test_what_the_register_keeps_needs_the_grant_for_as_long_as_it_lives(operation):
    facts = Facts.from_json(Facts.of_document(operation, {}).to_json())
    request = Request("a", operation.api.name, "POST", content=Content(facts.named), live=True)
    others = [each for each in ALL if each != operation.reveals]
    assert decide(alone(any_ue=True, may_learn=[operation.reveals]), request).allowed
    assert decide(alone(any_ue=True, may_learn=others), request).cause == "DISCLOSURE_NOT_ALLOWED"


def test_check_and_diff_know_that_pseudonyms_win():
    masked, plain = alone(may_learn=["msisdn"], pseudonyms=True), alone(may_learn=["msisdn"])
    assert any("msisdn has no effect" in each.message for each in warnings(masked, CATALOGUE.apis))
    ((_, sentences),) = diff(masked, plain, CATALOGUE.apis)
    assert f"gains the right to learn {DISCLOSURES['msisdn']} (`may_learn`: msisdn)" in sentences
