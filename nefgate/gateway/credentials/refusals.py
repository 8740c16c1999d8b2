"""The answers to a credential that is missing, false or too narrow (RFC 6750)."""

from nefgate.capif.tokens import ExpiredToken, NoScope, TokenError
from nefgate.common.problems import Problem

CHALLENGE = {"www-authenticate": 'Bearer realm="nefgate"'}
INVALID_TOKEN = {"www-authenticate": 'Bearer realm="nefgate", error="invalid_token"'}
_NARROW = {"www-authenticate": 'Bearer realm="nefgate", error="insufficient_scope"'}


def missing() -> Problem:
    detail = "Send an access token in the Authorization header, after the word Bearer."
    return Problem(401, "CREDENTIAL_MISSING", detail, headers=CHALLENGE)


def bad_token(error: TokenError, aef_id: str) -> Problem:
    if isinstance(error, NoScope):
        detail = f"{error} Get an access token that grants an API of the AEF {aef_id}."
        return Problem(403, "INSUFFICIENT_SCOPE", detail, headers=_NARROW)
    if isinstance(error, ExpiredToken):
        return Problem(401, "TOKEN_EXPIRED", str(error), headers=INVALID_TOKEN)
    return Problem(401, "TOKEN_INVALID", str(error), headers=INVALID_TOKEN)


def wrong_certificate() -> Problem:
    detail = "The token is bound to a client certificate. Connect with that certificate."
    return Problem(401, "TOKEN_CERTIFICATE_MISMATCH", detail, headers=INVALID_TOKEN)


def bad_certificate() -> Problem:
    detail = "The client certificate has expired or names no invoker. Renew it, or send an access token."
    return Problem(401, "CERTIFICATE_INVALID", detail, headers=CHALLENGE)


def out_of_scope(aef_id: str, api: str | None = None) -> Problem:
    if api is None:
        detail = (
            f"The token's scope names no API of the AEF {aef_id}. Ask for 3gpp#{aef_id}: and an API's name."
        )
    else:
        detail = f"The token's scope does not cover this call. Ask for the scope 3gpp#{aef_id}:{api}."
    return Problem(403, "INSUFFICIENT_SCOPE", detail, headers=_NARROW)


def not_introspected() -> Problem:
    detail = "The gateway cannot ask the token's issuer whether it is valid. Try again shortly."
    return Problem(503, "ISSUER_UNAVAILABLE", detail, headers={"retry-after": "2"})


def too_many_lookups(seconds: int) -> Problem:
    detail = "So many false tokens have come that the issuer is not asked about new ones. Try again shortly."
    return Problem(503, "ISSUER_UNAVAILABLE", detail, headers={"retry-after": str(seconds)})


def no_keys() -> Problem:
    detail = "The gateway cannot get the keys that verify tokens. Try again shortly."
    return Problem(503, "ISSUER_UNAVAILABLE", detail, headers={"retry-after": "5"})
