"""Each kind of refusal, over TLS, and that a refused request never reaches the backend."""

import json
import re
import threading
import time

import pytest
from cryptography.hazmat.primitives.asymmetric import rsa

from nefgate.gateway.catalogue.load import load_catalogue
from tests.harness import QOS, SUPI, TI, Answer, Gateway, influence
from tests.harness.gateway import POLICY

SUBSCRIPTIONS = f"/{TI}/v1/video-co/subscriptions"
JSON = {"content-type": "application/json"}


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    afs = {
        **POLICY["afs"],
        "reader": {"invokers": ["READER"], "allow": [{"apis": [TI], "methods": ["GET"]}]},
        "paused": {"invokers": ["PAUSED"], "allow": [{"apis": ["*"]}], "suspended": True},
        "slow": {"invokers": ["SLOW"], "allow": [{"apis": ["*"]}], "limits": [{"rate": "2/hour"}]},
        "brief": {"invokers": ["BRIEF"], "allow": [{"apis": ["*"]}], "limits": [{"rate": "1/second"}]},
    }
    backend = {"failures": 1000, "max_reply_bytes": 200_000}
    gateway = Gateway(tmp_path_factory.mktemp("answers"), policy={"afs": afs}, backend=backend)
    # On a busy machine, a short timeout would also end the requests of other tests.
    gateway.config["backends"]["hasty"] = {"type": "http", "url": gateway.upstream.url, "timeout": 2}
    gateway.config["apis"]["3gpp-bdt"] = "hasty"
    with gateway:
        yield gateway


def problem(response, status):
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    body = response.json()
    assert body["status"] == status
    assert body["title"] and body["detail"]
    assert re.fullmatch("[A-Z][A-Z0-9_]+", body["cause"])
    return body


def refused(gateway, response, status):
    assert gateway.upstream.requests == []
    return problem(response, status)


@pytest.mark.parametrize("kind", ["none", "malformed", "expired", "wrongly signed"])
def test_a_bad_credential_gets_401_and_a_challenge(gateway, kind):
    token = {
        "none": lambda: None,
        "malformed": lambda: "not.a.token",
        "expired": lambda: gateway.token(exp=int(time.time()) - 31),
        "wrongly signed": lambda: gateway.token(key=rsa.generate_private_key(65537, 2048)),
    }[kind]()
    response = gateway.client(None, token=token).get(SUBSCRIPTIONS)
    refused(gateway, response, 401)
    assert response.headers["www-authenticate"].startswith("Bearer")


@pytest.mark.parametrize("scope", [f"3gpp#another-aef:{TI}", f"3gpp#aef-1:{QOS}", None])
def test_a_scope_without_our_aef_and_this_api_gets_403(gateway, scope):
    refused(gateway, gateway.client(token=gateway.token(scope=scope)).get(SUBSCRIPTIONS), 403)


@pytest.mark.parametrize(
    ("invoker", "method", "path", "body", "cause"),
    [
        ("NOBODY", "GET", f"/{TI}/v1/NOBODY/subscriptions", None, "INVOKER_UNKNOWN"),
        ("PAUSED", "GET", f"/{TI}/v1/paused/subscriptions", None, "AF_SUSPENDED"),
        ("INV43", "GET", SUBSCRIPTIONS, None, "AF_ID_MISMATCH"),
        ("READER", "GET", f"/{QOS}/v1/reader/subscriptions", None, "API_NOT_ALLOWED"),
        ("READER", "DELETE", f"/{TI}/v1/reader/subscriptions/1", None, "METHOD_NOT_ALLOWED_BY_POLICY"),
        ("INV42", "POST", SUBSCRIPTIONS, influence(gpsi="msisdn-441700000003"), "UE_NOT_ALLOWED"),
        ("INV42", "POST", SUBSCRIPTIONS, influence(gpsi=None, anyUeInd=True), "ANY_UE_NOT_ALLOWED"),
        (
            "INV42",
            "POST",
            SUBSCRIPTIONS,
            influence(notificationDestination="http://127.0.0.2:9/"),
            "CALLBACK_NOT_ALLOWED",
        ),
    ],
)
def test_what_policy_does_not_grant_gets_403(gateway, invoker, method, path, body, cause):
    assert refused(gateway, gateway.client(invoker).request(method, path, json=body), 403)["cause"] == cause


@pytest.mark.parametrize("path", ["/", "/3gpp-nothing/v1/video-co/subscriptions", f"/{TI}/v1/video-co/other"])
def test_an_unknown_api_or_path_gets_404(gateway, path):
    refused(gateway, gateway.client().get(path), 404)


def test_an_allowed_identifier_that_no_subscriber_has_gets_404(gateway):
    refused(gateway, gateway.client().post(SUBSCRIPTIONS, json=influence(gpsi="msisdn-491799999999")), 404)


def test_another_afs_resource_gets_404(gateway):
    body = {"extServiceIds": ["urn:example:news"], "servType": "BROADCAST", "servClass": "urn:example"}
    created = gateway.client().post("/3gpp-mbs-us/v1/mbs-user-services", json=body)
    assert created.status_code == 201, created.text
    gateway.upstream.reset()
    refused(gateway, gateway.client("INV43").get(created.headers["location"]), 404)
    assert gateway.client().get(created.headers["location"]).status_code == 200


