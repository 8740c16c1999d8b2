"""What the gateway, `nefgate capif` and `nefgate af` make of OpenCAPIF's faults, at the stand-in."""

import asyncio

import httpx
import pytest

from nefgate.capif.invoker.client import Invoker
from nefgate.capif.invoker.errors import InvokerError
from nefgate.gateway.runtime import load_gateway
from nefgate.gateway.settings import load_settings
from tests.aef.support import (
    NO_CONTEXT,
    OK,
    Af,
    outcome,
    polls_pass,
    provider,
    status,
    subscribed,
    with_token,
)
from tests.harness import QOS, TI, Answer, eventually, free_port
from tests.opencapif import StandInInvoker

AFRESH = "`nefgate capif withdraw --forget`, then `nefgate capif register`"


def onboard(core, gateway, folder):
    (cas := folder / "cas.pem").write_text(core.ca.read_text() + gateway.ca.read_text())
    return Invoker.onboard(folder / "af", core.url, token=core.onboarding_token(), ca=cas)


def test_events_that_do_not_arrive_fail_the_status_until_they_do(core, tmp_path):
    gateway = provider(tmp_path, core.section())
    nowhere = gateway.config["internal"]["url"] = f"http://127.0.0.1:{free_port()}"
    with gateway:
        eventually(lambda: core.seen("PUT", "/service-apis/"))
        # An earlier registration's subscription may still deliver, by another address.
        ((_, wish),) = core.events.subscriptions.values()
        url = wish["notificationDestination"].replace(nowhere, gateway.internal_url)
        assert httpx.post(url, json={"subscriptionId": "forgotten"}, trust_env=False).status_code == 204
        state, failing = status(gateway)
        assert (state, list(failing)) == ("impaired", ["Events"])
        assert f"do not arrive at {nowhere}" in failing["Events"]
        assert "internal.url" in failing["Events"]
        eventually(
            lambda: gateway.metric("nefgate_capif_problems") == 1 and "do not arrive" in gateway.stderr
        )
        del gateway.config["internal"]["url"]
        gateway.restart()
        eventually(lambda: status(gateway)[0] == "ok" and len(core.seen("PUT", "/service-apis/")) == 2)
        assert len(core.events.subscriptions) == 1


def test_a_new_url_key_moves_the_subscription_to_events(core, tmp_path):
    def destinations():
        return [wish["notificationDestination"] for _, wish in list(core.events.subscriptions.values())]

    gateway = provider(tmp_path, core.section())
    gateway.write("url.key", "a" * 32)
    gateway.config["url_keys"] = [{"file": "url.key"}]
    with gateway:
        (old,) = eventually(destinations)
        gateway.write("url.key", "b" * 32)
        (new,) = eventually(lambda: old not in (now := destinations()) and now)
        statuses = [httpx.post(url, json={}, trust_env=False).status_code for url in (old, new)]
        assert statuses == [404, 204]


def test_a_change_that_no_event_announced_makes_the_gateway_test_events(core, tmp_path):
    with provider(tmp_path, core.section(poll_interval=1)) as gateway:
        subscribed(gateway)
        af = with_token(gateway, StandInInvoker(core))
        assert af() == OK
        core.events.settle()
        # After a test that no event has followed, the gateway would not test again for minutes.
        eventually(lambda: "the last arrived" in gateway.run("capif", "status").stdout)
        core.events.silent = True
        polls_pass(core, 8)  # an event up to three seconds before a change counts as its announcement
        tests = len(core.seen("PUT", "/service-apis/"))
        af.invoker.offboard()
        eventually(lambda: af() == NO_CONTEXT and len(core.seen("PUT", "/service-apis/")) > tests)


def test_a_refused_subscription_fails_the_status(core, tmp_path):
    core.down = {"capif-events"}
    with provider(tmp_path, core.section()) as gateway:
        eventually(lambda: "cannot subscribe to events" in status(gateway)[1].get("Events", ""))


def test_an_orphan_and_an_unpublished_api_fail_the_status(core, tmp_path):
    gateway = provider(tmp_path, core.section())
    assert gateway.run("capif", "register").returncode == 0
    gateway.config["apis"] = {TI: "nef", "3gpp-bdt": "nef"}
    gateway.save_config()
    state, failing = status(gateway)
    assert state == "impaired"
    assert f"not published: 3gpp-bdt; published but not served: {QOS}" in failing["Publishing"]

    ((apf, owned),) = core.providers.owned.items()
    core.providers.owned[apf] = owned - {core.providers.api(QOS)["apiId"]}
    assert f"neither changed nor withdrawn: {QOS}" in status(gateway)[1]["Publishing"]
    assert "`nefgate capif withdraw` and" in gateway.run("capif", "register").stderr
    assert gateway.run("capif", "withdraw", "--yes").returncode == 0
    assert gateway.run("capif", "register").returncode == 0
    assert status(gateway) == ("ok", {})


def test_apis_that_could_not_be_published_again_are_tried_until_they_are(core, tmp_path):
    with provider(tmp_path, core.section(poll_interval=1)) as gateway:
        core.intercept = lambda seen, _: Answer(500, {}) if seen.method == "POST" else None
        core.providers.apis.clear()
        eventually(lambda: "cannot publish" in gateway.stderr)
        core.intercept = None
        eventually(lambda: len(core.providers.apis) == 2)


