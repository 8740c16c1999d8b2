"""The invoker client and `nefgate af`, against the embedded core and a mock AEF."""

import json
import ssl
import threading
from contextlib import closing

import httpx
import jwt
import pytest
from typer.testing import CliRunner

from nefgate.capif.certificates import Authority
from nefgate.capif.invoker.client import Invoker
from nefgate.capif.invoker.errors import InvokerError
from nefgate.capif.invoker.listener import Listener
from nefgate.capif.invoker.services import services_of
from nefgate.cli import af
from tests.ccf.conformance import check_exchange
from tests.ccf.support import Provider, Site, unique
from tests.harness import Answer, Upstream, free_port


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with closing(Site(tmp_path_factory.mktemp("core"))) as site, site.serving():
        yield site


@pytest.fixture
def aef(site, tmp_path):
    (tmp_path / "aef.pem").write_text(
        "".join(Authority.open(site.settings.directory).issue_server(["127.0.0.1", "localhost"]))
    )
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=site.ca)
    tls.load_cert_chain(tmp_path / "aef.pem")
    tls.verify_mode = ssl.CERT_OPTIONAL
    with Upstream(tls=tls) as upstream:
        yield upstream


@pytest.fixture
def provider(site, aef):
    return Provider(site, aef.port)


@pytest.fixture
def name(provider):
    return provider.publish()["apiName"]


@pytest.fixture
def asked():
    return []


@pytest.fixture
def invoker(site, tmp_path, asked):
    def observe(response):
        check_exchange(response)
        asked.append(response.request.url.path.rpartition("/")[2])

    username, password = site.credential()
    return Invoker.onboard(
        tmp_path / "af", site.url, username=username, password=password, ca=site.ca, observe=observe
    )


def command(tmp_path, *arguments, **options):
    return CliRunner().invoke(af.app, [*map(str, arguments), "--dir", str(tmp_path / "af")], **options)


def scope_sent(aef):
    token = aef.last.headers["authorization"].split()[1]
    return jwt.decode(token, options={"verify_signature": False})["scope"]


def test_a_call_takes_each_step_once_and_keeps_its_files_private(invoker, provider, aef, name, asked):
    created = invoker.call("POST", f"/{name}/v1/{{afId}}/things?a=b", json={})
    assert aef.last.target == f"/{name}/v1/{invoker.id}/things?a=b"
    assert (scope_sent(aef), aef.last.certificate) == (f"3gpp#{provider.aef_id}:{name}", None)
    assert invoker.call("GET", created.headers["location"]).status_code == 200
    steps = ["getauth", "onboardedInvokers", "allServiceAPIs", invoker.id, "token"]
    assert asked == [*steps, "me", "things", "1"]
    assert {path.stat().st_mode & 0o777 for path in invoker.folder.path.iterdir()} == {0o600}
    invoker.offboard()
    assert list(invoker.folder.path.iterdir()) == []


def test_a_token_goes_only_to_a_discovered_or_named_place(invoker, aef, name):
    with Upstream() as elsewhere:
        for url in (f"{elsewhere.url}/{name}/v1/x", f"{aef.url}/other/v1/x", f"/{name}/v10"):
            with pytest.raises(InvokerError, match="not in any discovered API"):
                invoker.call("GET", url)
        aef.answer = Answer(307, headers={"location": elsewhere.url})
        assert invoker.call("GET", f"/{name}/v1/x").status_code == 307
        assert elsewhere.requests == []
        assert invoker.call("GET", f"/{name}/v1/x", api_root=elsewhere.url).status_code == 200


def test_the_context_grows_and_follows_republishing(invoker, provider):
    first, second, third = (provider.publish() for _ in range(3))
    invoker.token([first["apiName"]])
    invoker.token([second["apiName"]])
    assert provider.allowed(first) == provider.allowed(second) == [invoker.id]
    for api in (first, third):
        provider.apf.delete(f"{provider.apis_path}/{api['apiId']}")
    third = provider.publish(third["apiName"])
    invoker.token([third["apiName"]])
    assert provider.allowed(second) == provider.allowed(third) == [invoker.id]


def test_a_refused_token_is_replaced_once(invoker, aef, name):
    invoker.token([name])
    aef.answer = Answer(401)
    assert invoker.call("GET", f"/{name}/v1/x").status_code == 401
    assert len({seen.headers["authorization"] for seen in aef.requests}) == len(aef.requests) == 2


def test_pki_sends_the_certificate_and_no_token(invoker, provider, aef):
    invoker.call("GET", f"/{provider.publish(methods=['PKI'])['apiName']}/v1/x")
    assert aef.last.certificate["subject"][0][0][1] == invoker.id
    assert "authorization" not in aef.last.headers


def test_with_two_aefs_one_must_be_chosen_and_gets_a_token_of_its_own(site, invoker, provider, aef, name):
    Provider(site).publish(name)
    invoker.token([name])
    with pytest.raises(InvokerError, match="choose one with --aef"):
        invoker.call("GET", f"/{name}/v1/x")
    invoker.call("GET", f"/{name}/v1/x", aef_id=provider.aef_id)
    assert scope_sent(aef) == f"3gpp#{provider.aef_id}:{name}"


