"""CAPIF_Events_API: subscriptions, and who hears of what."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection, Row, delete, func, insert, select, update

from nefgate.capif.ccf import destinations, outbox
from nefgate.capif.ccf.bans import Bans
from nefgate.capif.ccf.bodies import Subscription, agreed_features
from nefgate.capif.ccf.calls import INVOKER, Answer, Call, Json, new_id
from nefgate.capif.ccf.errors import invalid_member
from nefgate.capif.ccf.tables import parties, subscriptions
from nefgate.common.problems import Problem

SUBSCRIPTIONS_PER_PARTY = 20
_ENHANCED_EVENT_REPORT = 0x4
_PLAIN_REPORTING = {"notifMethod": "ON_EVENT_DETECTION", "immRep": False, "notifFlag": "ACTIVATE"}

_ABOUT_APIS = ("SERVICE_API_AVAILABLE", "SERVICE_API_UNAVAILABLE", "SERVICE_API_UPDATE")
FOR_INVOKERS = (*_ABOUT_APIS, "API_INVOKER_AUTHORIZATION_REVOKED")
FOR_PROVIDERS = (
    *FOR_INVOKERS,
    "API_INVOKER_ONBOARDED",
    "API_INVOKER_UPDATED",
    "API_INVOKER_OFFBOARDED",
    "ACCESS_CONTROL_POLICY_UPDATE",
    "ACCESS_CONTROL_POLICY_UNAVAILABLE",
    "SERVICE_API_INVOCATION_SUCCESS",
    "SERVICE_API_INVOCATION_FAILURE",
)


@dataclass(frozen=True, slots=True)
class Event:
    name: str
    detail: Json
    provider: str | None = None
    """If set, no other provider hears of it."""
    invoker_id: str | None = None
    """If set, no other invoker hears of it."""
    api_ids: Sequence[str] = ()
    aef_ids: Sequence[str] = ()


def announce(db: Connection, *events: Event) -> None:
    """Queue the notifications in the transaction of the change, so that neither exists without the other."""
    query = select(subscriptions, parties.c.role, parties.c.enrolment).join(parties)
    if not any(event.name in FOR_INVOKERS for event in events):
        query = query.where(parties.c.role != INVOKER)
    for row in db.execute(query).all():
        for event in events:
            if _wants(row.details, event) and _may_hear(db, row, event):
                document = {"subscriptionId": row.id, "events": event.name, "eventDetail": event.detail}
                outbox.add(db, row.subscriber, row.details["notificationDestination"], document, row.id)


def subscribe(call: Call) -> Answer:
    details, subscription = _checked(call, call.read(Subscription)), new_id()
    held = call.db.scalar(select(func.count()).where(subscriptions.c.subscriber == call.caller.id)) or 0
    if held >= SUBSCRIPTIONS_PER_PARTY:
        raise Problem(
            403, "LIMIT_REACHED", f"A subscriber has at most {SUBSCRIPTIONS_PER_PARTY} subscriptions."
        )
    call.db.execute(insert(subscriptions).values(id=subscription, subscriber=call.caller.id, details=details))
    return call.created(details, subscription)


def resubscribe(call: Call) -> Answer:
    row = _own(call)
    details = _checked(call, call.read(Subscription, patching=row.details))
    call.db.execute(update(subscriptions).where(subscriptions.c.id == row.id).values(details=details))
    return Answer(200, details)


def unsubscribe(call: Call) -> Answer:
    call.db.execute(delete(subscriptions).where(subscriptions.c.id == _own(call).id))
    return Answer(204)


def _own(call: Call) -> Row[Any]:
    mine = select(subscriptions).filter_by(id=call.request.params["subscription"], subscriber=call.caller.id)
    if not (row := call.db.execute(mine).first()):
        raise Problem(404, "SUBSCRIPTION_NOT_FOUND", "This subscriber has no subscription with that id.")
    return row


def _checked(call: Call, body: Subscription) -> Json:
    is_invoker = call.caller.role == INVOKER
    for index, name in enumerate(body.events):
        if name not in FOR_PROVIDERS:
            raise invalid_member(f"/events/{index}", f"this core raises only {', '.join(FOR_PROVIDERS)}")
        if is_invoker and name not in FOR_INVOKERS:
            raise Problem(403, "EVENT_NOT_ALLOWED", f"Invokers may subscribe to {', '.join(FOR_INVOKERS)}.")
    # Providers are the operator's own. An invoker is a stranger, and the CAPIF core sits inside the network.
    if is_invoker and not destinations.under(body.notification_destination, call.settings.invoker_callbacks):
        detail = "The operator has not allowed this notificationDestination (invoker_callbacks)."
        raise Problem(403, "DESTINATION_NOT_ALLOWED", detail)
    if any(value != _PLAIN_REPORTING.get(name) for name, value in (body.event_req or {}).items()):
        raise invalid_member("/eventReq", "this core reports each event as it happens, and in no other way")
    body.event_filters, body.event_req = body.event_filters or None, None
    body.supported_features = agreed_features(body.supported_features, _ENHANCED_EVENT_REPORT)
    return body.document()


def _wants(details: Json, event: Event) -> bool:
    """Filters pair with events by position. One on something that the event lacks does not apply."""
    filters = dict(enumerate(details.get("eventFilters", ())))
    about = {
        "apiIds": event.api_ids,
        "aefIds": event.aef_ids,
        "apiInvokerIds": [event.invoker_id] if event.invoker_id else [],
    }
    return any(
        all(not about[kind] or set(about[kind]) & set(ids) for kind, ids in filters.get(index, {}).items())
        for index, name in enumerate(details["events"])
        if name == event.name
    )


def _may_hear(db: Connection, subscription: Row[Any], event: Event) -> bool:
    if subscription.role != INVOKER:
        return event.provider in (None, subscription.enrolment)
    if event.invoker_id:
        return bool(event.invoker_id == subscription.subscriber)
    return not Bans(db, subscription.subscriber).whole
