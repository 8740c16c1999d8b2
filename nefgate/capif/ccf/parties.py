"""Who holds which certificate.

A renewed certificate takes over when it is first used. Until then the old one works, so a party
that never received the reply, or died before saving it, can ask again. AEFs are told of an invoker's
newest certificate at once, because the old key may have leaked.
"""

from collections.abc import Mapping

from sqlalchemy import Connection, insert, select, update

from nefgate.capif.ccf.calls import Call, Caller, Json
from nefgate.capif.ccf.errors import invalid_member
from nefgate.capif.ccf.keys import base64url
from nefgate.capif.ccf.tables import enrolments, parties
from nefgate.capif.certificates import CertificateError, fingerprint, is_ageing, load_certificate


def by_certificate(db: Connection, presented: str | None) -> Caller | None:
    if presented is None:
        return None
    holders = select(parties.c.id, parties.c.role, parties.c.enrolment, enrolments.c.credential)
    row = db.execute(holders.join(enrolments).where(parties.c.fingerprint == presented)).first()
    return Caller(*row) if row else None


def awaiting(db: Connection, presented: str) -> bool:
    """Whether this certificate is a renewal that has not been used before."""
    return db.scalar(select(parties.c.id).where(parties.c.next_fingerprint == presented)) is not None


def complete_renewal(db: Connection, presented: str) -> None:
    """For its holder alone: a provider's other certificates may have come in a reply that was lost."""
    renewed = update(parties).where(parties.c.next_fingerprint == presented)
    db.execute(renewed.values(fingerprint=presented, next_fingerprint=None))


def newest_certificate(db: Connection, party: str) -> Json:
    """As an AEF is told it. `renewing` says that the one before it is still accepted here."""
    row = db.execute(select(parties).where(parties.c.id == party)).one()
    newest = row.next_fingerprint or row.fingerprint
    return {"thumbprint": as_thumbprint(newest), "renewing": row.next_fingerprint is not None}


def note_use_at_aef(db: Connection, party: str, thumbprint: str) -> None:
    pending = db.scalar(select(parties.c.next_fingerprint).where(parties.c.id == party))
    if pending and as_thumbprint(pending) == thumbprint:
        complete_renewal(db, pending)


def as_thumbprint(hex_fingerprint: str) -> str:
    """The `x5t#S256` of RFC 8705."""
    return base64url(bytes.fromhex(hex_fingerprint))


def certify(call: Call, party: Caller, csr: str, pointer: str, issued_for: Mapping[str, str]) -> str:
    """A certificate for a new party, or a renewal for one that exists. `pointer` locates the CSR.

    `issued_for` maps the party's last request to its certificate, which stays until it nears its end.
    """
    if csr in issued_for and not is_ageing(load_certificate(issued_for[csr])):
        return issued_for[csr]
    try:
        certificate = call.keys.authority.sign(csr, party.id, call.settings.certificate_days)
    except CertificateError as error:
        raise invalid_member(pointer, str(error)) from None
    issued = fingerprint(certificate)
    renewal = update(parties).where(parties.c.id == party.id).values(next_fingerprint=issued)
    if not call.db.execute(renewal).rowcount:
        row = {"id": party.id, "role": party.role, "enrolment": party.enrolment, "fingerprint": issued}
        call.db.execute(insert(parties).values(row))
    return certificate


def functions_of(db: Connection, provider: str, role: str) -> set[str]:
    return set(
        db.scalars(select(parties.c.id).where(parties.c.enrolment == provider, parties.c.role == role))
    )
