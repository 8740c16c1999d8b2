"""TLS-PSK. NEFGATE_PY313 names a Python of 3.13 or later in which nefgate is installed."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from nefgate.capif.provider.access import read_psk
from tests.aef.support import OK, OPEN, outcome, provider, unlimited, with_token
from tests.harness import QOS, TI, Gateway, eventually, need
from tests.opencapif import OpenCapifStandIn, StandInInvoker

KEY = bytes(range(30)) + b"'\\"
# Python cannot choose among TLS 1.3's suites, but OpenSSL's configuration can.
ONE_SUITE = "openssl_conf=a\n[a]\nssl_conf=b\n[b]\nsystem_default=c\n[c]\nCiphersuites={}\n"


@pytest.fixture(scope="module")
def python():
    found = os.environ.get("NEFGATE_PY313") or (sys.version_info >= (3, 13) and sys.executable)
    return need(found, "needs NEFGATE_PY313: Python 3.13 or later with nefgate installed")


@pytest.fixture(scope="module")
def running(tmp_path_factory, python):
    folder = tmp_path_factory.mktemp("psk")
    with OpenCapifStandIn(folder / "stand-in") as core:
        capif = unlimited(core).section(security_methods=["OAUTH", "PSK"], poll_interval=1800)
        with provider(folder, capif, python=python) as gateway:
            eventually(lambda: core.events.subscriptions)
            yield core, gateway


def start(gateway, calls, suite="TLS_AES_128_GCM_SHA256"):
    env = {**os.environ, "OPENSSL_CONF": str(gateway.write("openssl.cnf", ONE_SUITE.format(suite)))}
    command = [gateway.python, "-I", Path(__file__).with_name("psk_client.py"), json.dumps(calls)]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=env)


def finish(process):
    return json.loads(process.communicate("\n", timeout=90)[0])


def statuses(gateway, calls, **options):
    return [each["status"] for each in finish(start(gateway, calls, **options))]


def call(gateway, invoker, tls="1.2", api=TI, af=None, **more):
    fixed = {"port": gateway.port, "ca": str(gateway.ca), "identity": invoker.id, "key": invoker.psk.hex()}
    return {**fixed, "path": f"/{api}/v1/{af or invoker.id}/subscriptions", "tls": tls, **more}


def announce(gateway, invoker):
    body = {"apiInvokerId": invoker.id, "supportedFeatures": "0"}
    answer = gateway.client(None, cert=invoker.cert).post("/aef-security/v1/check-authentication", json=body)
    assert answer.status_code == 200
    return invoker


def psk_invoker(core, gateway):
    return announce(gateway, StandInInvoker(core).negotiate(TI, methods=["PSK"]))


@pytest.mark.parametrize("text", [repr(KEY), KEY.hex(), "AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdJ1w="])
def test_a_key_is_read_as_a_bytes_literal_hex_or_base64(text):
    assert read_psk(text) == KEY


@pytest.mark.parametrize("text", [None, "", "string", "b'short'", "b'\\x'", "b'a' * 32", "-----BEGIN"])
def test_filler_is_no_key(text):
    assert read_psk(text) is None


def test_an_older_python_refuses_psk_with_the_line(tmp_path):
    capif = {"url": "https://127.0.0.1:1", "security_methods": ["PSK"]}
    result = Gateway(tmp_path, capif=capif, aef_id=None).run("check")
    refused = "PSK needs Python 3.13" in result.stdout + result.stderr
    assert refused == (result.returncode != 0) == (sys.version_info < (3, 13))


def test_each_of_many_concurrent_handshakes_is_its_own_invoker(running):
    core, gateway = running
    invokers = [psk_invoker(core, gateway) for _ in range(4)]
    # Under the default profile, a call passes only as the invoker that its path names.
    calls = [call(gateway, each, tls) for _ in range(6) for each in invokers for tls in ("1.2", "1.3")]
    outcomes = finish(start(gateway, calls))
    assert {each["status"] for each in outcomes} == {200}
    assert {each["tls"] for each in outcomes} == {"TLSv1.2", "TLSv1.3"}
    others = [call(gateway, invokers[0], af=invokers[1].id), call(gateway, invokers[0], api=QOS)]
    assert statuses(gateway, others) == [403, 403]
    assert with_token(gateway, StandInInvoker(core))() == OK


def test_naming_an_identity_without_its_key_proves_nothing(running):
    core, gateway = running
    invoker = psk_invoker(core, gateway)
    gateway.upstream.reset()
    wrong = [call(gateway, invoker, tls, key=KEY.hex()) for tls in ("1.2", "1.3")]
    assert statuses(gateway, wrong) == ["handshake failed"] * 2
    # With this suite OpenSSL asks for the key, does not use it, and completes the handshake.
    assert statuses(gateway, wrong[1:], suite="TLS_AES_256_GCM_SHA384:TLS_AES_128_GCM_SHA256") == [401]
    assert gateway.upstream.requests == []


def test_a_resumed_session_is_the_same_invoker_until_its_key_is_replaced(running):
    core, gateway = running
    invokers = [psk_invoker(core, gateway) for _ in range(2)]
    outcomes = finish(start(gateway, [call(gateway, each, resume="now") for each in invokers * 3]))
    assert {(each["status"], each["resumed"]) for each in outcomes} == {(200, True)}
    assert statuses(gateway, [call(gateway, invokers[0], "1.3", resume="now")]) == [200]

    client = start(gateway, [call(gateway, invokers[0], resume="later")])
    assert client.stdout.readline() == "waiting\n"
    announce(gateway, invokers[0].negotiate(TI, methods=["PSK"], update=True))
    assert [(each["resumed"], each["cause"]) for each in finish(client)] == [(True, "PSK_REPLACED")]
    assert statuses(gateway, [call(gateway, invokers[0])]) == [200]


def test_a_handshake_alone_makes_the_gateway_fetch_the_key_for_the_next(running):
    core, gateway = running
    core.events.silent = True
    invoker = StandInInvoker(core).negotiate(QOS, methods=["PSK"])
    first_key = invoker.psk.hex()
    invoker.negotiate(TI, methods=["PSK"])
    core.events.silent = False
    eventually(lambda: statuses(gateway, [call(gateway, invoker)]) == [200])
    assert statuses(
        gateway, [call(gateway, invoker, api=QOS, identity=f"{invoker.id}:{QOS}", key=first_key)]
    ) == [200]
    invoker.offboard()
    eventually(lambda: statuses(gateway, [call(gateway, invoker)]) == ["handshake failed"])


def test_a_policy_can_demand_or_forbid_psk(tmp_path, python):
    with OpenCapifStandIn(tmp_path / "stand-in") as core:
        methods = {"by-key": ["PSK"], "not-by-key": ["OAUTH", "PKI"]}
        invokers = {af: (StandInInvoker(unlimited(core)), StandInInvoker(core)) for af in methods}
        afs = {
            af: OPEN | {"invokers": [each.id for each in invokers[af]], "security_methods": methods[af]}
            for af in methods
        }
        capif = core.section(security_methods=["OAUTH", "PSK"])
        with provider(tmp_path, capif, python=python, policy={"afs": afs}) as gateway:
            by_key, by_token = {}, {}
            for af, (first, second) in invokers.items():
                announce(gateway, first.negotiate(TI, methods=["PSK"]))
                seen = finish(start(gateway, [call(gateway, first, tls, af=af) for tls in ("1.2", "1.3")]))
                by_key[af] = {(each["status"], each["cause"]) for each in seen}
                by_token[af] = outcome(with_token(gateway, second).client.get(f"/{TI}/v1/{af}/subscriptions"))
            assert len(gateway.upstream.requests) == 3
    refused = (403, "SECURITY_METHOD_NOT_ALLOWED")
    assert by_key == {"by-key": {OK}, "not-by-key": {refused}}
    assert by_token == {"by-key": refused, "not-by-key": OK}
