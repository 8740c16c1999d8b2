"""One gateway at the OpenCAPIF stand-in, with a poll so slow that only events and look-ups can act."""

import json
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from nefgate.capif.certificates import Authority, make_csr, new_key
from tests.aef.support import NO_CONTEXT, OK, Af, outcome, provider, unlimited, with_token
from tests.harness import GPSI, QOS, SUPI, TI, Answer, eventually, influence
from tests.harness.openapi import schema_errors
from tests.opencapif import OpenCapifStandIn, StandInInvoker

CHECK, REVOKE = "/aef-security/v1/check-authentication", "/aef-security/v1/revoke-authorization"
WRONG_METHOD = (403, "CAPIF_WRONG_SECURITY_METHOD")


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    folder = tmp_path_factory.mktemp("admission")
    with OpenCapifStandIn(folder / "stand-in") as core:
        capif = core.section(poll_interval=1800, tokens={"cooldown": 0.2})
        with provider(folder, capif, apis={"*": "nef"}, tls={"client_ca": "ca/ca.crt"}) as gateway:
            eventually(lambda: core.events.subscriptions)
            yield core, gateway


@pytest.fixture
def core(running):
    core = unlimited(running[0])
    core.intercept, core.events.silent, core.security.policy_delay = None, False, 0
    return core


@pytest.fixture
def gateway(running):
    running[1].upstream.reset()
    return running[1]


def certificate(authority, name):
    key, path = new_key("ec"), authority.path.with_name(f"{name}-{time.time_ns()}.pem")
    path.write_text(authority.sign(make_csr(key, name), name, 1) + key)
    return path, path


def test_a_new_invokers_first_call_waits_for_its_late_policy(core, gateway):
    core.security.policy_delay, core.events.silent = 0.7, True
    assert with_token(gateway, StandInInvoker(core))() == OK


def test_the_stock_total_of_five_is_not_enforced_and_the_start_says_so(core, gateway):
    af = with_token(gateway, StandInInvoker(core))
    assert {af() for _ in range(8)} == {OK}
    assert gateway.logged("allowedTotalInvocations is not enforced")


def test_calls_of_a_known_invoker_do_not_reach_the_core(core, gateway):
    core.events.silent = True
    af = with_token(gateway, StandInInvoker(core))
    assert af() == OK
    before = len(core.seen("GET", af.id))
    assert {af() for _ in range(10)} == {OK}
    assert len(core.seen("GET", af.id)) == before


def test_what_the_core_signs_is_not_enough(core, gateway):
    invoker = StandInInvoker(core).negotiate(QOS)
    assert Af(gateway, invoker, invoker.token(TI))() == NO_CONTEXT
    assert Af(gateway, invoker, core.onboarding_token())() == (403, "INSUFFICIENT_SCOPE")
    assert gateway.upstream.requests == []


def test_an_invoker_without_a_policy_entry_is_refused(core, gateway):
    core.security.policy_delay = 3600
    assert with_token(gateway, StandInInvoker(core))() == (403, "CAPIF_NOT_IN_POLICY")


def test_misses_are_shared_and_remembered(core, gateway):
    core.events.silent = True
    invoker = StandInInvoker(core).negotiate(QOS)
    token = invoker.token(TI)
    # A client for each thread: httpx's pool can close a connection that another thread has just taken.
    afs, began = [Af(gateway, invoker, token) for _ in range(10)], time.monotonic()
    with ThreadPoolExecutor(10) as threads:
        assert list(threads.map(lambda af: {af() for _ in range(6)}, afs)) == [{NO_CONTEXT}] * 10
    assert len(core.seen("GET", invoker.id)) <= 2 + time.monotonic() - began


def test_the_policys_rate_is_enforced(core, gateway):
    core.security.stock_policy = {"allowedInvocationsPerSecond": 1}
    af = with_token(gateway, StandInInvoker(core))
    assert af() == OK
    eventually(lambda: af() == (429, "RATE_LIMIT_EXCEEDED"), interval=0)


@pytest.mark.parametrize(
    ("policy", "expected"),
    [
        ({"allowedInvocationTimeRangeList": []}, OK),
        (
            {"allowedInvocationTimeRangeList": [{"stopTime": "2020-01-01T00:00:00Z"}]},
            "CAPIF_OUTSIDE_TIME_RANGE",
        ),
        (
            {"allowedInvocationTimeRangeList": [{"startTime": "2999-01-01T00:00:00Z"}]},
            "CAPIF_OUTSIDE_TIME_RANGE",
        ),
        ({"allowedInvocationsPerSecond": 0}, "CAPIF_NOT_IN_POLICY"),
    ],
)
def test_time_ranges_and_a_rate_of_nothing_are_enforced(core, gateway, policy, expected):
    core.security.stock_policy = policy
    assert with_token(gateway, StandInInvoker(core))() == (OK if expected == OK else (403, expected))


