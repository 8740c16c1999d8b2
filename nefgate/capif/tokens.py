"""What makes an access token valid (TS 33.122 annex C, RFC 7519, RFC 8705)."""

import base64
import hashlib
import math
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import jwt
from jwt.utils import base64url_decode

from nefgate.capif.keys import Key

MAX_LEEWAY = 30.0
MAX_TOKEN_LENGTH = 16384

# An invoker id goes into headers, logs and the CAPIF core's URLs.
_INVOKER_ID = re.compile(r"(?!\.\.?\Z)[!-~]{1,256}")
_COMPACT = re.compile(r"([\w-]++)\.([\w-]++)\.([\w-]++)", re.ASCII)


class TokenError(Exception):
    """The message is fixed text, safe to show to the caller."""


class ExpiredToken(TokenError):
    pass


class NoScope(TokenError):
    """Well signed, but not an access token."""


class UnknownKey(TokenError):
    """No key of this issuer signed the token. Newer keys might have."""


class OtherIssuer(TokenError):
    """Well signed, but `iss` is another's. Two issuers may share a key."""


class NotJwt(TokenError):
    """Its issuer may know what it stands for."""


class BadSignature(TokenError):
    """The key that the token names did not sign it."""


@dataclass(frozen=True, slots=True)
class Rules:
    issuer: str | None = None
    audience: str | None = None
    algorithms: Collection[str] | None = None
    leeway: float = MAX_LEEWAY
    scope_claims: Sequence[str] = ("scope",)
    """What they grant is added up."""
    invoker_claims: Sequence[str] = ("client_id", "sub", "iss")
    """The first that the token has counts."""


@dataclass(frozen=True, slots=True)
class Claims:
    invoker: str
    scope: str
    expires: float
    thumbprint: str | None
    """Of the only certificate that may present the token."""
    obtained_with: str | None = None
    """The thumbprint of the certificate that asked for the token. nefgate's own core says it."""


def verify(token: str, keys: Iterable[Key], rules: Rules) -> Claims:
    if len(token) > MAX_TOKEN_LENGTH:
        raise TokenError("The token is too long; ask for a narrower scope.")
    parts = _parts(token)
    algorithm, kid = _header_alone(parts[0]) if parts else _header(token)
    failure: TokenError = UnknownKey("The token is not signed by a trusted issuer.")
    for key in keys:
        if kid is not None and key.kid not in (None, kid):
            continue
        if kid is not None and key.kid == kid:
            failure = BadSignature("The token's signature or algorithm does not match its key.")
        if algorithm not in key.algorithms or algorithm not in (rules.algorithms or key.algorithms):
            continue
        if parts and not _is_signed(parts, key, algorithm):
            continue
        if (payload := _decode(token, key, algorithm, rules)) is not None:
            return read_claims(payload, rules)
    raise failure


def thumbprint(certificate: bytes) -> str:
    """The `x5t#S256` of a DER certificate."""
    return base64.urlsafe_b64encode(hashlib.sha256(certificate).digest()).rstrip(b"=").decode()


def is_invoker_id(value: Any) -> bool:
    return isinstance(value, str) and _INVOKER_ID.fullmatch(value) is not None


def claimed_issuer(token: str) -> Any:
    """Unverified, so good only for choosing whom to ask. Raises `NotJwt`."""
    try:
        return jwt.decode(token, options={"verify_signature": False}).get("iss")
    except (jwt.PyJWTError, ValueError, RecursionError):
        raise NotJwt("The token is not a JWT.") from None


def _parts(token: str) -> tuple[str, ...] | None:
    """Header, payload and signature, if each is plain Base64url. Any other form is left to PyJWT."""
    found = _COMPACT.fullmatch(token)
    return found.groups() if found and all(len(part) % 4 != 1 for part in found.groups()) else None


def _is_signed(parts: Sequence[str], key: Key, algorithm: str) -> bool:
    """Refuses a forgery before PyJWT parses it, which costs more than the signature. It accepts nothing."""
    header, payload, signature = parts
    signed = f"{header}.{payload}".encode()
    return jwt.get_algorithm_by_name(algorithm).verify(signed, key.public, base64url_decode(signature))


