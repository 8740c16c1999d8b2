"""Operator-issued credentials, and the short-lived onboarding tokens that they buy.

Both are random, of 160 bits or more, and never chosen by a person, so one SHA-256 is enough to store
them. A token is opaque: nothing that checks access tokens can mistake it for one.
"""

import hashlib
import hmac
import re
import secrets
import time

from sqlalchemy import Connection, delete, func, insert, select, update

from nefgate.capif.ccf.calls import Answer, Call, Caller, Json
from nefgate.capif.ccf.tables import bans, credentials, enrolments, onboarding_tokens
from nefgate.capif.errors import CcfError

ROLES = ("invoker", "provider")
TOKEN_SECONDS = 900
TOKENS_PER_CREDENTIAL = 100
_USERNAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._@+-]{0,127}")


def digest(secret: str) -> str:
    return hashlib.sha256(secret.encode()).hexdigest()


def issue(db: Connection, username: str, role: str) -> str:
    """The new password. A credential of this name is replaced, and starts free of revocations."""
    if not _USERNAME.fullmatch(username):
        raise CcfError("a user name is a letter or digit, then up to 127 letters, digits and . _ @ + -")
    if role not in ROLES:
        raise CcfError(f"the role must be {' or '.join(ROLES)}")
    password = secrets.token_hex(20)
    remove(db, username)
    db.execute(
        insert(credentials).values(username=username, role=role, digest=digest(password), issued=time.time())
    )
    db.execute(update(bans).where(bans.c.credential == username).values(credential=None))
    return password


def remove(db: Connection, username: str) -> bool:
    """Its onboarding tokens go with it. What it has onboarded stays."""
    return db.execute(delete(credentials).where(credentials.c.username == username)).rowcount > 0


def is_blocked(db: Connection, username: str | None) -> bool:
    """Whether one of its invokers is wholly revoked: onboarding afresh must not undo that."""
    whole = select(bans.c.id).where(bans.c.aef_id.is_(None), bans.c.api_name.is_(None))
    return username is not None and db.scalar(whole.where(bans.c.credential == username)) is not None


def count_enrolments(db: Connection, username: str) -> int:
    return db.scalar(select(func.count()).where(enrolments.c.credential == username)) or 0


def listing(db: Connection) -> list[Json]:
    return [
        {
            "username": row.username,
            "role": row.role,
            "issued": row.issued,
            "enrolled": count_enrolments(db, row.username),
            "status": "blocked" if is_blocked(db, row.username) else "active",
        }
        for row in db.execute(select(credentials).order_by(credentials.c.username)).all()
    ]


def by_password(db: Connection, username: str, password: str) -> Caller | None:
    row = db.execute(select(credentials).where(credentials.c.username == username)).first()
    matches = hmac.compare_digest(digest(password), row.digest if row else "")
    return Caller(role=row.role, credential=username) if row and matches else None


def by_token(db: Connection, token: str) -> Caller | None:
    valid = select(onboarding_tokens).where(onboarding_tokens.c.expires > time.time())
    row = db.execute(valid.where(onboarding_tokens.c.digest == digest(token))).first()
    return Caller(role=row.role, credential=row.credential) if row else None


def new_token(db: Connection, role: str, credential: str | None) -> str:
    now, token, columns = time.time(), secrets.token_hex(32), onboarding_tokens.c
    its_own = select(columns.digest).where(columns.credential == credential)
    surplus = its_own.order_by(columns.expires.desc()).offset(TOKENS_PER_CREDENTIAL - 1)
    db.execute(delete(onboarding_tokens).where((columns.expires < now) | columns.digest.in_(surplus)))
    row = {"digest": digest(token), "role": role, "credential": credential, "expires": now + TOKEN_SECONDS}
    db.execute(insert(onboarding_tokens).values(row))
    return token


def get_auth(call: Call) -> Answer:
    """The first call of OpenCAPIF's clients. It is in no 3GPP specification."""
    document = {
        "message": f"This token onboards {call.caller.role}s for the next {TOKEN_SECONDS} seconds.",
        "access_token": new_token(call.db, call.caller.role, call.caller.credential),
        "ca_root": call.keys.authority.pem,
        "ccf_api_onboarding_url": "api-provider-management/v1/registrations",
        "ccf_publish_url": "published-apis/v1/<apfId>/service-apis",
        "ccf_onboarding_url": "api-invoker-management/v1/onboardedInvokers",
        "ccf_discover_url": "service-apis/v1/allServiceAPIs?api-invoker-id=",
        "ccf_security_url": "capif-security/v1/trustedInvokers/<apiInvokerId>",
    }
    return Answer(200, document)
