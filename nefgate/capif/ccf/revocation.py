"""Taking an invoker's authorization away, by the operator or by an AEF. Only the operator gives it back."""

from collections.abc import Sequence

from sqlalchemy import Connection, delete, insert, select

from nefgate.capif.ccf import contexts, destinations, events, outbox
from nefgate.capif.ccf.bans import Bans
from nefgate.capif.ccf.bodies import Revocation
from nefgate.capif.ccf.calls import Answer, Call, Json
from nefgate.capif.ccf.contexts import Grant
from nefgate.capif.ccf.errors import invalid_member
from nefgate.capif.ccf.guards import require_self
from nefgate.capif.ccf.settings import CcfSettings
from nefgate.capif.ccf.tables import bans, enrolments, exposures
from nefgate.capif.interfaces import api_roots
from nefgate.common.problems import Problem


def revoke(
    db: Connection,
    settings: CcfSettings,
    invoker_id: str,
    *,
    aef_id: str | None = None,
    api_names: Sequence[str] = (),
    cause: str = "UNEXPECTED_REASON",
    keep_credential: bool = False,
) -> list[Grant]:
    """Revoke these APIs (default: all) at this AEF (default: all). Returns the grants that ended."""
    invokers = select(enrolments).where(enrolments.c.role == "invoker")
    if not (invoker := db.execute(invokers.where(enrolments.c.id == invoker_id)).first()):
        raise Problem(404, "INVOKER_NOT_FOUND", "No invoker with that id is onboarded.")
    credential = None if keep_credential else invoker.credential
    for name in list(api_names) or (None,):
        ban = {"invoker_id": invoker_id, "aef_id": aef_id, "api_name": name}
        db.execute(delete(bans).filter_by(**ban))
        db.execute(insert(bans).values(**ban, credential=credential))
    banned = Bans(db, invoker_id)
    ended = [
        grant for grant in contexts.granted(db, invoker_id) if banned.cover(grant.aef_id, grant.api_name)
    ]
    for group in contexts.by_aef(ended):
        events.announce(db, contexts.event_about("API_INVOKER_AUTHORIZATION_REVOKED", invoker_id, group))
        api_ids = [grant.api_id for grant in group]
        notice = {"apiInvokerId": invoker_id, "aefId": group[0].aef_id, "apiIds": api_ids, "cause": cause}
        if aef_id is None:
            _tell_aef(db, notice)
        url = contexts.destination(db, invoker_id)
        if url and destinations.under(url, settings.invoker_callbacks):
            outbox.add(db, invoker_id, url, notice)
    contexts.withdraw(db, invoker_id, ended)
    return ended


def restore(db: Connection, invoker_id: str) -> bool:
    """Lift an invoker's revocations. It then has to make its security context again."""
    outbox.recall_revocations(db, invoker_id)
    return db.execute(delete(bans).where(bans.c.invoker_id == invoker_id)).rowcount > 0


def revoke_context(call: Call) -> Answer:
    revoke(call.db, call.settings, call.request.params["invoker"], aef_id=call.caller.id)
    return Answer(204)


def revoke_apis(call: Call) -> Answer:
    body, aef_id = call.read(Revocation), call.caller.id
    require_self(call.caller, body.aef_id or aef_id)
    if body.api_invoker_id != call.request.params["invoker"]:
        raise invalid_member("/apiInvokerId", "differs from the invoker in the path")
    names = {row.api_id: row.api_name for row in call.db.execute(select(exposures).filter_by(aef_id=aef_id))}
    for index, api_id in enumerate(body.api_ids):
        if api_id not in names:
            raise invalid_member(f"/apiIds/{index}", "not an API of this AEF")
    revoked = [names[api_id] for api_id in body.api_ids]
    revoke(call.db, call.settings, body.api_invoker_id, aef_id=aef_id, api_names=revoked, cause=body.cause)
    return Answer(204)


def published_names(db: Connection) -> list[str]:
    return sorted(db.scalars(select(exposures.c.api_name).distinct()))


def _tell_aef(db: Connection, notice: Json) -> None:
    """CAPIF publishes no address for the AEF_Security_API, so it is sought beside the revoked APIs."""
    here = select(exposures.c.profiles).where(exposures.c.aef_id == notice["aefId"])
    published = db.scalars(here.where(exposures.c.api_id.in_(notice["apiIds"])))
    for root in {root for profiles in published for profile in profiles for root in api_roots(profile)}:
        url = f"{root}/aef-security/v1/revoke-authorization"
        outbox.add(db, notice["aefId"], url, {"revokeInfo": notice, "supportedFeatures": "0"})
