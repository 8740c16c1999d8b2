"""What makes an issuer's answer about a token (RFC 7662) as good as a signed token."""

import time
from typing import Any

from nefgate.capif.tokens import Claims, ExpiredToken, Rules, TokenError, read_claims

# Issuers call a refresh token active too. Each says what kind it is in a member of its own choosing.
_KIND_MEMBERS = ("token_type", "token_use", "typ")
_OTHER_KINDS = frozenset({"refresh_token", "refresh", "offline", "id_token", "id", "dpop"})


def introspected_claims(answer: dict[str, Any], rules: Rules, until: float) -> Claims:
    """The answer is believed up to the time `until`, at most."""
    if answer.get("active") is not True:
        raise TokenError("The issuer says that the token is not active: unknown, expired or revoked.")
    if any(str(answer.get(member)).lower() in _OTHER_KINDS for member in _KIND_MEMBERS):
        raise TokenError("The token is not a bearer access token.")
    now = time.time()
    expires, not_before = _time(answer, "exp", until), _time(answer, "nbf", now)
    if expires <= now:
        raise ExpiredToken("The token has expired; get a new one.")
    if not_before > now + rules.leeway:
        raise TokenError("The token is not valid yet; check the issuer's clock.")
    if rules.issuer is not None and answer.get("iss", rules.issuer) != rules.issuer:
        raise TokenError("The token's iss is not the expected issuer.")
    audiences = audience if isinstance(audience := answer.get("aud"), list) else [audience]
    if rules.audience is not None and rules.audience not in audiences:
        raise TokenError("The token's aud does not name this gateway.")
    # The issuer's own name would stand for every one of its clients.
    return read_claims(answer | {"exp": min(expires, until), "iss": None}, rules)


def _time(answer: dict[str, Any], name: str, default: float) -> float:
    if (value := answer.get(name)) is None:
        return default
    if type(value) not in (int, float):
        raise TokenError(f"The token's {name} must be a number of seconds since the epoch.")
    return float(value)
