"""CAPIF_API_Invoker_Management_API: onboarding, update and offboarding."""

import time

from sqlalchemy import Connection, delete, insert, select, update

from nefgate.capif.ccf import contexts, credentials, events
from nefgate.capif.ccf.bans import Bans, forget, inherit
from nefgate.capif.ccf.bodies import CertificateUse, InvokerDetails
from nefgate.capif.ccf.calls import INVOKER, Answer, Call, Caller, Json, new_id
from nefgate.capif.ccf.parties import certify, note_use_at_aef
from nefgate.capif.ccf.tables import enrolments
from nefgate.common.problems import Problem


def onboard(call: Call) -> Answer:
    details, credential = call.read(InvokerDetails), call.caller.credential
    most = call.settings.invokers_per_credential
    if credential and credentials.count_enrolments(call.db, credential) >= most:
        raise Problem(403, "LIMIT_REACHED", f"This credential has its {most} invokers. Offboard one first.")
    invoker_id = new_id(INVOKER)
    row = {"id": invoker_id, "role": "invoker", "credential": credential}
    call.db.execute(insert(enrolments).values(**row, enrolled=time.time(), details={}))
    if credential:
        inherit(call.db, invoker_id, credential)
    document = _save(call, invoker_id, details, {})
    _announce(call.db, "API_INVOKER_ONBOARDED", invoker_id)
    return call.created(document, invoker_id)


def update_invoker(call: Call) -> Answer:
    """A new certificate request renews the certificate."""
    invoker_id = call.caller.id
    stored = call.db.execute(select(enrolments.c.details).where(enrolments.c.id == invoker_id)).scalar_one()
    details, before = call.read(InvokerDetails, patching=stored), stored["onboardingInformation"]
    document = _save(
        call, invoker_id, details, {before["apiInvokerPublicKey"]: before["apiInvokerCertificate"]}
    )
    _announce(call.db, "API_INVOKER_UPDATED", invoker_id)
    return Answer(200, document)


def certificate_used(call: Call) -> Answer:
    """An extension: an AEF has seen an invoker's new certificate in use, which completes the renewal."""
    invoker_id = call.request.params["invoker"]
    if invoker_id.startswith(INVOKER):
        note_use_at_aef(call.db, invoker_id, call.read(CertificateUse).thumbprint)
    return Answer(204)


def offboard(call: Call) -> Answer:
    invoker_id = call.caller.id
    _announce(call.db, "API_INVOKER_OFFBOARDED", invoker_id)
    contexts.withdraw(call.db, invoker_id, contexts.granted(call.db, invoker_id))
    call.db.execute(delete(enrolments).where(enrolments.c.id == invoker_id))
    forget(call.db, invoker_id)
    return Answer(204)


def listing(db: Connection) -> list[Json]:
    found = []
    onboarded = select(enrolments).where(enrolments.c.role == "invoker").order_by(enrolments.c.enrolled)
    for row in db.execute(onboarded).all():
        bans = Bans(db, row.id)
        found.append(
            {
                "id": row.id,
                "credential": row.credential,
                "onboarded": row.enrolled,
                "status": "revoked" if bans.whole else "partly revoked" if bans.entries else "active",
                "apis": sorted({grant.api_name for grant in contexts.granted(db, row.id)}),
                "information": row.details.get("apiInvokerInformation"),
            }
        )
    return found


def credential_and_others(db: Connection, invoker_id: str) -> tuple[str | None, int]:
    """The credential that onboarded it, and how many other invokers that has."""
    credential = db.scalar(select(enrolments.c.credential).where(enrolments.c.id == invoker_id))
    return credential, credentials.count_enrolments(db, credential) - 1 if credential else 0


def _save(call: Call, invoker_id: str, details: InvokerDetails, issued: dict[str, str]) -> Json:
    request = details.onboarding_information.api_invoker_public_key
    party = Caller(invoker_id, INVOKER, invoker_id)
    certificate = certify(call, party, request, "/onboardingInformation/apiInvokerPublicKey", issued)
    document = {**details.document(), "apiInvokerId": invoker_id, "supportedFeatures": "0"}
    document["onboardingInformation"]["apiInvokerCertificate"] = certificate
    call.db.execute(update(enrolments).where(enrolments.c.id == invoker_id).values(details=document))
    return document


def _announce(db: Connection, name: str, invoker_id: str) -> None:
    events.announce(db, events.Event(name, {"apiInvokerIds": [invoker_id]}, invoker_id=invoker_id))
