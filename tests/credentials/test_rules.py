"""Scopes, keys and tokens, without a gateway."""

import base64
import hashlib
import hmac
import json
import time

import jwt
import pytest
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa
from hypothesis import given
from hypothesis import strategies as st

from nefgate.capif.certificates import new_key
from nefgate.capif.keys import keys_from_jwks, keys_from_pem, make_key
from nefgate.capif.scope import format_scope, parse_scope
from nefgate.capif.tokens import BadSignature, ExpiredToken, NoScope, Rules, TokenError, UnknownKey, verify
from nefgate.gateway.credentials.cache import CAPACITY, Verified, token_cache
from nefgate.gateway.exchange import Caller
from tests.harness.gateway import issuer_key, public_pem

EC_KEY = ec.generate_private_key(ec.SECP256R1())
KEYS = (make_key(EC_KEY.public_key()),)


def sign(key=EC_KEY, algorithm="ES256", headers=None, **claims):
    claims = {"sub": "INV1", "scope": "3gpp#A:x", "exp": time.time() + 60, **claims}
    payload = json.dumps({name: value for name, value in claims.items() if value is not None})
    return jwt.api_jws.encode(payload.encode(), key, algorithm, headers)


@pytest.mark.parametrize(
    "scope",
    [
        "3gpp#A:x,y;B:z",
        "3gpp#A:x;A:y;B:z",
        "3gpp#B:z;A:y,x",
        "A:x,y; B:z",
        "3gpp#A:x, y;B:z;",
        "openid 3gpp#A:x,y;B:z profile",
        "3gpp#A:x 3gpp#A:y 3gpp#B:z",
    ],
)
def test_every_spelling_of_a_scope_grants_the_same(scope):
    assert parse_scope(scope) == {"A": {"x", "y"}, "B": {"z"}}


@pytest.mark.parametrize(
    "scope",
    [
        "",
        "x",
        "3gpp#A",
        "3gpp#A:",
        "3gpp#AA:x",
        "3gpp#a:x",
        "3gpp#A:xx",
        "3gpp#A:y;B:x",
        "3gpp#A:*",
        "A:x:read",
    ],
)
def test_a_near_miss_grants_nothing(scope):
    assert "x" not in parse_scope(scope).get("A", ())


names = st.text("abAB01-_.", min_size=1, max_size=5)


@given(st.dictionaries(names, st.frozensets(names, min_size=1, max_size=3), max_size=3))
def test_a_formatted_scope_reads_back(grants):
    assert parse_scope(format_scope(grants)) == grants


@pytest.mark.parametrize(
    ("make", "algorithm"),
    [
        (issuer_key, "RS256"),
        (issuer_key, "PS384"),
        (lambda: ec.generate_private_key(ec.SECP384R1()), "ES384"),
        (ed25519.Ed25519PrivateKey.generate, "EdDSA"),
    ],
)
def test_each_kind_of_key_verifies_from_pem_and_from_a_jwk(make, algorithm):
    private = make()
    keys = keys_from_pem(public_pem(private))
    assert keys_from_jwks({"keys": [keys[0].jwk()]}) == keys
    assert verify(sign(private, algorithm), keys, Rules()).invoker == "INV1"


def test_the_token_cannot_choose_an_algorithm_that_the_key_does_not_have():
    def part(data):
        return base64.urlsafe_b64encode(data).rstrip(b"=").decode()

    payload = sign().split(".")[1]
    for algorithm in ("none", "HS256", "RS256", "ES384", ["ES256"], None):
        signed = f"{part(json.dumps({'alg': algorithm}).encode())}.{payload}"
        for signature in (b"", hmac.digest(KEYS[0].pem.encode(), signed.encode(), hashlib.sha256)):
            with pytest.raises(TokenError):
                verify(f"{signed}.{part(signature)}", KEYS, Rules())


def test_the_operator_can_narrow_the_algorithms():
    keys, rules = [make_key(issuer_key().public_key())], Rules(algorithms=["PS256"])
    assert verify(sign(issuer_key(), "PS256"), keys, rules)
    with pytest.raises(TokenError):
        verify(sign(issuer_key(), "RS256"), keys, rules)


@pytest.mark.parametrize("exp", [None, "9999999999", True, float("inf"), float("nan"), [1], 10**400])
def test_exp_must_be_a_number(exp):
    with pytest.raises(TokenError):
        verify(sign(exp=exp), KEYS, Rules())


def test_clocks_may_differ_by_the_leeway_and_no_more():
    now = time.time()
    assert verify(sign(exp=now - 10), KEYS, Rules())
    assert verify(sign(nbf=now + 20, iat=now + 20), KEYS, Rules())
    with pytest.raises(ExpiredToken):
        verify(sign(exp=now - 31), KEYS, Rules())
    with pytest.raises(ExpiredToken):
        verify(sign(exp=now - 2), KEYS, Rules(leeway=0))
    with pytest.raises(TokenError, match="not valid yet"):
        verify(sign(nbf=now + 90), KEYS, Rules())


