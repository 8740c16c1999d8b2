"""The issuers of docs/tokens.md, each a stand-in that gives tokens of the real one's shape."""

import base64
import json
import re
import time
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import parse_qs

import jwt
import pytest
import yaml

from nefgate.capif.introspected import introspected_claims
from nefgate.capif.keys import make_key
from nefgate.capif.tokens import NoScope, Rules, TokenError, read_claims
from nefgate.gateway.credentials.lookup_budget import LookupBudget
from tests.harness import QOS, ROOT, TI, Answer, Gateway, Upstream, eventually
from tests.harness.gateway import issuer_key
from tests.harness.proxy import ConnectProxy

LIST = f"/{TI}/v1/video-co/subscriptions"
SECRET = "s3cret +%"
EXAMPLES = re.findall(
    r"### (.+)\n(?s:.*?)```yaml\n([^`]+)```\s+```json\n([^`]+)```",
    (ROOT / "docs/tokens.md").read_text(),
)


class Issuers(Upstream):
    """Each host of the examples is a path here."""

    def __init__(self):
        super().__init__()
        self.opaque = {}
        self.broken = None

    def local(self, text):
        return text.replace("https://", f"{self.url}/")

    def lookups(self):
        return [seen for seen in self.requests if seen.method == "POST"]

    def default(self, seen):
        issuer, _, document = seen.path.partition("/.well-known/")
        if document == "openid-configuration" and "okta" not in issuer:
            return self._metadata(issuer)
        if document.startswith("oauth-authorization-server/"):
            return self._metadata(document.removeprefix("oauth-authorization-server"))
        if seen.path == "/keys" or document == "jwks.json":
            return Answer(json={"keys": [make_key(issuer_key().public_key()).jwk()]})
        if seen.method != "POST":
            return Answer(404)
        if seen.headers["authorization"] != f"Basic {base64.b64encode(b'nefgate:s3cret+%2B%25').decode()}":
            return Answer(401)
        token = parse_qs(seen.body.decode())["token"][0]
        return self.broken or Answer(json=self.opaque.get(token, {"active": False}))

    def _metadata(self, path):
        issuer = self.url + path.replace("impostor", "other")
        return Answer(
            json={"issuer": issuer, "jwks_uri": f"{self.url}/keys", "introspection_endpoint": issuer}
        )


@pytest.fixture(scope="module")
def issuers():
    with Issuers() as issuers:
        yield issuers


@pytest.fixture(scope="module")
def proxy():
    with ConnectProxy() as proxy:
        yield proxy


@pytest.fixture(scope="module")
def gateway(tmp_path_factory, issuers, proxy):
    entries = [yaml.safe_load(issuers.local(settings))["issuers"][0] for _, settings, _ in EXAMPLES]
    for entry in entries:
        entry["proxy"] = proxy.url
    hydra = next(entry for entry in entries if "introspection" in entry)
    hydra["introspection"] |= {"cache": 1, "max_refused_per_second": 5}
    options = {"env": {"INTROSPECTION_SECRET": SECRET}, "listen": {"trusted_proxies": ["127.0.0.1/32"]}}
    with Gateway(tmp_path_factory.mktemp("issuers"), issuers=entries, **options) as gateway:
        yield gateway


def claims_of(name, issuers, **changes):
    text = next(claims for title, _, claims in EXAMPLES if name in title)
    return json.loads(issuers.local(text)) | {"exp": int(time.time()) + 3600} | changes


def call(gateway, token, path=LIST, source="192.0.2.1"):
    if isinstance(token, dict):
        token = jwt.encode(token, issuer_key(), "RS256")
    answer = gateway.client(token=token).get(path, headers={"x-forwarded-for": source})
    return answer.json()["cause"] if answer.is_error else answer.status_code


@pytest.mark.parametrize("name", ["Hydra", "Okta", "Entra ID", "Keycloak"])
def test_the_example_token_opens_the_api_that_it_names_and_no_other(gateway, issuers, proxy, name):
    assert call(gateway, claims_of(name, issuers)) == 200
    assert (
        call(gateway, claims_of(name, issuers), f"/{QOS}/v1/video-co/subscriptions") == "INSUFFICIENT_SCOPE"
    )
    assert call(gateway, claims_of(name, issuers, aud="another")) == "TOKEN_INVALID"
    assert set(proxy.targets) == {f"127.0.0.1:{issuers.port}"}


def test_only_the_configured_claims_count(gateway, issuers):
    assert call(gateway, claims_of("Keycloak", issuers, azp=None, sub="INV42")) == "TOKEN_INVALID"
    token = claims_of("Okta", issuers, scp=None, scope=f"3gpp#aef-1:{TI}")
    detail = gateway.client(token=jwt.encode(token, issuer_key(), "RS256")).get(LIST).json()["detail"]
    assert "has no scp claim" in detail and "aef-1" in detail and "<" not in detail
    eventually(lambda: "scope_claim" in gateway.stderr)