@lru_cache(maxsize=64)
def _header_alone(header: str) -> tuple[str, str | None]:
    """An issuer's tokens all have the same one."""
    return _header(f"{header}..")


def _header(token: str) -> tuple[str, str | None]:
    try:
        header = jwt.get_unverified_header(token)
    except (jwt.PyJWTError, ValueError, RecursionError):
        raise NotJwt("The token is not a JWT.") from None
    algorithm = header.get("alg")
    if not isinstance(algorithm, str) or not algorithm.startswith(("RS", "PS", "ES", "EdDSA")):
        raise TokenError("The token must be signed with a public-key algorithm.")
    return algorithm, header.get("kid")


def _decode(token: str, key: Key, algorithm: str, rules: Rules) -> dict[str, Any] | None:
    try:
        return jwt.decode(
            token,
            key.public,
            algorithms=[algorithm],
            issuer=rules.issuer,
            audience=rules.audience,
            leeway=rules.leeway,
            options={"require": ["exp"], "verify_aud": rules.audience is not None},
        )
    except jwt.InvalidSignatureError:
        return None
    except jwt.ExpiredSignatureError:
        raise ExpiredToken("The token has expired; get a new one.") from None
    except jwt.ImmatureSignatureError:
        raise TokenError("The token is not valid yet; check the issuer's clock.") from None
    except jwt.MissingRequiredClaimError as error:
        raise TokenError(f"The token has no {error.claim} claim.") from None
    except jwt.InvalidIssuerError:
        raise OtherIssuer("The token's iss is not the expected issuer.") from None
    except jwt.InvalidAudienceError:
        raise TokenError("The token's aud does not name this gateway.") from None
    except (jwt.PyJWTError, ValueError, TypeError, OverflowError, RecursionError):
        raise TokenError("The token is malformed.") from None


def read_claims(payload: dict[str, Any], rules: Rules) -> Claims:
    """Of a token whose signature, times, issuer and audience have been checked."""
    expires = payload["exp"]
    if type(expires) not in (int, float) or not -math.inf < expires < 2**63:
        raise TokenError("The token's exp must be a number of seconds since the epoch.")
    names = (_claim(payload, name) for name in rules.invoker_claims)
    invoker = next((name for name in names if name is not None), None)
    scopes = [text for name in rules.scope_claims if (text := _words(_claim(payload, name))) is not None]
    if not scopes:
        # OpenCAPIF signs its onboarding tokens, which any registered user can get, with the same key.
        raise NoScope(f"The token has no {' or '.join(rules.scope_claims)} claim.")
    if not is_invoker_id(invoker):
        raise TokenError(f"The token names no usable invoker in {' or '.join(rules.invoker_claims)}.")
    scope = " ".join(scopes)
    certificate = payload.get("client_certificate")
    obtained_with = certificate if isinstance(certificate, str) else None
    return Claims(str(invoker), scope, float(expires), _confirmation(payload), obtained_with)


def _claim(payload: dict[str, Any], name: str) -> Any:
    """A name with dots, unless a claim has just that name, leads into objects: `realm_access.roles`."""
    if name in payload:
        return payload[name]
    value: Any = payload
    for step in name.split("."):
        value = value.get(step) if isinstance(value, dict) else None
    return value


def _words(value: Any) -> str | None:
    if isinstance(value, list) and all(isinstance(word, str) for word in value):
        return " ".join(value)
    return value if isinstance(value, str) else None


def _confirmation(payload: dict[str, Any]) -> str | None:
    if "cnf" not in payload:
        return None
    cnf = payload["cnf"]
    # A binding that cannot be checked must not turn the token into a plain bearer token.
    if not isinstance(cnf, dict) or cnf.keys() != {"x5t#S256"} or not isinstance(cnf["x5t#S256"], str):
        raise TokenError("The token's cnf claim must hold x5t#S256 and nothing else.")
    return cnf["x5t#S256"]