@pytest.mark.parametrize(
    ("body", "pointer"),
    [
        (influence(snssai={"sst": "one"}), "/snssai/sst"),
        (influence(supi=SUPI), "/supi"),
        (influence(gpsi=SUPI), "/gpsi"),
    ],
)
def test_an_invalid_member_or_an_internal_identifier_gets_400_with_its_pointer(gateway, body, pointer):
    answer = refused(gateway, gateway.client().post(SUBSCRIPTIONS, json=body), 400)
    assert pointer in [entry["param"] for entry in answer["invalidParams"]]


@pytest.mark.parametrize(
    ("content", "headers", "status"),
    [
        (b"{not json", JSON, 400),
        (json.dumps(influence(extra=json.loads("[" * 70 + "]" * 70))), JSON, 400),
        (json.dumps(influence(afAppId="x" * 1024 * 1024)), JSON, 413),
        (json.dumps(influence()), {"content-type": "text/plain"}, 415),
    ],
    ids=["broken", "deep", "large", "media type"],
)
def test_an_unusable_body_is_refused(gateway, content, headers, status):
    refused(gateway, gateway.client().post(SUBSCRIPTIONS, content=content, headers=headers), status)


def test_a_wrong_method_gets_405_and_the_right_ones(gateway):
    response = gateway.client().delete(SUBSCRIPTIONS)
    refused(gateway, response, 405)
    assert set(response.headers["allow"].split(", ")) == {"GET", "POST"}


def test_a_rate_belongs_to_the_af_and_not_to_a_token(gateway):
    path = f"/{TI}/v1/slow/subscriptions"
    answers = [gateway.client(token=gateway.token("SLOW", jti=str(n))).get(path) for n in range(3)]
    assert [answer.status_code for answer in answers[:2]] == [200, 200]
    problem(answers[2], 429)
    assert len(gateway.upstream.requests) == 2


def test_waiting_for_retry_after_succeeds(gateway):
    client, path = gateway.client("BRIEF"), f"/{TI}/v1/brief/subscriptions"
    over = next(answer for _ in range(200) if (answer := client.get(path)).status_code == 429)
    time.sleep(int(over.headers["retry-after"]))
    assert client.get(path).status_code == 200


def test_an_unreachable_backend_gets_503(gateway):
    gateway.upstream.stop()
    try:
        body = problem(gateway.client().get(SUBSCRIPTIONS), 503)
    finally:
        gateway.upstream.start()
    assert str(gateway.upstream.port) not in json.dumps(body)
    assert gateway.client().get(SUBSCRIPTIONS).status_code == 200


@pytest.mark.parametrize(
    "answer",
    [
        Answer(raw=b"220 this is no web server\r\n\r\n"),
        Answer(raw=b""),
        Answer(raw=b"HTTP/1.1 200 OK\r\ncontent-length: 100\r\n\r\n{}"),
        Answer(200, body=b"<html>", headers={"content-type": "text/html"}),
        Answer(200, body=b"{broken", headers=JSON),
        Answer(200, body=b"[" * 400 + b"]" * 400, headers=JSON),
        Answer(200, {"padding": "x" * 300_000}),
        Answer(401, {"error": "the gateway's own credential is wrong"}),
    ],
    ids=["not HTTP", "closed", "cut short", "HTML", "broken JSON", "too deep", "too large", "401"],
)
def test_a_backend_that_answers_nonsense_gets_502(gateway, answer):
    gateway.upstream.answer = answer
    problem(gateway.client().get(SUBSCRIPTIONS), 502)


def test_a_slow_backend_gets_504(gateway):
    release = threading.Event()
    gateway.upstream.answer = lambda seen: release.wait(60) and Answer(200, [])
    response = gateway.client().get("/3gpp-bdt/v1/video-co/subscriptions")
    release.set()
    problem(response, 504)


def test_no_route_of_the_public_port_answers_without_a_credential(gateway):
    routes = [
        (operation.method, api.root + re.sub(r"\{\w+\}", "video-co", operation.template))
        for api in load_catalogue(()).apis.values()
        for operation in api.operations
    ]
    others = ["/", "/metrics", "/healthz", "/readyz", "/console", "/.well-known/jwks.json", "/getauth"]
    others += ["/aef-security/v1/check-authentication", "/aef-security/v1/revoke-authorization"]
    routes += [(method, path) for path in others for method in ("GET", "POST", "OPTIONS")]
    stranger = gateway.client(None)
    assert len(routes) > 200
    assert {stranger.request(method, path).status_code for method, path in routes} == {401}
    assert gateway.upstream.requests == []


@pytest.mark.parametrize("path", ["/metrics", "/healthz", "/readyz"])
def test_metrics_and_probes_are_on_the_admin_port_only(gateway, path):
    assert gateway.admin(path).status_code == 200
    refused(gateway, gateway.client().get(path), 404)
