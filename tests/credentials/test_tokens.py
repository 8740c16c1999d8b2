"""Tokens and certificates at a real gateway without CAPIF."""

import ssl
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from cryptography.hazmat.primitives.asymmetric import ec

from nefgate.capif.certificates import Authority, make_csr, new_key
from nefgate.capif.keys import make_key
from nefgate.capif.tokens import thumbprint
from tests.harness import Answer, Gateway, Upstream, eventually
from tests.harness.gateway import POLICY, QOS, TI, issuer_key, public_pem

LIST = f"/{TI}/v1/video-co/subscriptions"


def outcome(answer):
    return answer.status_code, answer.json().get("cause") if answer.is_error else None


def certify(authority, name, days=1):
    key = new_key("ec")
    certificate = authority.sign(make_csr(key, name), name, days)
    files = tuple(authority.path.with_name(f"{name}{time.time_ns()}.{kind}") for kind in ("crt", "key"))
    files[0].write_text(certificate)
    files[1].write_text(key)
    return files, {"x5t#S256": thumbprint(ssl.PEM_cert_to_DER_cert(certificate))}


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    issuers = [{"public_key": "issuer.pem", "leeway": 0}]
    options = {
        "issuers": issuers,
        "tls": {"client_ca": "ca/ca.crt"},
        "limiter": {"failed_authentication": None},
    }
    with Gateway(tmp_path_factory.mktemp("gateway"), **options) as gateway:
        yield gateway


def test_each_bad_credential_is_refused_before_the_backend(gateway):
    token, stranger = gateway.token(), ec.generate_private_key(ec.SECP256R1())
    cases = [
        ([], 401, "CREDENTIAL_MISSING"),
        (["Basic dTpw"], 401, "CREDENTIAL_MISSING"),
        (["Bearer"], 401, "TOKEN_INVALID"),
        ([b"Bearer \xff\xfe"], 401, "TOKEN_INVALID"),
        ([f"Bearer {token[:-6]}"], 401, "TOKEN_INVALID"),
        ([f"Bearer {token}", f"Bearer {token}"], 401, "TOKEN_INVALID"),
        ([f"Bearer {gateway.token(key=stranger, algorithm='ES256')}"], 401, "TOKEN_INVALID"),
        ([f"Bearer {gateway.token(exp=None)}"], 401, "TOKEN_INVALID"),
        ([f"Bearer {gateway.token(exp=1)}"], 401, "TOKEN_EXPIRED"),
        ([f"Bearer {gateway.token(scope=None)}"], 403, "INSUFFICIENT_SCOPE"),
        ([f"Bearer {gateway.token(apis=[QOS])}"], 403, "INSUFFICIENT_SCOPE"),
        ([f"Bearer {gateway.token(scope=f'3gpp#aef-2:{TI}')}"], 403, "INSUFFICIENT_SCOPE"),
    ]
    gateway.upstream.reset()
    client = gateway.client(None)
    for values, *expected in cases:
        answer = client.get(LIST, headers=[("authorization", value) for value in values])
        assert outcome(answer) == tuple(expected), values
        assert answer.headers["www-authenticate"].startswith("Bearer")
    assert gateway.upstream.requests == []
    answer = client.get(LIST, headers={"authorization": f"bearer  {token}"})
    assert answer.status_code == 200
    eventually(lambda: answer.headers["x-request-id"] in gateway.stdout)
    assert token not in gateway.stdout + gateway.stderr


def test_a_token_for_another_aef_is_not_told_which_paths_exist(gateway):
    assert gateway.client(token=gateway.token(scope=f"3gpp#aef-2:{TI}")).get("/nothing").status_code == 403
    assert gateway.client().get("/nothing").status_code == 404


def test_a_cached_token_ends_at_its_exp(gateway):
    client, expires = gateway.client(None), int(time.time()) + 5
    headers = {"authorization": f"Bearer {gateway.token(exp=expires)}"}
    assert client.get(LIST, headers=headers).status_code == 200
    time.sleep(max(0, expires - time.time()))
    assert outcome(client.get(LIST, headers=headers)) == (401, "TOKEN_EXPIRED")


def test_a_bound_token_works_only_with_its_certificate_even_once_cached(gateway):
    (own, cnf), (other, _) = certify(gateway.authority, "INV42"), certify(gateway.authority, "INV42")
    token = gateway.token(cnf=cnf)
    assert gateway.client(token=token, cert=own).get(LIST).status_code == 200
    for cert in (None, other):
        assert outcome(gateway.client(token=token, cert=cert).get(LIST)) == (
            401,
            "TOKEN_CERTIFICATE_MISMATCH",
        )
    assert outcome(gateway.client(None, cert=own).get(LIST)) == (401, "CREDENTIAL_MISSING")


