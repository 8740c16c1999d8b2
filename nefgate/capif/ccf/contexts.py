"""Security contexts (CAPIF_Security_API), and the access control policies that follow from them."""

from collections.abc import Iterable
from typing import NamedTuple

from sqlalchemy import Connection, delete, insert, select

from nefgate.capif.ccf import events
from nefgate.capif.ccf.bans import Bans
from nefgate.capif.ccf.bodies import SecurityContext, SecurityInformation, agreed_features
from nefgate.capif.ccf.calls import Answer, Call, Json
from nefgate.capif.ccf.errors import invalid_member
from nefgate.capif.ccf.guards import require_self
from nefgate.capif.ccf.parties import newest_certificate
from nefgate.capif.ccf.settings import CcfSettings
from nefgate.capif.ccf.tables import contexts, exposures, grants, parties
from nefgate.capif.interfaces import offered_methods
from nefgate.common.problems import Problem

METHODS = ("OAUTH", "PKI")
"""In the order of choice. OpenCAPIF's SDK offers every published method, but can only use tokens."""

_ADDRESS = ("fqdn", "ipv4Addr", "ipv6Addr", "port")
_SECURITY_INFO_PER_API = 0x4


class Grant(NamedTuple):
    api_id: str
    aef_id: str
    api_name: str
    provider: str
    method: str


class _Exposure(NamedTuple):
    api_id: str
    aef_id: str
    api_name: str
    provider: str
    profiles: list[Json]


_EXPOSURES = select(exposures.c.api_id, exposures.c.aef_id, exposures.c.api_name, parties.c.enrolment).join(
    parties, parties.c.id == exposures.c.aef_id
)


def granted(db: Connection, invoker_id: str) -> list[Grant]:
    same = (grants.c.api_id == exposures.c.api_id) & (grants.c.aef_id == exposures.c.aef_id)
    query = _EXPOSURES.add_columns(grants.c.method).join(grants, same).order_by(exposures.c.api_name)
    return [Grant(*row) for row in db.execute(query.where(grants.c.invoker_id == invoker_id))]


def destination(db: Connection, invoker_id: str) -> str | None:
    """Where the invoker wants security notifications; None if it has no context."""
    return db.scalar(select(contexts.c.destination).where(contexts.c.invoker_id == invoker_id))


def by_aef(some: Iterable[Grant]) -> list[list[Grant]]:
    groups: dict[str, list[Grant]] = {}
    for grant in some:
        groups.setdefault(grant.aef_id, []).append(grant)
    return list(groups.values())


def event_about(name: str, invoker_id: str, group: list[Grant], detail: Json | None = None) -> events.Event:
    """An event for the one AEF that these grants are at."""
    api_ids = [grant.api_id for grant in group]
    detail = detail or {"apiInvokerIds": [invoker_id], "apiIds": api_ids}
    return events.Event(name, detail, group[0].provider, invoker_id, api_ids, [group[0].aef_id])


def withdraw(db: Connection, invoker_id: str, some: Iterable[Grant]) -> None:
    for group in by_aef(some):
        here = delete(grants).where(grants.c.invoker_id == invoker_id, grants.c.aef_id == group[0].aef_id)
        db.execute(here.where(grants.c.api_id.in_([grant.api_id for grant in group])))
        events.announce(db, event_about("ACCESS_CONTROL_POLICY_UNAVAILABLE", invoker_id, group))


def create_context(call: Call) -> Answer:
    return call.created(_negotiate(call))


def update_context(call: Call) -> Answer:
    if destination(call.db, call.caller.id) is None:
        raise Problem(404, "CONTEXT_NOT_FOUND", "This invoker has no security context yet. PUT one.")
    return Answer(200, _negotiate(call))


def read_context(call: Call) -> Answer:
    """An AEF sees its own entries alone."""
    invoker_id = call.request.params["invoker"]
    with_authentication = call.request.query.get("authenticationInfo", "").lower() == "true"
    entries = []
    for grant in granted(call.db, invoker_id):
        if grant.aef_id == call.caller.id:
            entries.append(_entry(grant.aef_id, grant.api_id, [grant.method], grant.method))
            if with_authentication and grant.method == "PKI":
                entries[-1]["authenticationInfo"] = call.keys.authority.pem
    if not entries:
        # An AEF may release an invoker's resources on this cause, so it means offboarded and nothing else.
        if not call.db.scalar(select(parties.c.id).where(parties.c.id == invoker_id)):
            raise Problem(404, "INVOKER_NOT_FOUND", "No invoker with that id is onboarded.")
        raise Problem(404, "CONTEXT_NOT_FOUND", "That invoker has no security context for this AEF.")
    document = _document(entries, destination(call.db, invoker_id))
    # An extension: TS 29.222 gives an AEF no way to learn that a certificate was replaced.
    return Answer(200, document | {"invokerCertificate": newest_certificate(call.db, invoker_id)})


