"""`/me`, the checks on every self-service route, and the allowed values in a 403."""

import re

import pytest

from tests.harness import QOS, TI, Gateway, eventually, influence
from tests.self_service.support import DENIED, ME, changed_policy, outcome

ROUTES = [
    ("GET", ME),
    ("GET", f"{ME}/webhook-secret"),
    ("POST", f"{ME}/webhook-secret/rotate"),
    ("GET", f"{ME}/notifications"),
    ("POST", f"{ME}/notifications/resend"),
    ("POST", f"{ME}/notifications/1/resend"),
    ("GET", f"/nefgate/v1/openapi/{TI}"),
]
NARROW = f"/{TI}/v1/narrow/subscriptions"


def test_me_shows_the_grants_and_nothing_else(site):
    reply = site.client(token=site.token("NARROW", apis=[QOS])).get(ME)
    me = reply.json()
    assert reply.headers["cache-control"] == "no-store"
    assert (me["afId"], me["invokerId"]) == ("narrow", "NARROW")
    assert {api["name"]: api["methods"] for api in me["apis"]} == {
        TI: ["GET", "POST"],
        QOS: ["GET", "POST", "PUT", "PATCH", "DELETE"],
    }
    assert (me["ues"], me["moreUes"]) == (["msisdn-4917*", "10.70.0.0/16"], False)
    assert (me["dnns"], me["slices"], me["qosReferences"]) == (["internet"], ["1-0a0b0c"], ["gold"])
    assert me["monitoringTypes"] is None
    assert me["callbacks"] == ["http://127.0.0.1:*/", "https://localhost:*/"]
    text = re.sub(r'"(resetSeconds|resetsAt)":[^,}]*', "", reply.text)  # the clock may give any digits
    for hidden in ("secret-rule", DENIED, "on-trial", "other-co", "4417"):
        assert hidden not in text


def test_me_says_what_is_left_of_each_limit(site):
    client = site.client("NARROW")

    def limits():
        return {each["kind"]: each for each in client.get(ME).json()["limits"]}

    before = limits()
    assert client.post(NARROW, json=influence()).status_code == 201
    after = limits()
    assert after.keys() == {"quota", "subscriptions", "perUe"}
    assert after["quota"]["remaining"] == before["quota"]["remaining"] - 1
    assert 0 < before["quota"]["resetSeconds"] <= 86400
    assert (after["subscriptions"]["limit"], after["subscriptions"]["remaining"]) == (3, 2)
    assert (after["perUe"]["rate"], after["perUe"]["remaining"]) == ("7/hour", None)


def test_a_list_from_a_file_is_not_shown(site):
    site.write("customers.csv", "msisdn\n441700000003\n")
    with changed_policy(site, ues=["10.70.0.0/16"], ues_from="customers.csv"):
        reply = site.af.get(ME)
        refused = site.af.post(f"/{TI}/v1/video-co/subscriptions", json=influence())
    assert (reply.json()["ues"], reply.json()["moreUes"]) == (["10.70.0.0/16"], True)
    assert refused.json()["allowed"] == ["10.70.0.0/16"]
    assert "customers" not in reply.text + refused.text


def test_an_af_with_pseudonyms_reads_no_real_name(site):
    client = site.client("MASKED")
    me = client.get(ME).json()
    assert (me["ues"], me["moreUes"]) == (["10.70.0.0/16"], True)
    refused = client.post(f"/{TI}/v1/masked/subscriptions", json=influence(gpsi=None, ipv4Addr="10.9.0.1"))
    assert refused.json()["allowed"] == ["10.70.0.0/16"]


@pytest.mark.parametrize(
    ("invoker", "status", "cause"),
    [
        (None, 401, None),
        ("NOBODY", 403, "INVOKER_UNKNOWN"),
        ("SUSPENDED", 403, "AF_SUSPENDED"),
        ("EXPIRED", 403, "AF_EXPIRED"),
        ("ELSEWHERE", 403, "SOURCE_NOT_ALLOWED"),
        ("PKI", 403, "SECURITY_METHOD_NOT_ALLOWED"),
        ("BARRED", 403, "DENIED_BY_RULE"),
    ],
)
def test_every_route_refuses_whom_an_api_would(site, invoker, status, cause):
    client = site.client(invoker)
    for method, path in ROUTES:
        problem = client.request(method, path).json()
        assert problem["status"] == status, path
        assert cause in (None, problem["cause"])
        assert "allowed" not in problem


def test_the_routes_are_limited_and_recorded_without_their_answers(site):
    client = site.client("SLOW")
    secret = client.get(f"{ME}/webhook-secret").json()["secret"]
    assert client.get(ME).json()["limits"][0]["remaining"] == 0
    assert outcome(client.get(ME)) == (429, "RATE_LIMIT_EXCEEDED")

    audit = site.directory / "audit.jsonl"
    eventually(lambda: audit.read_text().count('"af":"slow"') == 3)
    eventually(lambda: site.stdout.count('"af":"slow"') == 3)
    lines = [line for line in site.request_log() if line["af"] == "slow"]
    assert [(line["api"], line["operation"]) for line in lines][1] == ("nefgate", "me.read")
    assert secret[6:] not in audit.read_text() + site.stdout + site.stderr
    assert site.metric("nefgate_requests_total", af="slow", api="nefgate") == 3


def test_unknown_paths_and_methods(site):
    assert outcome(site.af.get("/nefgate/v1/you")) == (404, "PATH_NOT_FOUND")
    assert site.af.delete(ME).headers["allow"] == "GET"
    assert site.client(None).get("/nefgate/v1/you").status_code == 401


@pytest.mark.parametrize(
    ("method", "path", "members", "allowed"),
    [
        ("POST", NARROW, {"dnn": "ims"}, ["internet"]),
        ("POST", NARROW, {"snssai": {"sst": 2}}, ["1-0a0b0c"]),
        ("POST", NARROW, {"gpsi": "msisdn-441700000003"}, ["msisdn-4917*", "10.70.0.0/16"]),
        ("POST", NARROW, {"gpsi": DENIED}, None),
        ("DELETE", f"{NARROW}/1", {}, ["GET", "POST"]),
        ("GET", f"/{TI}/v1/video-co/subscriptions", {}, ["narrow"]),
        ("GET", "/3gpp-nidd/v1/narrow/configurations", {}, [TI, QOS]),
    ],
)
def test_a_403_lists_the_afs_own_grants(site, method, path, members, allowed):
    reply = site.client("NARROW").request(method, path, json=influence(**members))
    assert (reply.status_code, reply.json().get("allowed")) == (403, allowed)


def test_one_setting_turns_it_all_off(tmp_path):
    with Gateway(tmp_path, self_service=False) as gateway:
        client = gateway.client()
        assert {client.request(method, path).status_code for method, path in ROUTES} == {404}
        refused = client.get(f"/{TI}/v1/other-co/subscriptions").json()
        assert (refused["cause"], refused.get("allowed")) == ("AF_ID_MISMATCH", None)
