"""Who may call what."""

import re
import subprocess
import time

import pytest

from nefgate.capif.ccf import credentials
from nefgate.capif.ccf.routes import ROUTES
from nefgate.capif.certificates import Authority, make_csr, new_key
from tests.ccf import conformance
from tests.ccf.support import INVOKERS, REGISTRATIONS, Af, Provider, enrolment, refusal, registration
from tests.harness import shared

OPERATIONS = [(method, path) for path, methods in ROUTES.items() for method in methods]
GUARDED = [(method, path) for method, path in OPERATIONS if not path.endswith(("jwks.json", "/token"))]


def test_every_operation_of_the_specified_apis_is_served():
    shared("3gpp/rel-18")
    for pattern, file, item in conformance.operations():
        if "AEF_Security" not in file and "Routing" not in file:
            served = {method.lower() for method, path in OPERATIONS if pattern.fullmatch(path)}
            assert served == item.keys() - {"parameters", "description"}, pattern


def test_nothing_but_the_key_set_answers_without_a_credential(site):
    client = site.client()
    for method, path in GUARDED:
        assert client.request(method, re.sub(r"\{\w+\}", "x", path), json={}).status_code == 401, path
    (key,) = client.get("/.well-known/jwks.json").json()["keys"]
    assert key.keys() == {"kty", "n", "e", "kid", "use", "alg"}


def test_no_party_can_act_in_the_name_of_another(site, provider, af):
    stranger, other_af = Provider(site), Af(site)
    domain = provider.details["apiProvDomId"]
    for client in (stranger.amf, stranger.apf, stranger.aef, other_af.http):
        for party in (provider.apf_id, provider.aef_id, af.id):
            for method, template in GUARDED:
                if "{party}" in template or "{enrolment}" in template:
                    path = template.format(party=party, enrolment=domain, api="x", subscription="x")
                    assert client.request(method, path, json={}).status_code == 403, (method, template)
    assert refusal(other_af.http.put(af.context_path, json={})) == (403, "WRONG_PARTY")
    assert refusal(other_af.http.post(f"{af.context_path}/update", json={})) == (403, "WRONG_PARTY")
    assert refusal(other_af.discover(api_invoker_id=af.id)) == (403, "WRONG_PARTY")
    assert refusal(other_af.http.delete(af.context_path)) == (403, "WRONG_ROLE")
    policy = f"/access-control-policy/v1/accessControlPolicyList/{provider.publish()['apiId']}"
    assert refusal(stranger.aef.get(policy, params={"aef-id": provider.aef_id})) == (403, "WRONG_PARTY")
    assert refusal(stranger.aef.get(policy, params={"aef-id": stranger.aef_id})) == (404, "API_NOT_FOUND")


def test_a_certificate_counts_by_identity_and_not_by_name(site, af):
    key = new_key("ec")
    namesake = Authority.open(site.settings.directory).sign(make_csr(key, "x"), af.id, 1)
    assert refusal(site.client(namesake, key).delete(af.path)) == (401, "CERTIFICATE_UNKNOWN")


def test_a_credential_onboards_in_its_own_role_only(site):
    key, client = new_key("ec"), site.client()
    as_invoker, as_provider = site.bearer(site.credential()), site.bearer(site.credential("provider"))
    assert refusal(client.post(REGISTRATIONS, json=registration(key), headers=as_invoker)) == (
        403,
        "WRONG_ROLE",
    )
    assert refusal(client.post(INVOKERS, json=enrolment(key), headers=as_provider)) == (403, "WRONG_ROLE")


@pytest.mark.parametrize("header", ["Basic !!!", "Basic /w==", "Basic", "Bearer x", b"Basic \xe9"])
def test_a_malformed_login_is_a_401(site, header):
    response = site.client().get("/getauth", headers={"authorization": header})
    assert refusal(response) == (401, "CREDENTIAL_INVALID")
    assert response.headers["www-authenticate"].startswith("Basic")


def test_a_wrong_password_and_an_unknown_user_read_alike(site):
    username, _ = site.credential()
    wrong, unknown = (site.client().get("/getauth", auth=(name, "")) for name in (username, "nobody"))
    assert (wrong.status_code, wrong.content) == (401, unknown.content)


def test_secrets_are_stored_hashed_in_private_files(site):
    credential = site.credential("provider")
    bearer = site.bearer(credential)
    token = bearer["authorization"].split()[1]
    body = registration(new_key("ec")) | {"regSec": token}
    assert site.client().post(REGISTRATIONS, json=body, headers=bearer).status_code == 201
    # Read by another process: closing a descriptor here would drop this one's SQLite locks.
    search = ["grep", "-rl", "-e", credential[1], "-e", token, "-e", credential[0], site.settings.directory]
    assert subprocess.run(search, capture_output=True).returncode == 0
    assert subprocess.run([*search[:6], search[-1]], capture_output=True).returncode == 1
    modes = {path.name: path.stat().st_mode & 0o077 for path in site.settings.directory.iterdir()}
    assert [name for name, mode in modes.items() if mode] == ["ca.crt"]


def test_an_onboarding_token_ends_with_its_time_or_its_credential(site, monkeypatch):
    credential, body = site.credential(), enrolment(new_key("ec"))
    removed = site.bearer(credential)
    monkeypatch.setattr(credentials, "TOKEN_SECONDS", 0.01)
    expired = site.bearer(site.credential())
    time.sleep(0.02)
    assert site.command("credentials", "remove", credential[0]).exit_code == 0
    for headers in (removed, expired):
        assert refusal(site.client().post(INVOKERS, json=body, headers=headers)) == (
            401,
            "ONBOARDING_TOKEN_INVALID",
        )


def test_onboarding_and_access_tokens_are_never_taken_for_each_other(site, provider, af):
    assert "." not in site.bearer(af.credential)["authorization"]
    af.secure(provider.publish())
    headers = {"authorization": f"Bearer {af.token().json()['access_token']}"}
    assert site.client().post(INVOKERS, json=enrolment(af.key), headers=headers).status_code == 401


@pytest.mark.parametrize(
    ("content", "media_type", "expected"),
    [
        (b"{", "application/json", (400, "INVALID_JSON")),
        (b"[]", "application/json", (400, "INVALID_BODY")),
        (b'{"a":' * 500 + b"1" + b"}" * 500, "application/json", (400, "INVALID_BODY")),
        (b'{"notificationDestination": "\\ud800"}', "application/json", (400, "INVALID_JSON")),
        (b"{}", "text/plain", (415, "UNSUPPORTED_MEDIA_TYPE")),
        (b" " * (1024 * 1024 + 1), "application/json", (413, "BODY_TOO_LARGE")),
    ],
    ids=["cut short", "no object", "deep", "surrogate", "media type", "large"],
)
def test_a_bad_body_is_refused_clearly(af, content, media_type, expected):
    assert refusal(af.http.put(af.path, content=content, headers={"content-type": media_type})) == expected


def test_unknown_paths_and_methods_get_problem_details(site):
    assert refusal(site.client().get("/nothing")) == (404, "PATH_NOT_FOUND")
    response = site.client().get(INVOKERS)
    assert (refusal(response), response.headers["allow"]) == ((405, "METHOD_NOT_ALLOWED"), "POST")