@pytest.mark.parametrize(
    ("place", "url"),
    [
        ({"domainName": "nef:8443/p/"}, "https://nef:8443/p/a/v1"),
        (
            {"interfaceDescriptions": [{"fqdn": "nef.example", "port": 443, "apiPrefix": "/p"}]},
            "https://nef.example/p/a/v1",
        ),
        ({"interfaceDescriptions": [{"ipv6Addr": "::1", "port": 1}]}, "https://[::1]:1/a/v1"),
        ({"interfaceDescriptions": [{}]}, None),
        ({"interfaceDescriptions": "broken"}, None),
    ],
)
def test_a_description_gives_a_url_or_is_passed_over(place, url):
    description = {
        "apiName": "a",
        "apiId": "1",
        "aefProfiles": [{"aefId": "e", "versions": [{"apiVersion": "v1"}], **place}],
    }
    assert [service.url for service in services_of(description)] == ([url] if url else [])


def test_call_warns_of_a_file_name_without_its_at_sign(invoker, aef, name, tmp_path):
    (path := tmp_path / "body.json").write_text("{}")
    aef.answer = Answer(400)
    assert f"write -d @{path}" in command(tmp_path, "call", "POST", f"{name}/v1/x", "-d", str(path)).stderr
    assert aef.last.body == str(path).encode()


def test_call_prints_the_reply_and_fails_on_a_refusal(invoker, aef, name, tmp_path):
    result = command(
        tmp_path, "call", "patch", f"{name}/v1/x", "-d", "@-", "-H", "X-Trace: 1", input='{"a": "é"}'
    )
    assert (result.exit_code, json.loads(result.stdout)) == (0, {"a": "é"})
    assert (aef.last.headers["content-type"], aef.last.headers["x-trace"]) == (
        "application/merge-patch+json",
        "1",
    )
    aef.answer = Answer(429, body=b"slow\x1b[2J", headers={"retry-after": "3"})
    result = command(tmp_path, "call", "GET", f"/{name}/v1/x")
    assert (result.exit_code, result.stdout) == (1, "slow\\x1b[2J\n")
    assert "Retry-After: 3" in result.stderr


def test_the_invokers_id_replaces_a_placeholder_in_the_body(invoker, aef, name, tmp_path):
    command(tmp_path, "call", "POST", f"{name}/v1/x", "-d", '{"afId": "{afId}", "text": "an {afId}"}')
    assert aef.last.json == {"afId": invoker.id, "text": "an {afId}"}


def test_an_onboarding_token_takes_the_place_of_a_login(site, name, tmp_path):
    token = site.client().get("/getauth", auth=site.credential()).json()["access_token"]
    where = ["onboard", "--core", site.url, "--ca", site.ca]
    assert "refused with 401" in command(tmp_path, *where, "--onboarding-token", "wrong").stderr
    both = command(tmp_path, *where, "--onboarding-token", token, "--username", "a", "--password", "b")
    assert "not both" in both.stderr
    broken = command(tmp_path, *where, "--onboarding-token", f"{token}\n")
    assert (broken.exit_code, token in broken.output) == (1, False)
    assert list(tmp_path.glob("af/*")) == []

    assert command(tmp_path, *where, env={"NEFGATE_AF_ONBOARDING_TOKEN": token}).exit_code == 0
    assert command(tmp_path, "call", "GET", f"{name}/v1/x").exit_code == 0
    assert not any(token in file.read_text() for file in tmp_path.glob("af/*"))


def test_the_listener_shows_json_refuses_the_rest_and_names_a_busy_port():
    shown, port = [], free_port()
    with Listener(port, shown.append) as listener:
        threading.Thread(target=listener.serve_forever, args=(0.02,), daemon=True).start()
        url = f"http://127.0.0.1:{port}/any"
        replies = [
            httpx.post(url, content=body, trust_env=False) for body in (b'{"a": 1}', b"{", b"[" * 9999)
        ]
        busy = CliRunner().invoke(af.app, ["listen", "--port", str(port)])
        listener.shutdown()
    assert ([reply.status_code for reply in replies], shown) == ([204, 400, 400], [{"a": 1}])
    assert (busy.exit_code, f"cannot listen on port {port}" in busy.stderr) == (1, True)


def test_a_failed_onboarding_says_why_and_leaves_no_files(site, tmp_path):
    (username, password), (maker, makers) = site.credential(), site.credential("provider")
    good = {"--core": site.url, "--ca": site.ca, "--username": username, "--password": password}
    for change, words in [
        ({"--password": "wrong"}, f"log in as {username}: refused with 401"),
        ({"--password": None}, "NEFGATE_AF_PASSWORD"),
        (
            {"--username": maker, "--password": makers},
            "onboard: refused with 403: This credential is for providers",
        ),
        ({"--ca": None}, "certificate is not trusted"),
        ({"--ca": site.config}, "holds no PEM certificate"),
        ({"--ca": tmp_path / "none"}, "No such file"),
        ({"--core": f"https://localhost:{free_port()}"}, "no answer from localhost"),
        ({"--core": "localhost"}, "must start with https://"),
        ({"--core": None}, "--core"),
        ({"--demo": tmp_path}, "cannot read"),
    ]:
        options = [part for pair in (good | change).items() if pair[1] for part in pair]
        result = command(tmp_path, "onboard", *options)
        assert result.exit_code and words in result.stderr, result.output
        assert list(tmp_path.glob("af/*")) == []
    assert "holds no invoker" in command(tmp_path, "discover").stderr


def test_onboarding_never_overwrites_an_invoker(site, invoker, tmp_path):
    key = invoker.folder.key.read_text()
    assert invoker.id in command(tmp_path, "onboard", "--core", site.url).stderr
    assert invoker.folder.key.read_text() == key
    assert "not among the discovered" in command(tmp_path, "token", unique("typo")).stderr
