"""After an AF replaces its key at the embedded core, nothing that the old key obtained passes."""

import shutil

import pytest
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from nefgate.capif.certificates import make_csr, new_key
from nefgate.capif.invoker.client import Invoker
from nefgate.capif.invoker.errors import InvokerError
from nefgate.capif.invoker.onboarding import INVOKERS
from nefgate.capif.invoker.transport import Transport
from tests.aef.support import OK, Af, outcome, provider
from tests.harness import QOS, TI, eventually, free_port, influence
from tests.notifications.support import WEBSOCKET

REPLACED = (401, "CERTIFICATE_REPLACED")


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    """With neither events nor a poll to lean on."""
    capif = {"embedded": {"port": free_port()}, "poll_interval": 1800, "events_api": False}
    with provider(tmp_path_factory.mktemp("replaced"), capif, workers=2) as gateway:
        gateway.password = gateway.run("capif", "credentials", "issue", "af").stdout.split()[-1]
        gateway.ccf_url = f"https://localhost:{capif['embedded']['port']}"
        yield gateway


@pytest.fixture
def invoker(gateway, tmp_path):
    """It calls TI with a token and QOS with its certificate."""
    cas = tmp_path / "cas.pem"
    cas.write_text((gateway.directory / "capif-core/ca.crt").read_text() + gateway.ca.read_text())
    invoker = Invoker.onboard(
        tmp_path / "af", gateway.ccf_url, username="af", password=gateway.password, ca=cas
    )
    invoker.token([TI])
    assert invoker.call("GET", f"/{QOS}/v1/{{afId}}/subscriptions", security="PKI").status_code == 200
    return invoker


@pytest.fixture
def leaked(invoker, tmp_path):
    return Invoker(shutil.copytree(invoker.folder.path, tmp_path / "leaked"))


def pair(invoker):
    return invoker.folder.certificate, invoker.folder.key


def test_the_old_certificate_and_its_tokens_stop_on_every_open_connection(gateway, invoker, leaked):
    token = leaked.token([TI])
    by_token = [Af(gateway, leaked, token) for _ in range(6)]
    by_certificate = [Af(gateway, leaked, cert=pair(leaked)) for _ in range(6)]

    def outcomes():
        return {af() for af in by_token} | {af(QOS) for af in by_certificate}

    assert outcomes() == {OK}
    invoker.renew()
    assert {Af(gateway, invoker, cert=pair(invoker))(QOS) for _ in range(6)} == {OK}
    assert Af(gateway, invoker, invoker.token([TI]))() == OK
    eventually(lambda: outcomes() == {REPLACED})
    body = {"apiInvokerId": invoker.id, "supportedFeatures": "0"}
    for af in (by_token[0], by_certificate[0]):
        assert outcome(af.client.post("/aef-security/v1/check-authentication", json=body)) == REPLACED
    with pytest.raises(InvokerError, match="has been replaced"):
        leaked.renew()


def test_a_websocket_of_the_old_key_is_closed_and_its_subscription_stays(gateway, invoker, leaked):
    body = influence(notificationDestination="http://127.0.0.1:1/", **WEBSOCKET)
    resource = invoker.call("POST", f"/{TI}/v1/{{afId}}/subscriptions", json=body).json()
    url, headers = (
        resource["websockNotifConfig"]["websocketUri"],
        {"authorization": f"Bearer {leaked.token([TI])}"},
    )
    with connect(
        url, ssl=gateway.websocket_tls(), additional_headers=headers, proxy=None, open_timeout=30
    ) as socket:
        invoker.renew()
        with pytest.raises(ConnectionClosed, match="CERTIFICATE_REPLACED"):
            socket.recv(30)
    assert invoker.call("DELETE", resource["self"]).status_code == 204


def test_the_gateway_refuses_at_once_and_a_call_to_it_completes_the_renewal(
    gateway, invoker, leaked, tmp_path
):
    old, by_token = Af(gateway, leaked, cert=pair(leaked)), Af(gateway, leaked, leaked.token([TI]))
    assert old(QOS) == by_token() == OK
    key = new_key("ec")
    answer = Transport(invoker.folder.ca, None, pair(invoker)).ask(
        "renew",
        "PATCH",
        f"{gateway.ccf_url}{INVOKERS}/{invoker.id}",
        json={"onboardingInformation": {"apiInvokerPublicKey": make_csr(key, "af")}},
        headers={"content-type": "application/merge-patch+json"},
    )
    eventually(lambda: old(QOS) == by_token() == REPLACED)
    # The core still takes the old certificate, in case its answer was lost. Its tokens are of no use.
    # A new connection might reach a worker that has yet to hear of the renewal.
    assert by_token(headers={"authorization": f"Bearer {leaked.token([TI], fresh=True)}"}) == REPLACED

    (new := tmp_path / "new.pem").write_text(answer["onboardingInformation"]["apiInvokerCertificate"] + key)
    assert Af(gateway, invoker, cert=(new, new))(QOS) == OK

    def core_refuses_the_old_one():
        try:
            leaked.discover()
        except InvokerError as error:
            return error.status == 401

    eventually(core_refuses_the_old_one)
