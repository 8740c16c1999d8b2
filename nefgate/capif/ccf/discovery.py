"""CAPIF_Discover_Service_API."""

from collections.abc import Mapping

from sqlalchemy import select

from nefgate.capif.ccf.bans import Bans
from nefgate.capif.ccf.calls import Answer, Call, Json
from nefgate.capif.ccf.guards import require_self
from nefgate.capif.ccf.publishing import public
from nefgate.capif.ccf.tables import apis
from nefgate.common.problems import Problem

# The last two filters are objects, which OpenAPI's default style sends as a parameter for each member.
_UNSUPPORTED_FILTERS = (
    "req-api-prov-name",
    *("ue-ip-addr", "ipv4Addr", "ipv6Addr"),
    *("service-kpis", "maxReqRate", "maxRestime", "availability", "conBand"),
    *("avalComp", "avalGraComp", "avalMem", "avalStor"),
)


def discover(call: Call) -> Answer:
    """Revoked APIs are left out: clients ask for a security context for all that they find."""
    require_self(call.caller, call.required("api-invoker-id"))
    query = {name: value for name, value in call.request.query.items() if value}
    if unsupported := [name for name in _UNSUPPORTED_FILTERS if name in query]:
        invalid = [(name, "not supported") for name in unsupported]
        raise Problem(400, "INVALID_QUERY", f"This core cannot filter by {unsupported[0]}.", invalid=invalid)
    features, bans, found = _wanted_features(query), Bans(call.db, call.caller.id), []
    for description in call.db.scalars(select(apis.c.description)):
        name = description["apiName"]
        profiles = [
            profile
            for profile in description.get("aefProfiles", ())
            if _profile_matches(profile, query) and not bans.cover(profile["aefId"], name)
        ]
        if (
            profiles
            and _equal(query, {"api-name": name, "api-cat": description.get("serviceAPICategory")})
            and int(description.get("apiSuppFeats") or "0", 16) & features == features
        ):
            found.append({**public(description), "aefProfiles": profiles})
    found.sort(key=lambda description: description["apiName"])
    return Answer(200, {"serviceAPIDescriptions": found} if found else {})


def _wanted_features(query: Mapping[str, str]) -> int:
    try:
        return int(query.get("api-supported-features", "0"), 16)
    except ValueError:
        raise Problem(400, "INVALID_QUERY", "api-supported-features must be hexadecimal.") from None


def _equal(query: Mapping[str, str], values: Json) -> bool:
    return all(query.get(name, value) == value for name, value in values.items())


def _profile_matches(profile: Json, query: Mapping[str, str]) -> bool:
    own = {
        "aef-id": profile["aefId"],
        "protocol": profile.get("protocol"),
        "data-format": profile.get("dataFormat"),
    }
    return _equal(query, own) and any(
        _equal(query, {"api-version": version["apiVersion"], "comm-type": kind})
        for version in profile["versions"]
        for kind in _communication_types(version) or [None]
    )


def _communication_types(version: Json) -> list[str | None]:
    resources = version.get("resources", [])
    custom = [each for holder in (version, *resources) for each in holder.get("custOperations", ())]
    return [each["commType"] for each in resources + custom]
