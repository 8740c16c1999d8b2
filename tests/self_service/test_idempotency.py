"""`Idempotency-Key`."""

import threading
import uuid
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.harness import GPSI, SUPI, TI, Answer, eventually, influence
from tests.notifications.support import SUBSCRIPTIONS, WEBSOCKET, Nef, Site
from tests.self_service.support import changed_policy, outcome


@pytest.fixture
def key():
    return str(uuid.uuid4())


def create(client, key, body=None, path=SUBSCRIPTIONS):
    return client.post(path, json=body or influence(), headers={"idempotency-key": key})


@pytest.mark.parametrize("members", [{}, WEBSOCKET], ids=["http", "websocket"])
def test_a_repeat_gets_the_first_answer(site, key, members):
    body = influence(notificationDestination="http://127.0.0.1:9/a", **members)
    first = create(site.af, key, body)
    repeat = create(site.af, f'"{key}"', dict(reversed(body.items())))
    assert (first.status_code, repeat.status_code) == (201, 201)
    assert (repeat.json(), repeat.headers["location"]) == (first.json(), first.headers["location"])
    assert [each.headers.get("idempotent-replayed") for each in (first, repeat)] == [None, "true"]
    assert SUPI not in repeat.text
    (sent,) = site.upstream.posts
    assert "idempotency-key" not in sent.headers


def test_a_key_belongs_to_one_request_of_one_af(site, key):
    create(site.af, key)
    assert outcome(create(site.af, key, influence(afAppId="other"))) == (422, "IDEMPOTENCY_KEY_REUSED")
    theirs = influence(gpsi="msisdn-441700000003")
    assert create(site.client("INV43"), key, theirs, f"/{TI}/v1/other-co/subscriptions").status_code == 201
    assert len(site.upstream.posts) == 2


@pytest.mark.parametrize("text", ["", '""', "a, b", '"open', "x" * 256])
def test_a_faulty_key_is_refused(site, text):
    assert outcome(create(site.af, text)) == (400, "IDEMPOTENCY_KEY_INVALID")
    assert site.upstream.posts == []


def test_a_repeat_during_the_first_gets_409(site, key):
    go = threading.Event()
    site.upstream.answer = lambda seen: go.wait(60) and site.upstream.default(seen)
    with ThreadPoolExecutor() as pool:
        first = pool.submit(create, site.client(), key)
        eventually(lambda: site.upstream.posts)
        during = create(site.af, key)
        go.set()
    assert outcome(during) == (409, "IDEMPOTENCY_KEY_IN_USE")
    assert create(site.af, key).json() == first.result().json()


@pytest.mark.parametrize("answer", [Answer(raw=b""), Answer(504), Answer(201, body=b"<html>")])
def test_an_unknown_outcome_is_never_tried_again(site, key, answer):
    site.upstream.answer = answer
    assert create(site.af, key).status_code in (502, 504)
    site.upstream.answer = None
    assert outcome(create(site.af, key)) == (409, "IDEMPOTENCY_OUTCOME_UNKNOWN")
    assert len(site.upstream.posts) == 1
    eventually(lambda: site.af.post(SUBSCRIPTIONS, json=influence()).status_code == 201)


def test_a_request_that_did_nothing_leaves_its_key_free(site, key):
    assert create(site.af, key, influence(gpsi="msisdn-491700000404")).status_code == 404
    site.upstream.answer = Answer(429)
    assert create(site.af, key).status_code == 429
    site.upstream.answer = None
    assert create(site.af, key).status_code == 201


def test_the_networks_refusal_is_repeated_and_concealed(site, key):
    site.upstream.answer = Answer(403, {"status": 403, "detail": f"no for {SUPI}"})
    first, repeat = create(site.af, key), create(site.af, key)
    assert (repeat.status_code, repeat.json()) == (403, first.json())
    assert SUPI not in repeat.text
    assert len(site.upstream.posts) == 1


