"""Public keys that verify tokens. The key decides the algorithm, never the token."""

import re
from dataclasses import dataclass, field
from typing import Any

import jwt
from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed448, ed25519, rsa

from nefgate.common.events import Events

events = Events(__name__)

MIN_RSA_BITS = 2048
MAX_KEYS = 32

_RSA = ("RS256", "RS384", "RS512", "PS256", "PS384", "PS512")
_CURVES = {"secp256r1": "ES256", "secp384r1": "ES384", "secp521r1": "ES512"}
_PEM_BLOCK = re.compile(r"-----BEGIN ([A-Z0-9 ]+)-----.+?-----END \1-----", re.DOTALL)


@dataclass(frozen=True, slots=True)
class Key:
    pem: str
    algorithms: tuple[str, ...]
    kid: str | None
    public: Any = field(compare=False, repr=False)

    def jwk(self) -> dict[str, Any]:
        """The form that `keys_from_jwks` reads back as the same key."""
        jwk = dict(jwt.get_algorithm_by_name(self.algorithms[0]).to_jwk(self.public, as_dict=True))
        if len(self.algorithms) == 1:
            jwk["alg"] = self.algorithms[0]
        if self.kid is not None:
            jwk["kid"] = self.kid
        return jwk


def make_key(public: Any, kid: str | None = None, algorithm: str | None = None) -> Key:
    """Raises ValueError for a key that is weak, secret or of an unknown type."""
    algorithms: tuple[str, ...]
    if isinstance(public, rsa.RSAPublicKey):
        if public.key_size < MIN_RSA_BITS:
            raise ValueError(f"the RSA key has {public.key_size} bits; use {MIN_RSA_BITS} or more")
        algorithms = _RSA
    elif isinstance(public, ec.EllipticCurvePublicKey) and public.curve.name in _CURVES:
        algorithms = (_CURVES[public.curve.name],)
    elif isinstance(public, ed25519.Ed25519PublicKey | ed448.Ed448PublicKey):
        algorithms = ("EdDSA",)
    else:
        raise ValueError("the key must be a public RSA, P-256, P-384, P-521 or EdDSA key")
    if algorithm is not None:
        if algorithm not in algorithms:
            raise ValueError("the key's algorithm does not suit its type")
        algorithms = (algorithm,)
    pem = public.public_bytes(serialization.Encoding.PEM, serialization.PublicFormat.SubjectPublicKeyInfo)
    return Key(pem.decode(), algorithms, kid, public)


def keys_from_pem(text: str) -> tuple[Key, ...]:
    """Every public key and certificate in the text. Raises ValueError."""
    blocks = list(_PEM_BLOCK.finditer(text))
    if text.count("-----BEGIN") > len(blocks):
        raise ValueError("a PEM block has no END line; the file may be cut short")
    if not blocks:
        raise ValueError("no PEM public key or certificate was found")
    return tuple(make_key(_load(block[1], block[0].encode())) for block in blocks)


def _load(label: str, pem: bytes) -> Any:
    if "PRIVATE" in label:
        raise ValueError("this is a private key; give its public half (openssl pkey -pubout)")
    try:
        if label == "CERTIFICATE":
            return x509.load_pem_x509_certificate(pem).public_key()
        return serialization.load_pem_public_key(pem)
    except (ValueError, UnsupportedAlgorithm):
        raise ValueError(f"the {label} block is not a readable public key or certificate") from None


def keys_from_jwks(document: Any) -> tuple[Key, ...]:
    """The signing keys of a JWK Set, skipping others as RFC 7517 says. Raises ValueError if it is none."""
    if not isinstance(document, dict) or not isinstance(document.get("keys"), list):
        raise ValueError("the document is not a JWK Set")
    keys = []
    for jwk in document["keys"]:
        try:
            if jwk.get("use", "sig") == "sig" and "verify" in jwk.get("key_ops", ["verify"]):
                keys.append(make_key(jwt.PyJWK(jwk).key, jwk.get("kid"), jwk.get("alg")))
        except (jwt.PyJWTError, ValueError, TypeError, AttributeError, KeyError) as error:
            # The library's messages quote the key.
            reason = error if type(error) is ValueError else "it is malformed, or of an unknown type"
            events.warning("a key in a JWK Set is not used: %s", reason)
        if len(keys) > MAX_KEYS:
            events.warning("only the first %d signing keys of a JWK Set are used", MAX_KEYS)
            break
    return tuple(keys[:MAX_KEYS])
