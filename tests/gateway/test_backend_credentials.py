"""The gateway's credentials towards a backend, and secrets that change while it runs."""

import itertools
import json
import signal
from base64 import b64encode
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import parse_qs

import httpx
import pytest

from nefgate.files.errors import FileError
from nefgate.gateway.runtime import load_gateway
from nefgate.gateway.settings import load_settings
from tests.harness import QOS, TI, Answer, Gateway, Upstream, eventually, influence
from tests.harness.gateway import POLICY

FIXED, OAUTH, BY_AF = (f"/{api}/v1/{{}}/subscriptions" for api in (TI, QOS, "3gpp-bdt"))
SECRETS = {"key": "first", "client": "s:é 1", "video": "Bearer video", "admin": "a" * 20, "audit": "k" * 32}


@pytest.fixture(scope="module")
def issuer():
    numbers = itertools.count(1)
    with Upstream() as upstream:
        upstream.default = lambda seen: Answer(
            200, {"access_token": f"t{next(numbers)}", "token_type": "bearer", "expires_in": "3600"}
        )
        yield upstream


@pytest.fixture(scope="module")
def running(tmp_path_factory, issuer):
    third = {"invokers": ["INV44"], "allow": [{"apis": ["*"]}]}
    gateway = Gateway(
        tmp_path_factory.mktemp("credentials"),
        policy={"afs": {**POLICY["afs"], "third-co": third}},
        admin={"password": {"file": "admin"}},
        audit={"file": "audit.log", "key": {"file": "audit"}},
    )
    http = {"type": "http", "url": gateway.upstream.url}
    oauth = {
        "token_url": f"{issuer.url}/token/?tenant=1",
        "client_id": "gate",
        "client_secret": {"file": "client"},
    }
    own = {**oauth, "client_id": "other", "auth_method": "client_secret_post"}
    gateway.config["backends"] = {
        "fixed": {**http, "headers": {"X-Key": {"file": "key"}}},
        "oauth": {**http, "oauth": {**oauth, "scope": "nef", "parameters": {"audience": "nef-1"}}},
        "by-af": {
            **http,
            "headers": {"X-Site": "1", "Authorization": "Bearer shared"},
            "afs": {
                "video-co": {"headers": {"authorization": {"file": "video"}}},
                "other-co": {"oauth": own},
            },
            "other_afs": "refuse",
        },
    }
    gateway.config["apis"] = {TI: "fixed", QOS: "oauth", "3gpp-bdt": "by-af"}
    for name, text in SECRETS.items():
        gateway.write(name, text)
    with gateway:
        yield gateway


def sent(gateway, path, invoker="INV42", af="video-co"):
    assert gateway.client(invoker).get(path.format(af)).status_code == 200
    return gateway.upstream.last.headers


def test_a_header_follows_its_file_and_a_bad_one_is_not_taken(gateway):
    assert sent(gateway, FIXED)["x-key"] == "first"
    gateway.write("key", "second\n")
    gateway.signal(signal.SIGHUP)
    eventually(lambda: sent(gateway, FIXED)["x-key"] == "second")
    gateway.write("key", "two\nlines")
    eventually(lambda: gateway.metric("nefgate_reload_ok", part="secrets") == 0)
    eventually(lambda: "X-Key should be one line" in gateway.stderr)
    assert sent(gateway, FIXED)["x-key"] == "second"
    gateway.write("key", "third")
    eventually(lambda: sent(gateway, FIXED)["x-key"] == "third")


def test_the_consoles_password_and_the_audit_key_follow_their_files(gateway):
    def hashed():
        request_id = gateway.client().post(FIXED.format("video-co"), json=influence()).headers["x-request-id"]

        def written():
            lines = (gateway.directory / "audit.log").read_text().split("\n")[:-1]
            return [json.loads(line) for line in lines if request_id in line]

        return eventually(written)[0]["ues"][0]

    def status(password):
        return httpx.get(f"{gateway.admin_url}/console", auth=("", password), trust_env=False).status_code

    first, reloads = hashed(), gateway.metric("nefgate_reloads_total", part="secrets", outcome="ok")
    assert first == hashed()
    gateway.write("audit", "l" * 32)
    gateway.write("admin", "b" * 20)
    eventually(lambda: gateway.metric("nefgate_reloads_total", part="secrets", outcome="ok") > reloads)
    eventually(lambda: status("b" * 20) == 200, interval=1)
    assert status("a" * 20) == 401
    assert first != hashed()


def test_one_token_serves_all_until_the_backend_refuses_it(gateway, issuer):
    issuer.reset()
    with ThreadPoolExecutor() as pool:
        (token,) = set(pool.map(lambda _: sent(gateway, OAUTH)["authorization"], range(5)))
    (asked,) = issuer.requests
    assert asked.target == "/token/?tenant=1"
    assert asked.headers["authorization"] == f"Basic {b64encode(b'gate:s%3A%C3%A9+1').decode()}"
    form = {"grant_type": ["client_credentials"], "scope": ["nef"], "audience": ["nef-1"]}
    assert parse_qs(asked.body.decode()) == form
    gateway.upstream.answer = lambda seen: Answer(401 if seen.headers["authorization"] == token else 200, [])
    assert sent(gateway, OAUTH)["authorization"] != token
    assert len(issuer.requests) == 2


def test_without_a_token_nothing_is_sent_and_the_log_says_why(gateway, issuer):
    issuer.answer = Answer(401, {"error": "invalid_client", "error_description": "not s3cret"})
    gateway.upstream.answer = Answer(401)
    client, path = gateway.client(), OAUTH.format("video-co")
    eventually(lambda: client.get(path).json()["cause"] == "BACKEND_TOKEN_UNAVAILABLE", interval=0.3)
    gateway.upstream.reset()
    assert (client.get(path).status_code, gateway.upstream.requests) == (503, [])
    eventually(lambda: "answered 401 invalid_client" in gateway.stderr)
    assert "s3cret" not in gateway.stderr
    issuer.reset()
    eventually(lambda: client.get(path).status_code == 200)


def test_each_af_has_its_own_credential_or_is_refused(gateway, issuer):
    issuer.reset()
    video, other = sent(gateway, BY_AF), sent(gateway, BY_AF, "INV43", "other-co")
    assert (video["authorization"], video["x-site"], other["x-site"]) == ("Bearer video", "1", "1")
    assert other["authorization"].startswith("Bearer t")
    assert parse_qs(issuer.last.body.decode())["client_secret"] == [SECRETS["client"]]
    third = gateway.client("INV44").get(BY_AF.format("third-co"))
    assert (third.status_code, third.json()["cause"]) == (403, "NO_BACKEND_CREDENTIAL")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"headers": {"Host": "a"}}, "'Host' is not the name of a header that can be set"),
        ({"afs": {"a": {"headers": {"X": "é"}}}}, "one line of ASCII"),
        ({"oauth": {"token_url": "idp/token", "client_id": "a", "client_secret": "b"}}, "should be a URL"),
        (
            {
                "oauth": {"token_url": "http://127.0.0.1/", "client_id": "a", "client_secret": "b"},
                "headers": {"AUTHORIZATION": "c"},
            },
            "`oauth` sets Authorization",
        ),
    ],
)
def test_a_credential_that_cannot_work_is_refused_at_the_start(tmp_path, options, message):
    gateway = Gateway(tmp_path, backend=options)
    gateway.close()
    with pytest.raises(FileError, match=message):
        load_gateway(load_settings(gateway.config_path))
