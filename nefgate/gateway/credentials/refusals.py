"""The answers to a credential that is missing, false or too narrow (RFC 6750)."""

from nefgate.capif.tokens import ExpiredToken, NoScope, TokenError
from nefgate.common.problems import Problem

CHALLENGE = {"www-authenticate": 'Bearer realm="nefgate"'}
INVALID_TOKEN = {"www-authenticate": 'Bearer realm="nefgate", error="invalid_token"'}
_NARROW = {"www-authenticate": 'Bearer realm="nefgate", error="insufficient_scope"'}


def missing() -> Problem:
    detail = "Send an access token in the header Authorization: Bearer <token>."
    return Problem(401, "CREDENTIAL_MISSING", detail, headers=CHALLENGE)


def bad_token(error: TokenError) -> Problem:
    if isinstance(error, NoScope):
        return out_of_scope()
    if isinstance(error, ExpiredToken):
        return Problem(401, "TOKEN_EXPIRED", str(error), headers=INVALID_TOKEN)
    return Problem(401, "TOKEN_INVALID", str(error), headers=INVALID_TOKEN)


def wrong_certificate() -> Problem:
    detail = "The token is bound to a client certificate. Connect with that certificate."
    return Problem(401, "TOKEN_CERTIFICATE_MISMATCH", detail, headers=INVALID_TOKEN)


def bad_certificate() -> Problem:
    detail = "The client certificate has expired or names no invoker. Renew it, or send an access token."
    return Problem(401, "CERTIFICATE_INVALID", detail, headers=CHALLENGE)


def out_of_scope(aef_id: str = "<aefId>", api: str = "<apiName>") -> Problem:
    detail = f"The token's scope does not cover this call. Ask for the scope 3gpp#{aef_id}:{api}."
    return Problem(403, "INSUFFICIENT_SCOPE", detail, headers=_NARROW)


def no_keys() -> Problem:
    detail = "The gateway cannot get the keys that verify tokens. Try again shortly."
    return Problem(503, "ISSUER_UNAVAILABLE", detail, headers={"retry-after": "5"})
