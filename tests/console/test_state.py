"""What the console reports of a node with two workers, and what its form answers."""

import json
import os
import signal

import pytest

from tests.console.support import ask, away_from_midnight, part, state, subscriptions
from tests.harness import GPSI, QOS, SUPI, TI, Answer, Gateway, eventually, influence
from tests.harness.gateway import SUBSCRIBERS
from tests.harness.processes import children
from tests.harness.redis import Redis

ALL = {"allow": [{"apis": ["*"]}], "ues": ["msisdn-4917*", "extid-*@video.example"]}
POLICY = {
    "profiles": {"trial": {"allow": [{"apis": [TI]}], "limits": [{"rate": "9/day"}]}},
    "default_profile": "trial",
    "afs": {
        "metered": {"invokers": ["INV1"], **ALL, "limits": [{"rate": "30/day"}, {"subscriptions": 4}]},
        "video-co": {"invokers": ["INV42"], **ALL, "deny": [{"ues": ["extid-two@video.example"]}]},
        "resting": {"invokers": ["INV3"], **ALL, "suspended": True},
    },
}


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    with Gateway(tmp_path_factory.mktemp("node"), policy=POLICY, workers=2, apis={TI: "nef"}) as gateway:
        yield gateway


def refusal(gateway, words):
    (found,) = eventually(lambda: state(gateway, refusals=words)["refusals"]["rows"], interval=0.2)
    return found


def explain(gateway, **question):
    question = {"invoker": "INV42", "method": "POST", "path": subscriptions("{afId}"), **question}
    answer = ask(gateway, "/console/explain", "POST", json=question)
    assert answer.status_code == 200, answer.text
    return answer.json()


def test_figures_cover_every_worker_and_outlive_them(gateway):
    away_from_midnight()
    client = gateway.client("INV1")
    fresh = {"connection": "close"}  # the kernel spreads connections over the workers
    assert client.post(subscriptions("metered"), json=influence(), headers=fresh).status_code == 201
    gateway.upstream.answer = Answer(500)
    assert client.get(subscriptions("metered"), headers=fresh).status_code >= 500
    gateway.upstream.reset()
    answers = [client.get(subscriptions("metered"), headers=fresh) for _ in range(48)]
    assert [answer.status_code for answer in answers] == [200] * 28 + [429] * 20

    over_quota = "metered 429 QUOTA_EXCEEDED"  # the status alone may be part of another refusal's request id

    def exact():
        for _ in range(6):
            seen = state(gateway, afs="metered", refusals=over_quota)
            (row,) = seen["afs"]["rows"]
            assert row["traffic"]["totals"] == [29, 20, 1]
            assert [sum(column) for column in zip(*row["traffic"]["series"], strict=True)] == [29, 20, 1]
            assert [(each["kind"], each["used"], each["amount"]) for each in row["limits"] or ()] == [
                ("quota", 30, 30),
                ("subscriptions", 1, 4),
            ]
            assert [(each["cause"], each["rule"], each["count"]) for each in seen["refusals"]["rows"]] == [
                ("QUOTA_EXCEEDED", "30/day", 20)
            ]
        return True

    eventually(exact, interval=0.3)
    assert refusal(gateway, over_quota)["request_id"] == answers[-1].headers["x-request-id"]
    assert part(gateway, "Workers", "ok")["summary"] == "2 of 2 reporting"

    started = gateway.metric("nefgate_worker_start_timestamp_seconds")
    for worker in children(gateway.process.pid):
        os.kill(worker, signal.SIGKILL)
    gateway.wait_until_ready()
    assert gateway.metric("nefgate_worker_start_timestamp_seconds") > started
    eventually(exact, interval=0.3)  # the page leaves out limits that take long to read


def test_a_refusal_names_its_rule_and_no_subscriber(gateway):
    client, path = gateway.client(), subscriptions("video-co")
    assert client.post(path, json=influence(gpsi="msisdn-441700000003")).status_code == 403
    assert client.post(path, json=influence(gpsi="msisdn-491700000002")).status_code == 404
    assert client.post(path, json=influence(supi=SUPI)).status_code == 400
    assert client.get(subscriptions(GPSI), params={"gpsi": GPSI}).status_code == 403
    assert client.request("M-SEARCH", f"/{SUPI}").status_code == 404

    assert refusal(gateway, "UE_NOT_ALLOWED")["rule"] == "afs.video-co.ues"
    assert refusal(gateway, "UE_NOT_FOUND")["rule"].startswith("afs.video-co.deny")
    assert refusal(gateway, "API_NOT_FOUND")["invoker"] == "INV42"
    assert refusal(gateway, "video-co 400 INTERNAL_IDENTIFIER")["operation"] == "subscriptions.create"
    assert refusal(gateway, "AF_ID_MISMATCH")["template"] == subscriptions("{afId}")
    everything = json.dumps(state(gateway))
    assert not [text for text in ("imsi-", "msisdn-", "0101000000", "1700000") if text in everything]


