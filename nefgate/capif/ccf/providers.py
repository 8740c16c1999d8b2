"""CAPIF_API_Provider_Management_API: registration, renewal and deregistration."""

import time

from sqlalchemy import delete, insert, select, update

from nefgate.capif.ccf import credentials, publishing
from nefgate.capif.ccf.bodies import ProviderDetails
from nefgate.capif.ccf.calls import Answer, Call, Caller, Json, new_id
from nefgate.capif.ccf.errors import invalid_member
from nefgate.capif.ccf.parties import certify
from nefgate.capif.ccf.tables import enrolments, parties
from nefgate.common.problems import Problem

PROVIDERS_PER_CREDENTIAL = 100


def register(call: Call) -> Answer:
    details, credential = call.read(ProviderDetails), call.caller.credential
    secret = credentials.digest(details.reg_sec)
    if earlier := call.db.execute(select(enrolments).where(enrolments.c.secret_digest == secret)).first():
        # The same request again comes from a provider that never got the reply.
        if earlier.credential == credential and _requests(earlier.details) == _requests(details.document()):
            return call.created({**earlier.details, "regSec": details.reg_sec}, earlier.id)
        raise Problem(403, "ALREADY_REGISTERED", "A provider has already registered with this regSec.")
    if credential and credentials.count_enrolments(call.db, credential) >= PROVIDERS_PER_CREDENTIAL:
        raise Problem(
            403, "LIMIT_REACHED", f"A credential registers at most {PROVIDERS_PER_CREDENTIAL} providers."
        )
    provider = new_id()
    row = {"id": provider, "role": "provider", "credential": credential, "secret_digest": secret}
    call.db.execute(insert(enrolments).values(**row, enrolled=time.time(), details={}))
    for function in details.api_prov_funcs:
        function.api_prov_func_id = None
    return call.created(_save(call, provider, details, {}), provider)


def renew(call: Call) -> Answer:
    """A function with a new request is renewed, one without an id is added, one left out is removed."""
    provider = call.caller.enrolment
    stored = call.db.execute(select(enrolments.c.details).where(enrolments.c.id == provider)).scalar_one()
    details = call.read(ProviderDetails, patching=stored)
    before = {function["apiProvFuncId"]: function for function in stored["apiProvFuncs"]}
    kept = {function.api_prov_func_id for function in details.api_prov_funcs}
    if call.caller.id not in kept:
        raise invalid_member("/apiProvFuncs", "keep the AMF that makes this call, with its apiProvFuncId")
    publishing.retire(call.db, provider, before.keys() - kept)
    call.db.execute(delete(parties).where(parties.c.id.in_(before.keys() - kept)))
    return Answer(200, _save(call, provider, details, before))


def deregister(call: Call) -> Answer:
    provider = call.caller.enrolment
    functions = set(call.db.scalars(select(parties.c.id).where(parties.c.enrolment == provider)))
    publishing.retire(call.db, provider, functions)
    call.db.execute(delete(enrolments).where(enrolments.c.id == provider))
    return Answer(204)


def _requests(document: Json) -> list[str]:
    return [function["regInfo"]["apiProvPubKey"] for function in document["apiProvFuncs"]]


def _save(call: Call, provider: str, details: ProviderDetails, before: dict[str, Json]) -> Json:
    if all(function.api_prov_func_role != "AMF" for function in details.api_prov_funcs):
        raise invalid_member("/apiProvFuncs", "include an AMF: only it can renew or end the registration")
    document = {**details.document(), "apiProvDomId": provider, "suppFeat": "0"}
    for index, function in enumerate(document["apiProvFuncs"]):
        pointer, role = f"/apiProvFuncs/{index}", function["apiProvFuncRole"]
        given = function.get("apiProvFuncId")
        earlier = before.pop(given, {})
        if given and earlier.get("apiProvFuncRole") != role:
            raise invalid_member(f"{pointer}/apiProvFuncId", f"not an {role} of this provider, or repeated")
        party = Caller(given or new_id(role), role, provider)
        function["apiProvFuncId"], info = party.id, function["regInfo"]
        issued = {earlier["regInfo"]["apiProvPubKey"]: earlier["regInfo"]["apiProvCert"]} if earlier else {}
        pointer += "/regInfo/apiProvPubKey"
        info["apiProvCert"] = certify(call, party, info["apiProvPubKey"], pointer, issued)
    # regSec is often an onboarding token, so only its digest is kept.
    stored = {**document, "regSec": ""}
    call.db.execute(update(enrolments).where(enrolments.c.id == provider).values(details=stored))
    return document
