"""Security contexts, access control policies and access tokens."""

import base64
import hashlib
import logging
import ssl

import jwt
import pytest

from nefgate.capif.certificates import load_certificate
from tests.ccf.conformance import assert_schema
from tests.ccf.support import Af, Provider, refusal


def claims_of(site, response):
    token = response.raise_for_status().json()["access_token"]
    keys = jwt.PyJWKSet.from_dict(site.client().get("/.well-known/jwks.json").json())
    return jwt.decode(token, keys[jwt.get_unverified_header(token)["kid"]].key, ["RS256"])


def test_a_token_names_the_invoker_and_verifies_with_the_key_set_and_the_tls_key(site, provider, af, caplog):
    api = provider.publish()
    af.secure(api, provider.publish())
    with caplog.at_level(logging.DEBUG):
        response = af.token(api)
    claims, token = claims_of(site, response), response.json()["access_token"]
    assert_schema("TS29222_CAPIF_Security_API.yaml", "AccessTokenClaims", claims)
    assert (claims["iss"], claims["sub"], claims["client_id"]) == (site.url, af.id, af.id)
    assert claims["scope"] == response.json()["scope"] == f"3gpp#{provider.aef_id}:{api['apiName']}"
    assert claims["exp"] - claims["iat"] == response.json()["expires_in"] == 600
    assert response.headers["cache-control"] == "no-store"
    served = load_certificate(ssl.get_server_certificate(("127.0.0.1", site.settings.port)))
    assert jwt.decode(token, served.public_key(), ["RS256"]) == claims
    assert token not in caplog.text


def test_a_token_covers_only_what_the_context_has_under_oauth(site, provider, af):
    inside, outside, by_certificate = (
        provider.publish(),
        provider.publish(),
        provider.publish(methods=["PKI"]),
    )
    namesake = Provider(site).publish(inside["apiName"])
    assert refusal(af.token(inside)) == (400, "invalid_scope")
    context = af.secure(inside, by_certificate, methods=["PKI", "OAUTH"]).json()
    assert [entry["selSecurityMethod"] for entry in context["securityInfo"]] == ["OAUTH", "PKI"]
    for other in (outside, by_certificate, namesake):
        assert refusal(af.token(inside, other)) == (400, "invalid_scope")
    assert af.token().json()["scope"] == af.token(inside).json()["scope"]


def test_nothing_unchecked_in_a_scope_reaches_the_token(site, provider, af):
    api = provider.publish()
    af.secure(api)
    plain = f"{provider.aef_id}:{api['apiName']}"
    assert claims_of(site, af.token(scope=f"admin {plain}; {plain}"))["scope"] == f"3gpp#{plain}"


@pytest.mark.parametrize(
    ("form", "error"),
    [
        ({"grant_type": 'pass"wörd'}, "unsupported_grant_type"),
        ({"grant_type": ""}, "invalid_request"),
        ({"client_id": "INVother"}, "invalid_client"),
        ({"scope": '"ü\\'}, "invalid_scope"),
        ({"scope": ["a:b", "c:d"]}, "invalid_request"),
        ({"resOwnerId": "someone"}, "invalid_request"),
    ],
)
def test_token_errors_take_the_form_of_rfc_6749(provider, af, form, error):
    af.secure(provider.publish())
    assert refusal(af.token(**form)) == (400, error)


def test_only_the_invokers_own_certificate_gets_its_token(site, provider, af):
    af.secure(provider.publish())
    form = {"grant_type": "client_credentials", "client_id": af.id, "client_secret": "string"}
    for client in (site.client(), Af(site).http, provider.aef):
        assert refusal(client.post(af.token_path, data=form)) == (400, "invalid_client")
    assert refusal(af.http.post(af.token_path, json=form)) == (400, "invalid_request")
    assert af.http.post(af.token_path, data=form).status_code == 200


def test_settings_bind_tokens_and_fill_the_policy(start_site):
    site = start_site(bind_tokens=True, token_lifetime=60, invocations_per_second=7, total_invocations=9)
    provider, af = Provider(site), Af(site)
    af.secure(api := provider.publish())
    claims = claims_of(site, af.token())
    digest = hashlib.sha256(ssl.PEM_cert_to_DER_cert(af.certificate)).digest()
    assert claims["cnf"] == {"x5t#S256": base64.urlsafe_b64encode(digest).decode().rstrip("=")}
    assert claims["exp"] - claims["iat"] == 60
    path = f"/access-control-policy/v1/accessControlPolicyList/{api['apiId']}?aef-id={provider.aef_id}"
    policy = {"apiInvokerId": af.id, "allowedInvocationsPerSecond": 7, "allowedTotalInvocations": 9}
    assert provider.aef.get(f"{path}&api-invoker-id={af.id}").json() == {"apiInvokerPolicies": [policy]}
    assert provider.aef.get(f"{path}&api-invoker-id=INVother").json() == {"apiInvokerPolicies": []}


def test_an_update_replaces_the_context_and_the_policies_follow(provider, af):
    first, second = provider.publish(), provider.publish()
    entry = {"aefId": provider.aef_id, "apiId": second["apiId"], "prefSecurityMethods": ["OAUTH"]}
    body = {"securityInfo": [entry], "notificationDestination": "https://localhost/af"}
    assert refusal(af.http.post(f"{af.context_path}/update", json=body)) == (404, "CONTEXT_NOT_FOUND")
    af.secure(first)
    assert (provider.allowed(first), provider.allowed(second)) == ([af.id], [])
    assert af.http.post(f"{af.context_path}/update", json=body).status_code == 200
    assert (provider.allowed(first), provider.allowed(second)) == ([], [af.id])


def test_a_refused_context_leaves_the_old_one(provider, af):
    api, only_psk = provider.publish(), provider.publish(methods=["PSK"])
    context = af.secure(api, only_psk, methods=["PSK", "OAUTH"]).json()
    assert [entry.get("selSecurityMethod") for entry in context["securityInfo"]] == ["OAUTH", None]
    assert refusal(af.secure(only_psk, methods=["PSK"])) == (400, "INVALID_BODY")
    assert refusal(af.secure(api | {"apiId": "unknown"})) == (400, "INVALID_BODY")
    assert (provider.allowed(api), provider.allowed(only_psk)) == ([af.id], [])


def test_an_interface_without_an_api_id_stands_for_all_its_apis(provider, af):
    apis = provider.publish(), provider.publish()
    entry = {
        "interfaceDetails": {"ipv4Addr": "127.0.0.1", "port": provider.port},
        "prefSecurityMethods": ["PKI"],
    }
    af.http.put(
        af.context_path, json={"securityInfo": [entry], "notificationDestination": "https://localhost/"}
    )
    assert [provider.allowed(api) for api in apis] == [[af.id], [af.id]]


def test_an_aef_reads_its_own_entries_as_opencapifs_sdk_asks_for_them(site, provider, af):
    api, foreign = provider.publish(), Provider(site).publish()
    af.secure(foreign)
    assert refusal(provider.aef.get(af.context_path)) == (404, "CONTEXT_NOT_FOUND")
    af.secure(api, foreign, methods=["PKI"])
    url = f"{site.url}/{af.context_path}?authenticationInfo=True&authorizationInfo=True"
    (entry,) = provider.aef.get(url).json()["securityInfo"]
    assert (entry["apiId"], entry["selSecurityMethod"]) == (api["apiId"], "PKI")
    assert entry["authenticationInfo"] == site.ca.read_text()
