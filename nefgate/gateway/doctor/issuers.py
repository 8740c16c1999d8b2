"""The issuers of tokens."""

from nefgate.capif.tokens import TokenError
from nefgate.common.problems import Problem
from nefgate.gateway.aef.health import Finding
from nefgate.gateway.credentials.introspection import Introspector
from nefgate.gateway.credentials.issuers import FetchError, Issuer, RemoteIssuer
from nefgate.gateway.credentials.jwks import NoJwks
from nefgate.gateway.credentials.settings import IssuerSettings
from nefgate.gateway.doctor.connections import unanswered


async def examine_issuer(issuer: Issuer, section: str) -> list[Finding]:
    subject, keys = f"Issuer {issuer.name}", issuer.keys
    if isinstance(issuer, RemoteIssuer):
        if not (issuer.settings.jwks_url or isinstance(issuer.settings, IssuerSettings)):
            return []  # the CAPIF core's keys are part of its own diagnosis
        try:
            keys = await issuer.fetch()
        except NoJwks as error:
            remedy = f"set `{section}.jwks_url` to the `jwks_uri` in the issuer's OpenID configuration"
            return [Finding(subject, False, str(error), remedy)]
        except FetchError as error:
            return [_failure(subject, error, section)]
    allowed = issuer.rules.algorithms
    usable = [key for key in keys if not allowed or set(allowed).intersection(key.algorithms)]
    if not usable:
        remedy = f"publish an RSA, EC or EdDSA signing key there that `{section}.algorithms` allows"
        return [Finding(subject, False, "it offers no usable signing key", remedy)]
    return [Finding(subject, True, f"{len(usable)} signing key(s)")]


async def examine_introspection(introspector: Introspector) -> list[Finding]:
    subject = f"Introspection at {introspector.name}"
    token = f"{introspector.settings.token_prefix}nefgate-doctor"
    try:
        await introspector.claims(token, token.encode(), "127.0.0.1")
    except TokenError:
        return [Finding(subject, True, "it lets us ask, and refuses a made-up token")]
    except Problem:
        return [_failure(subject, FetchError(introspector.status()["error"]), "issuers")]
    return [Finding(subject, False, "it accepts a made-up token", "mend the issuer before you start")]


def _failure(subject: str, error: FetchError, section: str) -> Finding:
    reason = str(error)
    if reason.startswith("the answer") or "metadata" in reason:
        return Finding(
            subject, False, reason, f"check this entry of `{section}`, and look in the issuer's log"
        )
    return unanswered(subject, "it", reason, section)