@pytest.mark.parametrize("how", ["offboarded", "context deleted", "policy removed", "API dropped"])
def test_an_event_ends_a_valid_token_on_an_open_connection(core, gateway, how):
    af, bystander = (with_token(gateway, StandInInvoker(core), TI, QOS) for _ in range(2))
    assert af() == bystander() == OK
    with core.lock:
        if how == "context deleted":
            core.security.delete(None, af.id)
        elif how == "policy removed":
            del core.security.policies[core.providers.api(TI)["apiId"], af.id]
            core.events.announce("API_INVOKER_AUTHORIZATION_REVOKED")
    if how == "offboarded":
        af.invoker.offboard()
    elif how == "API dropped":  # its policy entry stays
        af.invoker.negotiate(QOS, update=True)
    eventually(lambda: af()[0] == 403)
    assert bystander() == OK


def test_an_invoker_that_makes_its_context_again_is_admitted_again(core, gateway):
    af = with_token(gateway, StandInInvoker(core))
    assert af() == OK
    with core.lock:
        core.security.delete(None, af.id)
    eventually(lambda: af() == NO_CONTEXT)
    af.invoker.negotiate(TI)
    eventually(lambda: af() == OK)


def test_an_untrue_event_only_makes_the_gateway_ask(core, gateway):
    core.events.silent = True
    af = with_token(gateway, StandInInvoker(core))
    assert af() == OK
    asked = len(core.seen("GET", af.id))
    ((_, wish),) = core.events.subscriptions.values()
    event = {"events": "API_INVOKER_OFFBOARDED", "eventDetail": {"apiInvokerIds": [af.id]}}
    with httpx.Client(trust_env=False, verify=False, timeout=30) as client:
        assert client.post(f"{gateway.internal_url}/capif-events/guess", json=event).status_code == 404
        for body in (json.dumps(event), "[", '{"eventDetail": {"apiInvokerIds": [[]], "accCtrlPolList": 7}}'):
            assert client.post(wish["notificationDestination"], content=body).status_code == 204
    eventually(lambda: len(core.seen("GET", af.id)) > asked)
    assert af() == OK


def test_pki_needs_a_context_that_selected_it(core, gateway):
    invoker = StandInInvoker(core).negotiate(TI, methods=["PKI"]).negotiate(QOS)
    by_certificate, by_token = (
        Af(gateway, invoker, cert=invoker.cert),
        Af(gateway, invoker, invoker.token(TI)),
    )
    assert by_certificate() == OK
    assert by_certificate(QOS) == by_token() == WRONG_METHOD
    invoker.offboard()
    eventually(lambda: by_certificate() == NO_CONTEXT)


def test_only_the_cores_ca_can_name_an_invoker(core, gateway, tmp_path):
    invoker = StandInInvoker(core).negotiate(TI, methods=["PKI"])
    assert Af(gateway, invoker, cert=certificate(gateway.authority, invoker.id))() == (
        401,
        "CERTIFICATE_INVALID",
    )
    with pytest.raises(httpx.TransportError):
        Af(gateway, invoker, cert=certificate(Authority.open(tmp_path), invoker.id))()


def test_a_token_stays_good_when_an_update_selects_another_offered_method(core, gateway):
    invoker = StandInInvoker(core).negotiate(TI).negotiate(TI, methods=["OAUTH", "PKI"], update=True)
    assert core.security.contexts[invoker.id]["securityInfo"][0]["selSecurityMethod"] == "PKI"
    assert Af(gateway, invoker, invoker.token(TI))() == OK


def test_check_authentication_is_for_the_invoker_itself(core, gateway):
    af, other = with_token(gateway, StandInInvoker(core)), StandInInvoker(core)
    body = {"apiInvokerId": af.id, "supportedFeatures": "0"}
    answer = af.client.post(CHECK, json=body)
    assert schema_errors("TS29222_AEF_Security_API.yaml", "CheckAuthenticationRsp", answer.json()) == []
    assert answer.status_code == 200
    stranger = gateway.client(None, cert=other.cert)
    assert outcome(stranger.post(CHECK, json=body)) == (403, "CAPIF_INVOKER_MISMATCH")
    assert outcome(stranger.post(CHECK, json=body | {"apiInvokerId": other.id})) == NO_CONTEXT
    assert af.client.post(CHECK, json=[]).status_code == 400
    assert af.client.get(CHECK).status_code == 405
    for path in (CHECK, REVOKE, "/aef-security/v1/other"):
        assert gateway.client(None).post(path, json=body).status_code == 401


