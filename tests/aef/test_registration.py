"""Registering once, publishing what is served, renewing, and the commands, at the OpenCAPIF stand-in."""

import json
import threading

import pytest

from tests.aef.support import OK, Af, provider, subscribed, with_token
from tests.harness import QOS, TI, Answer, Upstream, eventually
from tests.harness.openapi import schema_errors
from tests.opencapif import StandInInvoker

MONITORING = "3gpp-monitoring-event"


def published(core):
    return {api["apiName"]: api["apiId"] for api in list(core.providers.apis.values())}


def kill_at(core, gateway, method, path, after=0):
    """Start the gateway, and kill it once the core has carried out such a request but not yet answered."""
    arrived, killed, seen_before = threading.Event(), threading.Event(), len(core.seen(method, path))

    def intercept(seen, carry_out):
        if seen.method == method and path in seen.path and len(core.seen(method, path)) > seen_before + after:
            answer = carry_out()
            arrived.set()
            killed.wait(90)
            return answer
        return None

    core.intercept = intercept
    gateway.start(wait=False)
    eventually(lambda: arrived.is_set() or gateway.process.poll() is not None, timeout=90)
    assert arrived.is_set(), gateway.stderr
    gateway.kill()
    core.intercept = None
    killed.set()


def test_workers_and_restarts_register_and_publish_once_and_follow_the_configuration(core, tmp_path):
    with provider(tmp_path, core.section(), workers=2) as gateway:
        first = published(core)
        subscribed(gateway)
        gateway.kill()
        gateway.config["listen"]["workers"] = 1
        del gateway.config["capif"]["username"], gateway.config["capif"]["password"]
        del gateway.config["capif"]["register_url"]
        assert with_token(gateway.start(), StandInInvoker(core))() == OK
        gateway.stop()
        changes = [seen for seen in core.requests if "/service-apis" in seen.path and seen.method != "GET"]
        assert [seen.method for seen in changes[:2]] == ["POST", "POST"]
        # If no event came in time, the gateway has tested them by putting an API back unchanged.
        for test in changes[2:]:
            assert (test.method, test.json["aefProfiles"]) == ("PUT", changes[0].json["aefProfiles"])
        assert len(core.seen("POST", "/registrations")) == len(core.seen("POST", "/subscriptions")) == 1

        gateway.config |= {"apis": {TI: "nef", MONITORING: "nef"}, "api_root": "https://nef.example.org/5g"}
        gateway.start()
        eventually(lambda: published(core).keys() == {TI, MONITORING})
        assert published(core)[TI] == first[TI]
        (interface,) = core.providers.api(TI)["aefProfiles"][0]["interfaceDescriptions"]
        assert (interface["fqdn"], interface["port"], interface["apiPrefix"]) == (
            "nef.example.org",
            443,
            "/5g",
        )
    holders = [file for file in tmp_path.rglob("*") if file.is_file() and b'"AMF"' in file.read_bytes()]
    assert holders
    assert {file.stat().st_mode & 0o777 for file in holders} == {0o600}


def test_the_commands_register_show_renew_and_withdraw(core, tmp_path):
    gateway = provider(
        tmp_path, {"url": core.url, "ca": str(core.ca), "onboarding_token": core.onboarding_token()}
    )
    assert "Registered as the AEF" in gateway.run("capif", "register").stdout
    serials = dict(core.serials)
    assert "Renewed" in gateway.run("capif", "register", "--renew").stdout
    assert core.serials.keys() == serials.keys()
    assert not set(core.serials.values()) & set(serials.values())
    for seen in core.seen("PUT", "/registrations"):
        file = "TS29222_CAPIF_API_Provider_Management_API.yaml"
        assert schema_errors(file, "APIProviderEnrolmentDetails", seen.json) == []
    status = gateway.run("capif", "status", "--json")
    assert status.returncode == 0
    assert json.loads(status.stdout)["apis"] == published(core)
    assert gateway.run("capif", "withdraw", "--yes").returncode == 0
    assert core.providers.registrations == core.providers.apis == {}
    status = gateway.run("capif", "status")
    assert (status.returncode, "unregistered" in status.stdout) == (1, True)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"password": "not-the-password"}, ["get an onboarding token", "capif.password", "401"]),
        ({"ca": "ca/ca.crt"}, ["get an onboarding token", "set capif.ca"]),
        (
            {
                "username": None,
                "password": None,
                "register_url": None,
                "onboarding_token": "not-the-password",
            },
            ["register as a provider", "capif.onboarding_token", "401"],
        ),
    ],
)
def test_a_failure_names_the_step_and_the_credential(core, tmp_path, change, words):
    result = provider(tmp_path, core.section(**change)).run("serve")
    assert result.returncode != 0
    assert all(word in result.stderr for word in words), result.stderr
    assert "not-the-password" not in result.stderr
    assert "Traceback" not in result.stderr


