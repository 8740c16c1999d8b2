"""One UE's position now, from a GMLC (TS 29.522 4.4.2, TS 29.515)."""

from nefgate.common.messages import Call, Reply
from nefgate.gateway.backends.core.procedures.base import Tools
from nefgate.gateway.backends.core.procedures.consent import Consent, require_revocation_uri
from nefgate.gateway.backends.core.procedures.members import allow_only, one_of, refuse_undefined, unsupported
from nefgate.gateway.backends.core.procedures.monitoring_types import LOCATION, choose, name_in
from nefgate.gateway.backends.core.southbound.errors import cause_of, no_subscriber, refusal, unusable_reply
from nefgate.gateway.backends.core.southbound.needs import subscriber
from nefgate.gateway.backends.core.values import Json, an_object, pick, present

_PLACES = {"GEO_AREA": ("geographicArea", "locationEstimate"), "CIVIC_ADDR": ("civicAddress", "civicAddress")}
_TYPES = {"CURRENT_LOCATION": "CURRENT_LOCATION", "LAST_KNOWN_LOCATION": "CURRENT_OR_LAST_KNOWN_LOCATION"}
# No deferred location (`ldrType`): to cancel it takes the home GMLC's own callback URI, which we never learn.
_MEMBERS = (
    *("msisdn", "externalId", "monitoringType", "maximumNumberOfReports", "locationType", "accuracy"),
    *("locQoS", "svcId", "codeWord", "maxAgeOfLocEst", "velocityRequested", "supportedGADShapes"),
    *("notificationDestination", "revocationNotifUri", "monitorExpireTime", "immediateRep"),
    *("self", "supportedFeatures"),
)
_FAILURES = ("POSITIONING_DENIED", "UNSUPPORTED_BY_UE")


def needs_gmlc(document: Json) -> bool:
    is_finer_than_a_cell = "locQoS" in document or document.get("accuracy") in _PLACES
    return document.get("monitoringType") == LOCATION and is_finer_than_a_cell


async def locate(tools: Tools, call: Call) -> Reply:
    """The answer is the report, so no resource is made."""
    document, consent = call.document, Consent(tools)
    request = _request(document)
    target = one_of(document, ("msisdn", "externalId"))
    supi = await tools.internal_id(call, name := name_in(document, target))
    if consent.needed(call.af, document):
        require_revocation_uri(document)
        await consent.require([supi])
    request |= {"supi": supi, "afId": call.af, "externalClientType": tools.network.options.gmlc.client_type}
    reply = await tools.network.services["ngmlc-loc"].call(
        "POST", "/provide-location", request, needs=subscriber(name), missing=no_subscriber(), also=(403,)
    )
    report = {"monitoringType": LOCATION} | pick(document, target)
    if reply.status == 403:
        if (cause := cause_of(reply.document)) not in _FAILURES:
            raise refusal(reply, None)
        return Reply(200, report | {"locFailureCause": cause})
    found = an_object(reply.document)
    if found.get("supi", supi) != supi:
        raise unusable_reply()
    if consent.needed(call.af, document):
        await consent.require([supi])  # positioning takes seconds, in which it may have been revoked
    return Reply(
        200, report | pick(found, eventTime="timestampOfLocationEstimate") | _position(document, found)
    )


def _request(document: Json) -> Json:
    allow_only(document, _MEMBERS, reason="does not go with a location that is finer than a cell")
    refuse_undefined("MonitoringEventSubscription", document)
    if document.get("maximumNumberOfReports") != 1:
        raise unsupported(["/maximumNumberOfReports"], "must be 1 for a location that is finer than a cell")
    if "locQoS" in document and "accuracy" in document:
        raise unsupported(["/accuracy"], "cannot be given together with locQoS")
    if "minorLocQoses" in document.get("locQoS", ()):
        raise unsupported(["/locQoS/minorLocQoses"], "goes only with deferred location")
    return {"locationTypeRequested": _TYPES[choose(document, "locationType", tuple(_TYPES))]} | pick(
        document,
        "codeWord",
        "supportedGADShapes",
        "velocityRequested",
        locationQoS="locQoS",
        serviceIdentity="svcId",
        maximumAgeOfLocationEstimate="maxAgeOfLocEst",
    )


def _position(document: Json, found: Json) -> Json:
    """No more than was asked for, although the GMLC may know more."""
    ours, theirs = _PLACES[document.get("accuracy", "GEO_AREA")]
    if not (place := an_object(found.get(theirs))):
        return {"locFailureCause": "UNSPECIFIED"}
    with_velocity = document.get("velocityRequested") == "VELOCITY_IS_REQUESTED"
    details = pick(
        found, ageOfLocationInfo="ageOfLocationEstimate", qosFulfilInd="accuracyFulfilmentIndicator"
    )
    details |= present(ueVelocity=found.get("ueVelocity") if with_velocity else None)
    return {"locationInfo": {ours: place} | details}
