"""Who may make a call. A guard returns the caller or refuses, and writes nothing."""

import base64
from collections.abc import Callable

from nefgate.capif.ccf import credentials, parties
from nefgate.capif.ccf.bans import Bans
from nefgate.capif.ccf.calls import INVOKER, Call, Caller
from nefgate.common.problems import Problem

Guard = Callable[[Call], Caller]


def anyone(call: Call) -> Caller:
    return parties.by_certificate(call.db, call.request.fingerprint) or Caller()


def password(call: Call) -> Caller:
    try:
        username, _, secret = base64.b64decode(_authorization(call, "basic")).decode().partition(":")
    except ValueError:
        username = secret = ""
    if not (caller := credentials.by_password(call.db, username, secret)):
        detail = "Send the user name and password that the operator issued, as HTTP Basic credentials."
        challenge = {"www-authenticate": 'Basic realm="CAPIF"'}
        raise Problem(401, "CREDENTIAL_INVALID", detail, headers=challenge)
    return caller


def onboarding_token(role: str) -> Guard:
    def guard(call: Call) -> Caller:
        if not (caller := credentials.by_token(call.db, _authorization(call, "bearer"))):
            detail = "Send a fresh onboarding token from /getauth as a bearer token."
            challenge = {"www-authenticate": 'Bearer realm="CAPIF"'}
            raise Problem(401, "ONBOARDING_TOKEN_INVALID", detail, headers=challenge)
        if caller.role != role:
            raise Problem(403, "WRONG_ROLE", f"This credential is for {caller.role}s, not for {role}s.")
        if credentials.is_blocked(call.db, caller.credential):
            detail = "An invoker of this credential has been revoked. Ask the operator for a new credential."
            raise Problem(403, "CREDENTIAL_BLOCKED", detail)
        return caller

    return guard


def certificate(*roles: str, even_if_revoked: bool = False) -> Guard:
    """A party in one of these roles, and the very one that the path names.

    `{party}` and `{enrolment}` must be the caller's. So must `{invoker}`, if the caller is one.
    """

    def guard(call: Call) -> Caller:
        if not call.request.fingerprint:
            detail = (
                "Present the client certificate that the CAPIF core issued at onboarding or registration."
            )
            raise Problem(401, "CERTIFICATE_REQUIRED", detail)
        if not (caller := parties.by_certificate(call.db, call.request.fingerprint)):
            detail = "This certificate has been replaced, or its holder is no longer enrolled."
            raise Problem(401, "CERTIFICATE_UNKNOWN", detail)
        if caller.role not in roles:
            detail = f"This call takes the certificate of an {' or '.join(roles)}, not of an {caller.role}."
            raise Problem(403, "WRONG_ROLE", detail)
        require_self(caller, call.request.params.get("party", caller.id))
        if call.request.params.get("enrolment", caller.enrolment) != caller.enrolment:
            raise Problem(403, "WRONG_PARTY", "This certificate belongs to another registration.")
        if caller.role == INVOKER:
            require_self(caller, call.request.params.get("invoker", caller.id))
            if not even_if_revoked and Bans(call.db, caller.id).whole:
                raise Problem(403, "INVOKER_REVOKED", "The operator has revoked this invoker.")
        return caller

    return guard


def require_self(caller: Caller, named: str) -> None:
    if named != caller.id:
        raise Problem(403, "WRONG_PARTY", f"This certificate is that of {caller.id}; the call names another.")


def _authorization(call: Call, scheme: str) -> str:
    given, _, value = call.request.headers.get("authorization", "").partition(" ")
    return value.strip() if given.lower() == scheme else ""