def test_an_af_under_the_default_profile_is_found_by_its_id(gateway):
    away_from_midnight()
    assert gateway.client("newcomer").get(subscriptions("newcomer")).status_code == 200
    # The page leaves out limits that take long to read, and finds this AF only by them.
    (row,) = eventually(
        lambda: [row for row in state(gateway, afs="newcomer")["afs"]["rows"] if row["limits"]]
    )
    assert (row["kind"], row["traffic"], row["limits"][0]["used"]) == ("unlisted", None, 1)
    assert state(gateway, afs="nobody")["afs"]["rows"] == []
    assert state(gateway, afs="inv3")["afs"]["rows"][0]["standing"] == "suspended"


@pytest.mark.parametrize("query", ["page=-1", "page=x", "order=size", "colour=red", f"afs={'a' * 300}"])
def test_a_bad_view_is_named(gateway, query):
    answer = ask(gateway, f"/console/state?{query}")
    assert answer.status_code == 400
    assert answer.json()["invalidParams"][0]["param"] == query.partition("=")[0]


def test_a_broken_file_shows_without_its_subscribers(gateway):
    gateway.write("subscribers.csv", SUBSCRIBERS + f"{SUPI}x,491700000009,\n")
    gateway.write("policy.yaml", {"afs": {"a": {"invokers": ["i"], "ues": [SUPI]}}})

    def both_broken():
        """A second look might show the other worker, which has read only one of the files."""
        found = part(gateway, "Reloads", "warning")
        return "policy, identities" in found["summary"] and found

    facts = dict(eventually(both_broken)["facts"])
    assert "policy.yaml:" in facts["policy"]
    assert SUPI[5:] not in json.dumps(facts)
    gateway.write("subscribers.csv", SUBSCRIBERS)
    gateway.write("policy.yaml", POLICY)
    part(gateway, "Reloads", "ok")


def test_the_form_agrees_with_the_gateway_and_sends_nothing(gateway):
    body = influence(gpsi="msisdn-441700000003")
    real = gateway.client().post(subscriptions("video-co"), json=body).json()
    gateway.upstream.reset()
    denied = explain(gateway, body=json.dumps(body))
    assert (denied["verdict"], denied["cause"], denied["rule"]) == ("deny", real["cause"], real["rule"])
    assert denied["file"] == "policy.yaml"
    allowed = explain(gateway, invoker="INV1", path=gateway.url + subscriptions("metered"), body=influence())
    assert (allowed["verdict"], allowed["limits"]) == ("allow", ["30/day", "4 subscriptions"])
    assert explain(gateway, method="GET", path=subscriptions("{afId}") + "/{id}")["verdict"] == "allow"
    assert (
        explain(gateway, method="GET", path=f"/{QOS}/v1/video-co/subscriptions")["cause"] == "API_NOT_FOUND"
    )
    assert explain(gateway, body="{")["cause"] == "INVALID_JSON"
    assert not gateway.upstream.requests


def test_the_form_cannot_tell_a_subscriber_from_a_stranger(gateway):
    known, denied_by_another_name, unknown = (
        explain(gateway, body=influence(gpsi=f"msisdn-49170000000{digit}")) for digit in (1, 2, 9)
    )
    assert known == denied_by_another_name == unknown
    assert "other names" in known["notes"][0]
    assert explain(gateway, body=influence(), aliases=["extid-two@video.example"])["verdict"] == "deny"


@pytest.mark.parametrize(
    ("content", "media_type", "status"),
    [
        (b"{}", "text/plain", 415),
        (b"[]", "application/json", 400),
        (b'{"path": "\\ud800"}', "application/json", 400),
        (b"[" * 5000, "application/json", 400),
        (b" " * 70_000, "application/json", 413),
        (b'{"path": 5, "invoker": [], "method": null}', "application/json", 200),
    ],
    ids=["type", "list", "surrogate", "deep", "large", "nonsense"],
)
def test_a_bad_question_gets_a_reason(gateway, content, media_type, status):
    answer = ask(gateway, "/console/explain", "POST", content=content, headers={"content-type": media_type})
    assert answer.status_code == status
    assert answer.json()["reason" if status == 200 else "detail"]


def test_failing_parts_show_and_the_page_still_answers(tmp_path):
    with Redis() as redis, Gateway(tmp_path, policy=POLICY, limiter={"url": redis.url}) as gateway:
        assert part(gateway, "Limiter", "ok")["summary"] == "In Redis"
        assert part(gateway, "CAPIF", "off")["summary"] == "Not configured"
        part(gateway, "Backend nef", "ok")
        redis.pause()
        gateway.upstream.stop()
        assert gateway.client().get(subscriptions("video-co")).status_code == 503
        assert gateway.upstream.url in part(gateway, "Backend nef", "down")["summary"]
        assert "Redis is down" in part(gateway, "Limiter", "warning")["summary"]
        assert refusal(gateway, "503")["af"] == "video-co"