def test_a_repeat_needs_no_second_place(site, key):
    client, path = site.client("ONE"), f"/{TI}/v1/one-place/subscriptions"
    assert [create(client, key, path=path).status_code for _ in range(2)] == [201, 201]
    assert create(client, "another", path=path).status_code == 429


def test_an_answer_too_large_to_keep_is_not_made_again(site, key):
    body = influence(afTransId="x" * 4000)
    assert create(site.af, key, body).status_code == 201
    assert outcome(create(site.af, key, body)) == (409, "IDEMPOTENCY_REPLY_NOT_KEPT")


def test_a_repeat_is_judged_and_concealed_by_todays_policy(site, key):
    first = create(site.af, key)
    with changed_policy(site, deny=[{"ues": ["extid-one@video.example"]}]):
        assert outcome(create(site.af, key)) == (404, "UE_NOT_FOUND")
    with changed_policy(site, ues=["msisdn-4918*"]):
        assert outcome(create(site.af, key)) == (403, "UE_NOT_ALLOWED")
    assert create(site.af, key).json() == first.json()
    assert len(site.upstream.posts) == 1


def test_a_stored_report_names_only_whom_the_af_may_know_today(site, key):
    second = "msisdn-491700000002"
    site.upstream.answer = Answer(200, {"gpsis": [GPSI, second]})
    path, body = "/3gpp-ue-address/v1/retrieve", {"afId": "video-co", "gpsi": GPSI}
    assert second in create(site.af, key, body, path).text
    with changed_policy(site, deny=[{"ues": [second]}]):
        repeat = create(site.af, key, body, path)
    assert (repeat.status_code, repeat.json()) == (200, {"gpsis": [GPSI]})


def test_a_repeat_is_refused_once_the_number_is_another_subscribers(site, key):
    body, sheet = influence(gpsi="msisdn-491700000002"), (site.directory / "subscribers.csv").read_text()
    assert create(site.af, key, body).status_code == 201
    site.write("subscribers.csv", sheet.replace("imsi-001010000000002", "imsi-001010000000077"))
    eventually(lambda: outcome(create(site.af, key, body)) == (403, "RESOURCE_FROZEN"))
    site.write("subscribers.csv", sheet)
    eventually(lambda: create(site.af, key, body).status_code == 201)
    assert len(site.upstream.posts) == 1


def test_keys_outlast_a_crash_and_are_bounded(tmp_path):
    with Nef() as nef, Site(tmp_path, nef, idempotency={"max_keys_per_af": 2}) as site:
        first, go = create(site.af, "done"), threading.Event()
        nef.answer = lambda seen: go.wait(60) and nef.default(seen)
        with ThreadPoolExecutor() as pool:
            pool.submit(create, site.client(), "cut-short")
            eventually(lambda: len(site.upstream.posts) == 2)
            site.kill()
            go.set()
        site.start()
        assert create(site.af, "done").json() == first.json()
        full = create(site.af, "third")
        assert outcome(full) == (429, "TOO_MANY_IDEMPOTENCY_KEYS")
        assert 86000 < int(full.headers["retry-after"]) <= 86400
        eventually(lambda: outcome(create(site.af, "cut-short"))[1] == "IDEMPOTENCY_OUTCOME_UNKNOWN", 60, 1)
        assert len(site.upstream.posts) == 2

        site.config["idempotency"]["keep"] = 1
        site.restart()
        assert create(site.af, "done").json() != first.json()


def test_nodes_share_keys_and_secrets(tmp_path, postgres, key):
    with (
        Nef() as nef,
        Site(tmp_path / "a", nef, state={"url": postgres}) as one,
        Site(tmp_path / "b", nef, state={"url": postgres}) as two,
        ThreadPoolExecutor() as pool,
    ):
        clients = [node.client() for node in (one, two) * 3]
        statuses = {reply.status_code for reply in pool.map(create, clients, [key] * 6)}
        assert {201} <= statuses <= {201, 409}
        assert [create(node.af, key).status_code for node in (one, two)] == [201, 201]
        assert len(one.upstream.posts) == 1
        assert len({node.af.get("/nefgate/v1/me/webhook-secret").text for node in (one, two)}) == 1