def test_expired_certificates_name_the_remedy(core, tmp_path):
    gateway, core.certificate_days = provider(tmp_path, core.section()), -1 / 86400
    for command in (["register"], ["status"], ["withdraw", "--yes"]):
        result = gateway.run("capif", *command)
        assert result.returncode == 1
        assert f"has expired and cannot be renewed: run {AFRESH}" in result.stdout + result.stderr


def test_after_a_reinstall_each_new_reason_is_logged_and_the_remedy_works(core, tmp_path):
    (ca := tmp_path / "capif-ca.crt").write_text(core.ca.read_text())
    with provider(tmp_path, core.section(ca=str(ca), poll_interval=1)) as gateway:
        invoker = onboard(core, gateway, tmp_path)
        core.stop()
        gateway.logged("that the CAPIF core is running")
        core.reinstall()
        core.start()
        gateway.logged("set capif.ca to the CAPIF core's CA, and if the CAPIF core was reinstalled")
        ca.write_text(core.ca.read_text())
        gateway.logged(f"refused the certificate; if the CAPIF core was reinstalled, run {AFRESH}")

        invoker.folder.ca.write_text(core.ca.read_text())
        with pytest.raises(InvokerError, match="reinstalled: onboard again"):
            Invoker(invoker.folder.path).discover()
        assert "stay listed" in gateway.run("capif", "withdraw", "--forget", "--yes").stdout
        assert gateway.run("capif", "register").returncode == 0
        eventually(lambda: core.providers.apis and gateway.metric("nefgate_capif_up") == 1)
        af = with_token(gateway, StandInInvoker(core))
        eventually(lambda: af() == OK)


def test_af_call_follows_an_api_to_a_new_id_and_a_gateway_to_a_new_registration(core, tmp_path):
    with provider(tmp_path, core.section(poll_interval=1)) as gateway:
        invoker = onboard(core, gateway, tmp_path)

        def call():
            return outcome(invoker.call("GET", f"/{TI}/v1/{{afId}}/subscriptions"))

        def serves_what_the_core_lists():
            af = with_token(gateway, StandInInvoker(core))
            return eventually(lambda: af() == OK)

        assert call() == OK
        del core.providers.apis[core.providers.api(TI)["apiId"]]
        eventually(lambda: len(core.providers.apis) == 2)
        serves_what_the_core_lists()
        eventually(lambda: call() == OK and len(core.seen("POST", f"{invoker.id}/token")) == 2)

        held = Af(gateway, invoker, invoker.token([TI]))
        for withdraw in (["--yes"], ["--yes", "--forget"]):  # the second leaves the old AEF listed
            assert gateway.run("capif", "withdraw", *withdraw).returncode == 0
            eventually(lambda: held() == (503, "CAPIF_NOT_REGISTERED"))
            assert gateway.run("capif", "register").returncode == 0
            eventually(lambda: held() == (403, "INSUFFICIENT_SCOPE"))
            eventually(lambda: call() == OK)

        with core.lock:
            core.security.delete(None, invoker.id)
        eventually(lambda: call() == NO_CONTEXT)
        assert invoker.id not in core.security.contexts  # a call does not undo a revocation


@pytest.mark.parametrize(
    ("change", "remedy"),
    [
        (lambda core: {"register_url": None}, "set capif.register_url"),
        (lambda core: {"url": core.url.replace("localhost", "127.0.0.1")}, "certificate has in capif.url"),
        (
            lambda core: {"register_url": core.register_url.replace("localhost", "127.0.0.1")},
            "certificate has in capif.register_url",
        ),
    ],
)
def test_a_wrong_address_names_its_key(core, tmp_path, change, remedy):
    error = provider(tmp_path, core.section(**change(core))).run("capif", "register").stderr
    assert remedy in error
    assert "capif.ca" not in error


def test_an_af_with_a_wrong_address_is_told_which(core, tmp_path):
    login = {"username": core.username, "password": core.password, "ca": core.ca}
    with pytest.raises(InvokerError, match="--register"):
        Invoker.onboard(tmp_path / "af", core.url, **login)
    with pytest.raises(InvokerError, match="Use the host name"):
        Invoker.onboard(tmp_path / "af", core.url.replace("localhost", "127.0.0.1"), **login)


def test_before_a_registration_the_diagnosis_tries_the_login_and_registers_nothing(core, tmp_path):
    async def diagnose(**change):
        gateway = load_gateway(load_settings(provider(tmp_path, core.section(**change)).config_path))
        await gateway.store.open()
        try:
            (finding,) = await gateway.capif.diagnose()
        finally:
            await gateway.capif.stop()
            gateway.store.close()
        return finding.ok, f"{finding.text} {finding.remedy}"

    for change, ok, words in [
        ({}, True, "operator can log in"),
        ({"password": "wrong"}, False, "capif.password"),
        ({"url": f"https://localhost:{free_port()}"}, False, "check capif.url"),
    ]:
        found, text = asyncio.run(diagnose(**change))
        assert (found, words in text) == (ok, True), text
    assert {seen.method for seen in core.requests} == {"GET"}