def test_the_invoker_is_client_id_then_sub_then_iss():
    assert verify(sign(client_id="C", sub="S", iss="I"), KEYS, Rules()).invoker == "C"
    assert verify(sign(sub="S", iss="I"), KEYS, Rules()).invoker == "S"
    assert verify(sign(sub=None, iss="I"), KEYS, Rules()).invoker == "I"


@pytest.mark.parametrize("client_id", ["", "a b", "a\r\nx-af: b", "é", "..", "x" * 257, 7, ["INV1"]])
def test_an_unusable_client_id_does_not_fall_back_on_sub(client_id):
    with pytest.raises(TokenError, match="no usable invoker"):
        verify(sign(client_id=client_id), KEYS, Rules())


def test_an_onboarding_token_is_no_access_token():
    with pytest.raises(NoScope):
        verify(sign(scope=None, sub="user 0000"), KEYS, Rules())


def test_issuer_and_audience_are_checked_when_set():
    rules = Rules(issuer="https://as.example", audience="nef")
    assert verify(sign(iss="https://as.example", aud=["other", "nef"]), KEYS, rules)
    assert verify(sign(aud="account"), KEYS, Rules())
    for iss, aud in [
        ("https://as", "nef"),
        (None, "nef"),
        ("https://as.example", "ne"),
        ("https://as.example", None),
    ]:
        with pytest.raises(TokenError, match=r"iss|aud"):
            verify(sign(iss=iss, aud=aud), KEYS, rules)


@pytest.mark.parametrize("cnf", [{}, "x", {"jkt": "x"}, {"x5t#S256": None}, {"x5t#S256": "x", "jkt": "y"}])
def test_a_binding_that_cannot_be_checked_refuses_the_token(cnf):
    with pytest.raises(TokenError, match="cnf"):
        verify(sign(cnf=cnf), KEYS, Rules())


def test_only_a_key_that_is_not_held_calls_for_newer_keys():
    keys, other = [make_key(EC_KEY.public_key(), "one")], ec.generate_private_key(ec.SECP256R1())
    with pytest.raises(BadSignature):
        verify(sign(other, headers={"kid": "one"}), keys, Rules())
    for headers in ({"kid": "two"}, None):
        with pytest.raises(UnknownKey):
            verify(sign(other, headers=headers), keys, Rules())


@given(st.text(max_size=40) | st.lists(st.binary(max_size=20), min_size=3, max_size=3))
def test_any_text_is_refused_as_a_token_error(value):
    text = value if isinstance(value, str) else ".".join(base64.urlsafe_b64encode(p).decode() for p in value)
    with pytest.raises(TokenError):
        verify(text, KEYS, Rules())


def test_a_jwk_set_keeps_only_sound_public_signing_keys():
    good = KEYS[0].jwk()
    private = jwt.get_algorithm_by_name("ES256").to_jwk(EC_KEY, as_dict=True)
    weak = jwt.get_algorithm_by_name("RS256").to_jwk(rsa.generate_private_key(65537, 1024).public_key(), True)
    junk = [
        {"kty": "oct", "k": "c2VjcmV0"},
        good | {"use": "enc"},
        good | {"alg": "HS256"},
        private,
        weak,
        {},
        7,
    ]
    assert keys_from_jwks({"keys": [*junk, good]}) == KEYS


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no PEM"),
        (new_key("ec"), "private key"),
        (KEYS[0].pem + KEYS[0].pem[:60], "cut short"),
        (KEYS[0].pem.replace("M", "x"), "not a readable"),
    ],
    ids=["empty", "private", "cut", "garbled"],
)
def test_a_bad_key_file_says_why(text, cause):
    with pytest.raises(ValueError, match=cause):
        keys_from_pem(text)


def test_the_cache_is_bounded_and_holds_nothing_past_exp():
    now = 0
    cache, entry = token_cache(lambda: now), Verified(Caller("INV1", "OAUTH"), frozenset(), 100.0, None)
    for number in range(CAPACITY + 10):
        cache.put(b"%d" % number, entry, entry.expires)
    assert 30_000 < len(cache) <= CAPACITY
    assert cache.get(b"0") is None
    now = 99.9
    assert cache.get(b"%d" % CAPACITY) is entry
    now = 100
    assert cache.get(b"%d" % CAPACITY) is None
    cache.put(b"new", entry, 200)
    assert len(cache) == CAPACITY - 1  # two expired ones made way, and there was no sweep