def test_only_the_core_revokes_and_it_holds_while_the_core_still_lists_the_api(core, gateway):
    af = with_token(gateway, StandInInvoker(core), TI, QOS)
    notice = {"apiInvokerId": af.id, "apiIds": [core.providers.api(TI)["apiId"]], "cause": "OVERLIMIT_USAGE"}
    body = {"revokeInfo": notice, "supportedFeatures": "0"}
    impostors = [af.client, gateway.client(None, cert=af.invoker.cert)]
    impostors.append(gateway.client(token=af.token, cert=certificate(gateway.authority, "CCF1")))
    for impostor in impostors:
        assert outcome(impostor.post(REVOKE, json=body)) == (403, "CAPIF_NOT_THE_CORE")
    ccf = gateway.client(None, cert=certificate(core.authority, "CCF1"))
    for bad in ({}, {"revokeInfo": notice | {"apiIds": []}}, {"revokeInfo": notice | {"apiInvokerId": 1}}):
        assert ccf.post(REVOKE, json=bad).status_code == 400
    assert ccf.post(REVOKE, json={"revokeInfo": notice | {"aefId": "another"}}).status_code == 200
    assert af() == OK

    assert ccf.post(REVOKE, json=body).json() == {"supportedFeatures": "0"}
    assert (af(), af(QOS)) == ((403, "CAPIF_AUTHORIZATION_REVOKED"), OK)
    af.invoker.negotiate(QOS, update=True)
    eventually(lambda: af() == NO_CONTEXT)
    af.invoker.negotiate(TI)
    eventually(lambda: af() == OK)


def test_invocations_are_logged_in_batches_without_subscriber_data(core, gateway):
    af = with_token(gateway, StandInInvoker(core))
    assert af() == OK

    def refuse_until_the_last_call(seen, _):
        ours = "logs" in seen.path and seen.json["apiInvokerId"] == af.id
        return Answer(503) if ours and seen.json["logs"][-1]["result"] != "400" else None

    core.intercept = refuse_until_the_last_call
    path = f"/{TI}/v1/{af.id}/subscriptions"
    assert {af.client.post(path, json=influence()).status_code for _ in range(5)} == {201}
    assert af.client.post(path, json={"gpsi": GPSI}).status_code == 400

    def results():
        return [entry["result"] for entry in core.providers.logs if entry["apiInvokerId"] == af.id]

    eventually(lambda: results() == ["200", *["201"] * 5, "400"])
    sent = [seen for seen in core.seen("POST", "/logs") if seen.json["apiInvokerId"] == af.id]
    assert len(sent[-1].json["logs"]) >= 6
    assert not any(word.encode() in seen.body for seen in sent for word in (GPSI[7:], SUPI[5:], "127.0.0.1"))


def test_logs_that_the_core_rejects_are_counted_and_not_sent_again(core, gateway):
    af = with_token(gateway, StandInInvoker(core))
    before = gateway.metric("nefgate_capif_logs_dropped_total", reason="rejected")
    core.intercept = lambda seen, _: Answer(404, {}) if "logs" in seen.path else None
    assert af() == OK
    eventually(lambda: gateway.metric("nefgate_capif_logs_dropped_total", reason="rejected") > before)


def test_the_token_key_follows_the_cores_tls_certificate(core, gateway):
    before = with_token(gateway, StandInInvoker(core))
    assert before() == OK
    core.rotate_key()
    after = with_token(gateway, StandInInvoker(core))
    eventually(lambda: after() == OK)
    assert before() == (401, "TOKEN_INVALID")


def test_every_api_is_published_and_all_that_was_sent_meets_the_openapi_files(core, gateway):
    assert with_token(gateway, StandInInvoker(core))() == OK
    eventually(lambda: core.seen("POST", "/logs"))
    for pattern, api, schema in [
        ("/registrations", "API_Provider_Management", "APIProviderEnrolmentDetails"),
        ("/service-apis", "Publish_Service", "ServiceAPIDescription"),
        ("/subscriptions", "Events", "EventSubscription"),
        ("/logs", "Logging_API_Invocation", "InvocationLog"),
    ]:
        requests = core.seen("POST", pattern)
        assert requests
        for seen in requests:
            assert schema_errors(f"TS29222_CAPIF_{api}_API.yaml", schema, seen.json) == []
    assert gateway.metric("nefgate_capif_published_apis") == len(core.providers.apis) > 40
    assert (
        gateway.metric("nefgate_certificate_expiry_timestamp_seconds", certificate="capif_aef") > time.time()
    )
    assert core.password not in gateway.stderr