def test_a_changed_key_file_takes_over_and_a_broken_one_does_not(gateway):
    old, successor = gateway.client(), ec.generate_private_key(ec.SECP256R1())
    new = gateway.client(token=gateway.token(key=successor, algorithm="ES256"))
    assert old.get(LIST).status_code == 200
    try:
        gateway.write("issuer.pem", public_pem(successor)[:80])
        eventually(lambda: "cut short" in gateway.stderr)
        assert old.get(LIST).status_code == 200
        gateway.write("issuer.pem", public_pem(successor))
        eventually(lambda: new.get(LIST).status_code == 200)
        assert outcome(old.get(LIST)) == (401, "TOKEN_INVALID")
    finally:
        gateway.write("issuer.pem", public_pem(issuer_key()))
        eventually(lambda: old.get(LIST).status_code == 200)


def test_without_issuers_a_certificate_is_the_credential_until_it_expires(tmp_path):
    with Gateway(
        tmp_path, policy=POLICY, issuers=None, aef_id=None, tls={"client_ca": "ca/ca.crt"}
    ) as gateway:
        client = gateway.client(None, cert=certify(gateway.authority, "INV42", days=4 / 86400)[0])
        assert client.get(LIST).status_code == 200
        assert gateway.client(None).get(LIST).status_code == 401
        eventually(lambda: outcome(client.get(LIST)) == (401, "CERTIFICATE_INVALID"), interval=0.3)


class JwksServer(Upstream):
    def __init__(self, directory):
        authority = Authority.open(directory)
        (directory / "server.pem").write_text("".join(authority.issue_server(["localhost"])))
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(directory / "server.pem")
        super().__init__(tls=context)
        self.keys = {kid: ec.generate_private_key(ec.SECP256R1()) for kid in "abc"}
        self.settings = {"jwks_url": f"{self.url}/jwks", "ca": str(authority.path)}
        self.offer("a")

    def offer(self, kids):
        self.answer = Answer(200, {"keys": [make_key(self.keys[k].public_key(), k).jwk() for k in kids]})

    def client(self, gateway, kid):
        return gateway.client(
            token=gateway.token(key=self.keys[kid], algorithm="ES256", headers={"kid": kid})
        )


def test_an_unknown_kid_fetches_once_and_a_withdrawn_key_stops_cached_tokens(tmp_path):
    with JwksServer(tmp_path / "issuer") as issuer:
        options = {
            "issuers": [issuer.settings | {"cooldown": 600}],
            "limiter": {"failed_authentication": None},
        }
        with Gateway(tmp_path, **options) as gateway:
            a, c, *holders_of_b = (issuer.client(gateway, kid) for kid in "ac" + "b" * 6)
            assert a.get(LIST).status_code == 200
            assert len(issuer.requests) == 1
            issuer.offer("b")
            issuer.answer.delay = 0.3
            with ThreadPoolExecutor(6) as threads:
                assert set(threads.map(lambda b: b.get(LIST).status_code, holders_of_b)) == {200}
            assert {c.get(LIST).status_code for _ in range(5)} == {401}
            assert a.get(LIST).status_code == 401
            assert len(issuer.requests) == 2


def test_the_last_keys_outlive_an_outage_and_a_restart_for_a_bounded_time(tmp_path):
    with JwksServer(tmp_path / "issuer") as issuer:
        settings = issuer.settings | {"refresh_interval": 0.3, "cooldown": 0.3}
        with Gateway(tmp_path, issuers=[settings]) as gateway:
            assert issuer.client(gateway, "a").get(LIST).status_code == 200
            issuer.answer = Answer(200, body=b"<html>maintenance</html>")
            eventually(lambda: gateway.metric("nefgate_token_key_fetches_total", outcome="failed"))
            client = issuer.client(gateway.restart(), "a")
            assert client.get(LIST).status_code == 200

            issuer.offer("a")
            settings["max_stale"] = 2
            client = issuer.client(gateway.restart(), "a")
            assert client.get(LIST).status_code == 200
            issuer.stop()
            eventually(lambda: outcome(client.get(LIST)) == (503, "ISSUER_UNAVAILABLE"), interval=0.2)
            issuer.start()
            eventually(lambda: client.get(LIST).status_code == 200, interval=0.2)


@pytest.mark.parametrize(
    ("issuer", "cause"),
    [
        ({"jwks_url": "http://192.0.2.1/jwks"}, "use https"),
        ({"jwks_url": "https://:word@localhost/jwks"}, "without a user name"),
        ({"public_key": "server.key"}, "private key"),
    ],
)
def test_check_refuses_an_unsafe_issuer(tmp_path, issuer, cause):
    result = Gateway(tmp_path, issuers=[issuer]).run("check")
    assert result.returncode != 0
    assert cause in result.stdout + result.stderr
