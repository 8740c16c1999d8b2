"""CAPIF_Publish_Service_API."""

from collections.abc import Set

from sqlalchemy import Connection, delete, func, insert, select, update
from sqlalchemy.dialects.sqlite import insert as upsert

from nefgate.capif.ccf import bans, events, parties
from nefgate.capif.ccf.bodies import ServiceDescription
from nefgate.capif.ccf.calls import Answer, Call, Json, new_id
from nefgate.capif.ccf.errors import invalid_member
from nefgate.capif.ccf.tables import apis, exposures, grants
from nefgate.capif.interfaces import offered_methods
from nefgate.common.problems import Problem

APIS_PER_PUBLISHER = 1000


def publish(call: Call) -> Answer:
    body, api_id = call.read(ServiceDescription), new_id()
    held = call.db.scalar(select(func.count()).where(apis.c.publisher == call.caller.id)) or 0
    if held >= APIS_PER_PUBLISHER:
        raise Problem(403, "LIMIT_REACHED", f"An APF publishes at most {APIS_PER_PUBLISHER} APIs.")
    description = _checked(call, api_id, body)
    call.db.execute(insert(apis).values(id=api_id, publisher=call.caller.id, description=description))
    _expose(call.db, description)
    _announce(call.db, call.caller.enrolment, description, _availability(description))
    return call.created(description, api_id)


def list_published(call: Call) -> Answer:
    return Answer(
        200, list(call.db.scalars(select(apis.c.description).where(apis.c.publisher == call.caller.id)))
    )


def read_published(call: Call) -> Answer:
    return Answer(200, _own(call))


def republish(call: Call) -> Answer:
    """The id stays, and so do the security contexts that the new description still supports."""
    before = _own(call)
    description = _checked(call, before["apiId"], call.read(ServiceDescription, patching=before))
    if description["apiName"] != before["apiName"]:
        for aef_id in _by_aef(before):
            bans.follow_rename(call.db, aef_id, before["apiName"], description["apiName"])
    _replace(call.db, call.caller.enrolment, description)
    if _availability(description) != _availability(before):
        _announce(call.db, call.caller.enrolment, description, _availability(description))
    return Answer(200, description)


def unpublish(call: Call) -> Answer:
    _remove(call.db, call.caller.enrolment, _own(call))
    return Answer(204)


def retire(db: Connection, provider: str, functions: Set[str]) -> None:
    """Take functions that are leaving out of everything published."""
    publishers = parties.functions_of(db, provider, "APF")
    for api in db.execute(select(apis).where(apis.c.publisher.in_(publishers))).all():
        profiles = api.description.get("aefProfiles", [])
        remaining = [profile for profile in profiles if profile["aefId"] not in functions]
        if api.publisher in functions or (profiles and not remaining):
            _remove(db, provider, api.description)
        elif remaining != profiles:
            _replace(db, provider, {**api.description, "aefProfiles": remaining})


def public(description: Json) -> Json:
    """With whom a provider shares an API is between it and the CAPIF core."""
    return {name: value for name, value in description.items() if name != "shareableInfo"}


def _own(call: Call) -> Json:
    mine = select(apis.c.description).where(apis.c.publisher == call.caller.id)
    description: Json | None = call.db.scalar(mine.where(apis.c.id == call.request.params["api"]))
    if description is None:
        raise Problem(404, "API_NOT_FOUND", "This APF has published no API with that id.")
    return description


def _checked(call: Call, api_id: str, body: ServiceDescription) -> Json:
    own = parties.functions_of(call.db, call.caller.enrolment, "AEF")
    namesakes = select(exposures.c.aef_id).where(exposures.c.api_name == body.api_name)
    taken = set(call.db.scalars(namesakes.where(exposures.c.api_id != api_id)))
    for index, profile in enumerate(body.aef_profiles or ()):
        if profile.aef_id not in own:
            raise invalid_member(f"/aefProfiles/{index}/aefId", "not an AEF of this provider")
        if profile.aef_id in taken:
            raise Problem(
                403, "ALREADY_PUBLISHED", "This AEF already has an API of that name; update that one."
            )
    return {**body.document(), "apiId": api_id, "supportedFeatures": "20" if body.api_status else "0"}


def _by_aef(description: Json) -> dict[str, list[Json]]:
    profiles: dict[str, list[Json]] = {}
    for profile in description.get("aefProfiles", ()):
        profiles.setdefault(profile["aefId"], []).append(profile)
    return profiles


def _expose(db: Connection, description: Json) -> None:
    api_id, by_aef = description["apiId"], _by_aef(description)
    db.execute(delete(exposures).where(exposures.c.api_id == api_id, exposures.c.aef_id.not_in(by_aef)))
    for aef_id, profiles in by_aef.items():
        values = {"api_name": description["apiName"], "profiles": profiles}
        row = upsert(exposures).values(api_id=api_id, aef_id=aef_id, **values)
        db.execute(row.on_conflict_do_update(["api_id", "aef_id"], set_=values))
        here = delete(grants).where(grants.c.api_id == api_id, grants.c.aef_id == aef_id)
        db.execute(here.where(grants.c.method.not_in(offered_methods(profiles))))
        db.execute(here.where(grants.c.invoker_id.in_(bans.barred_from(aef_id, description["apiName"]))))


def _replace(db: Connection, provider: str, description: Json) -> None:
    db.execute(update(apis).where(apis.c.id == description["apiId"]).values(description=description))
    _expose(db, description)
    _announce(db, provider, description, "SERVICE_API_UPDATE")


def _remove(db: Connection, provider: str, description: Json) -> None:
    db.execute(delete(apis).where(apis.c.id == description["apiId"]))
    _announce(db, provider, description, "SERVICE_API_UNAVAILABLE")


def _availability(description: Json) -> str:
    nowhere = description.get("apiStatus", {}).get("aefIds") == []
    return "SERVICE_API_UNAVAILABLE" if nowhere else "SERVICE_API_AVAILABLE"


def _announce(db: Connection, provider: str, description: Json, name: str) -> None:
    api_ids = [description["apiId"]]
    detail: Json = {"apiIds": api_ids}
    if name == "SERVICE_API_UPDATE":
        detail = {"serviceAPIDescriptions": [public(description)]}
    aef_ids = list(_by_aef(description))
    events.announce(db, events.Event(name, detail, provider=provider, api_ids=api_ids, aef_ids=aef_ids))