def read_policy(call: Call) -> Answer:
    require_self(call.caller, call.required("aef-id"))
    api_id, aef_id = call.request.params["api"], call.caller.id
    if not call.db.execute(
        _EXPOSURES.where(exposures.c.api_id == api_id, exposures.c.aef_id == aef_id)
    ).first():
        raise Problem(404, "API_NOT_FOUND", "This AEF exposes no API with that id.")
    allowed = select(grants.c.invoker_id).where(grants.c.api_id == api_id, grants.c.aef_id == aef_id)
    if only := call.request.query.get("api-invoker-id"):
        allowed = allowed.where(grants.c.invoker_id == only)
    policies = [_policy(call.settings, invoker_id) for invoker_id in call.db.scalars(allowed)]
    return Answer(200, {"apiInvokerPolicies": policies})


def _negotiate(call: Call) -> Json:
    """Replace the caller's context. An entry with no method in common comes back without a choice."""
    body, db, invoker_id = call.read(SecurityContext), call.db, call.caller.id
    published = [_Exposure(*row) for row in db.execute(_EXPOSURES.add_columns(exposures.c.profiles))]
    bans = Bans(db, invoker_id)
    entries: dict[tuple[str, str], Json] = {}
    chosen: dict[tuple[str, str], Grant] = {}
    for index, requested in enumerate(body.security_info):
        for exposure in _matching(requested, f"/securityInfo/{index}", published, bans):
            common = offered_methods(exposure.profiles).intersection(requested.pref_security_methods)
            method = next((method for method in METHODS if method in common), None)
            key = (exposure.aef_id, exposure.api_id)
            if key not in chosen:
                entries[key] = _entry(*key, requested.pref_security_methods, method)
                if method:
                    chosen[key] = Grant(*exposure[:4], method)
    if not chosen:
        reason = f"no preferred method is both published for its API and one of {', '.join(METHODS)}"
        raise invalid_member("/securityInfo", reason)
    _replace(call, list(chosen.values()), body.notification_destination)
    return _document(list(entries.values()), body.notification_destination, body.supported_features)


def _matching(
    requested: SecurityInformation, pointer: str, published: list[_Exposure], bans: Bans
) -> list[_Exposure]:
    """Without an apiId, an entry stands for every API at its AEF or interface."""
    matches = [found for found in published if requested.api_id in (None, found.api_id)]
    if requested.interface_details is None:
        matches = [found for found in matches if found.aef_id == requested.aef_id]
    else:
        wanted = requested.interface_details.document()
        matches = [found for found in matches if _has_interface(found, wanted)]
    if not matches:
        raise invalid_member(pointer, "no such API is published there; discover again")
    if not (allowed := [found for found in matches if not bans.cover(found.aef_id, found.api_name)]):
        detail = f"The authorization for {matches[0].api_name} has been revoked."
        raise Problem(403, "AUTHORIZATION_REVOKED", detail, invalid=[(pointer, "revoked")])
    return allowed


def _has_interface(exposure: _Exposure, wanted: Json) -> bool:
    members = (*_ADDRESS, "apiPrefix") if "apiPrefix" in wanted else _ADDRESS
    return any(
        all(interface.get(member) == wanted.get(member) for member in members)
        for profile in exposure.profiles
        for interface in profile.get("interfaceDescriptions", ())
    )


def _replace(call: Call, wanted: list[Grant], notify: str) -> None:
    db, invoker_id = call.db, call.caller.id
    before = set(granted(db, invoker_id))
    withdraw(db, invoker_id, before.difference(wanted))
    db.execute(delete(contexts).where(contexts.c.invoker_id == invoker_id))
    db.execute(insert(contexts).values(invoker_id=invoker_id, destination=notify))
    rows = [{"api_id": grant.api_id, "aef_id": grant.aef_id, "method": grant.method} for grant in wanted]
    db.execute(insert(grants).values(invoker_id=invoker_id), rows)
    policies = [_policy(call.settings, invoker_id)]
    updates = [
        event_about(
            "ACCESS_CONTROL_POLICY_UPDATE",
            invoker_id,
            [grant],
            {"accCtrlPolList": {"apiId": grant.api_id, "apiInvokerPolicies": policies}},
        )
        for grant in wanted
        if grant not in before
    ]
    events.announce(db, *updates)


def _entry(aef_id: str, api_id: str, preferred: list[str], method: str | None) -> Json:
    entry = {"aefId": aef_id, "apiId": api_id, "prefSecurityMethods": preferred}
    return {**entry, "selSecurityMethod": method} if method else entry


def _document(entries: list[Json], notify: str | None, offered: str | None = None) -> Json:
    features = agreed_features(offered, _SECURITY_INFO_PER_API)
    return {"securityInfo": entries, "notificationDestination": notify, "supportedFeatures": features}


def _policy(settings: CcfSettings, invoker_id: str) -> Json:
    policy = {
        "apiInvokerId": invoker_id,
        "allowedInvocationsPerSecond": settings.invocations_per_second,
        "allowedTotalInvocations": settings.total_invocations,
    }
    return {name: value for name, value in policy.items() if value is not None}