def test_an_opaque_token_is_asked_about_once_and_again_until_it_is_revoked(gateway, issuers):
    issuers.opaque["ory_at_a+b="] = claims_of("Hydra", issuers, active=True)
    before, began = len(issuers.lookups()), time.monotonic()
    with ThreadPoolExecutor(8) as threads:
        assert set(threads.map(lambda _: call(gateway, "ory_at_a+b="), range(16))) == {200}
    assert 1 <= len(issuers.lookups()) - before <= 1 + time.monotonic() - began
    del issuers.opaque["ory_at_a+b="]
    eventually(lambda: call(gateway, "ory_at_a+b=") == "TOKEN_INVALID")
    before = len(issuers.lookups())
    assert call(gateway, "of-another-issuer") == "TOKEN_INVALID"
    assert len(issuers.lookups()) == before


@pytest.mark.parametrize(
    ("answer", "reason"),
    [
        (Answer(401), "check client_id"),
        (Answer(json={"active": "true"}), "`active` true or false"),
        (Answer(raw=b""), "the connection failed"),
    ],
)
def test_an_issuer_that_fails_lets_nobody_in(gateway, issuers, answer, reason):
    token = f"ory_at_{answer.status}{len(reason)}"
    issuers.opaque[token], issuers.broken = claims_of("Hydra", issuers, active=True), answer
    source = f"192.0.2.{len(reason)}"
    assert call(gateway, token, source=source) == "ISSUER_UNAVAILABLE"
    eventually(lambda: reason in gateway.stderr)
    issuers.broken = None
    eventually(lambda: call(gateway, token, source=source) == 200)
    assert not any(secret in gateway.stderr for secret in (token, "s3cret"))


def test_a_token_that_upsets_the_issuer_stops_no_other(gateway, issuers):
    issuers.opaque["ory_at_next"], issuers.broken = claims_of("Hydra", issuers, active=True), Answer(400)
    assert call(gateway, "ory_at_odd", source="192.0.2.50") == "ISSUER_UNAVAILABLE"
    issuers.broken = None
    assert call(gateway, "ory_at_next", source="192.0.2.51") == 200


def test_a_flood_of_false_tokens_reaches_neither_the_issuer_nor_other_callers(gateway, issuers):
    for name in ("known", "new"):
        issuers.opaque[f"ory_at_{name}"] = claims_of("Hydra", issuers, active=True)
    assert call(gateway, "ory_at_known", source="192.0.2.66") == 200
    before, began, client = len(issuers.lookups()), time.monotonic(), gateway.client(None)
    headers = ({"authorization": f"Bearer ory_at_{n}", "x-forwarded-for": "192.0.2.66"} for n in range(100))
    assert {client.get(LIST, headers=each).status_code for each in headers} == {401, 503}
    assert len(issuers.lookups()) - before <= 10 * (2 + (time.monotonic() - began) // 10)
    assert call(gateway, "ory_at_new", source="192.0.2.67") == 200
    time.sleep(1)  # what was cached of it is over
    assert call(gateway, "ory_at_known", source="192.0.2.66") == 200


def test_a_flood_from_many_addresses_is_bounded_too():
    now = 0
    budget = LookupBudget(1, lambda: now)
    for _ in range(50):
        budget.spend("good")()
    assert sum(bool(budget.spend(str(source))) for source in range(100)) == 10
    now = 10
    assert budget.spend("later")


def test_metadata_of_another_issuer_is_not_believed(tmp_path, issuers):
    with Gateway(tmp_path, issuers=[{"issuer": f"{issuers.url}/impostor"}]) as gateway:
        assert call(gateway, gateway.token(iss=f"{issuers.url}/impostor")) == "ISSUER_UNAVAILABLE"
        eventually(lambda: "its metadata names the issuer" in gateway.stderr)


@pytest.mark.parametrize(
    "change",
    [
        {"active": 1},
        {"token_use": "refresh_token"},
        {"typ": "Refresh"},
        {"exp": 1},
        {"exp": "9999999999"},
        {"nbf": 9999999999},
        {"iss": "another"},
        {"aud": None},
        {"aud": "not-nefgate"},
        {"cnf": {"jkt": "x"}},
        {"client_id": None},
        {"scope": None},
    ],
    ids=str,
)
def test_an_active_token_is_still_held_to_the_rules(change):
    answer = {"active": True, "client_id": "a", "scope": "s", "aud": ["nefgate"], "iss": "ours"}
    rules, until = Rules("ours", "nefgate"), time.time() + 60
    assert introspected_claims(answer, rules, until).expires == until
    with pytest.raises(TokenError):
        introspected_claims(answer | change, rules, until)


def test_claims_may_be_several_or_nested():
    rules = Rules(scope_claims=("https://x.example/g", "realm_access.roles"), invoker_claims=("azp", "appid"))
    payload = {"exp": 1, "appid": "a", "https://x.example/g": "one", "realm_access": {"roles": ["two"]}}
    claims = read_claims(payload, rules)
    assert (claims.invoker, claims.scope) == ("a", "one two")
    with pytest.raises(NoScope):
        read_claims({"exp": 1, "appid": "a", "realm_access": ["roles"]}, rules)