def test_a_kill_during_registration_never_makes_a_second_provider_unasked(core, tmp_path):
    gateway = provider(tmp_path, core.section())
    try:
        kill_at(core, gateway, "POST", "/registrations")
        assert "withdraw --forget" in gateway.run("serve").stderr
        assert len(core.providers.registrations) == 1
        assert gateway.run("capif", "withdraw", "--forget").returncode == 0
        kill_at(core, gateway, "POST", "/service-apis")
        gateway.start()
        assert sorted(api["apiName"] for api in core.providers.apis.values()) == [QOS, TI]
    finally:
        gateway.close()


@pytest.mark.parametrize("step", ["APF and AEF", "AMF"])
def test_a_kill_during_renewal_loses_neither_the_ids_nor_the_service(core, tmp_path, step):
    gateway = provider(tmp_path, core.section(poll_interval=1))
    core.certificate_days = 200 / 86400  # the stand-in backdates by ten minutes, so this is in its last third
    assert gateway.run("capif", "register").returncode == 0
    parties, apis = set(core.serials), published(core)
    core.certificate_days = 100
    try:
        kill_at(core, gateway, "PUT", "/registrations", after=step == "AMF")
        gateway.start()
        if step == "AMF":  # OpenCAPIF has no way to hand out that answer again
            eventually(lambda: "answer was lost" in gateway.stderr)
        else:
            eventually(lambda: "certificate of the AMF" in gateway.stderr)
        assert (set(core.serials), published(core)) == (parties, apis)
        af = with_token(gateway, StandInInvoker(core))
        eventually(lambda: af() == OK)
    finally:
        gateway.close()


def test_a_core_without_certificates_policies_logs_or_events_can_be_configured(tmp_path):
    """A mock with O-RAN capifcore's outline: plain HTTP, ids made from names, tokens from elsewhere."""
    apis, context = [], [{"aefId": "AEF_id_nefgate-AEF", "selSecurityMethod": "OAUTH"}]

    def answer(seen):
        if seen.path.endswith("/registrations"):
            functions = [
                each | {"apiProvFuncId": f"{each['apiProvFuncRole']}_id_{each['apiProvFuncInfo']}"}
                for each in seen.json["apiProvFuncs"]
            ]
            return Answer(201, seen.json | {"apiProvDomId": "domain_id_nefgate", "apiProvFuncs": functions})
        if seen.path.endswith("/service-apis"):
            if seen.method == "GET":
                return Answer(200, apis)
            apis.append(api := seen.json | {"apiId": f"api_id_{seen.json['apiName']}"})
            return Answer(201, api)
        return Answer(200, {"securityInfo": context})

    with Upstream(answer) as core:
        capif = {"url": core.url, "onboarding_token": "any", "tokens": {"public_key": "issuer.pem"}}
        capif |= {"policy_api": False, "logging_api": False, "events_api": False, "poll_interval": 1}
        with provider(tmp_path, capif) as gateway:
            client = gateway.client(token=gateway.token(scope=f"3gpp#AEF_id_nefgate-AEF:{TI}"))
            assert client.get(f"/{TI}/v1/INV42/subscriptions").status_code == 200
            context.clear()
            eventually(lambda: client.get(f"/{TI}/v1/INV42/subscriptions").status_code == 403)
            apis.clear()
            eventually(lambda: len(apis) == 2)  # what the core has lost is published again
            gateway.stop()
    used = {seen.path.split("/")[1] for seen in core.requests}
    assert used == {"api-provider-management", "published-apis", "capif-security"}


def test_the_total_is_enforced_across_a_kill_where_the_operator_asks(core, tmp_path):
    with provider(tmp_path, core.section(enforce_total_invocations=True)) as gateway:
        af = with_token(gateway, StandInInvoker(core))
        assert [af() for _ in range(3)] == [OK] * 3
        gateway.kill()
        af = Af(gateway.start(), af.invoker, af.token)
        assert [af() for _ in range(3)] == [OK, OK, (429, "QUOTA_EXCEEDED")]
