from contextlib import closing

import pytest

from nefgate.capif.ccf import outbox
from nefgate.capif.ccf.database import Database
from nefgate.capif.ccf.destinations import under
from nefgate.capif.ccf.events import FOR_INVOKERS, FOR_PROVIDERS
from tests.ccf.conformance import assert_schema
from tests.ccf.support import MERGE_PATCH, Af, Provider, refusal, waiting
from tests.harness import Answer, Upstream, eventually


def heard(receiver, path="/"):
    bodies = [seen.json for seen in receiver.requests if seen.path == path]
    for body in bodies:
        assert_schema("TS29222_CAPIF_Events_API.yaml", "EventNotification", body)
    return [body["events"] for body in bodies]


def test_each_party_hears_what_concerns_it_and_nothing_else(start_site, receiver):
    site = start_site(invoker_callbacks=[receiver.url])
    provider, other, watcher = Provider(site), Provider(site), Af(site)
    location = provider.subscribe(f"{receiver.url}/own", *FOR_PROVIDERS).headers["location"]
    other.subscribe(f"{receiver.url}/other", *FOR_PROVIDERS)
    watcher.subscribe(f"{receiver.url}/invoker", *FOR_INVOKERS)

    api, af = provider.publish(), Af(site)
    path = f"{provider.apis_path}/{api['apiId']}"
    provider.apf.patch(path, json={"description": "new"}, headers=MERGE_PATCH)
    af.http.patch(af.path, json={"apiInvokerInformation": "new"}, headers=MERGE_PATCH)
    af.secure(api)
    af.secure(api)
    provider.log(api, af.id, {}, {"result": "403"})
    provider.aef.delete(af.context_path)
    af.http.delete(af.path)
    provider.apf.delete(path)

    eventually(lambda: not any(waiting(site, party) for party in (provider.aef_id, other.aef_id, watcher.id)))
    assert sorted(heard(receiver, "/own")) == sorted(FOR_PROVIDERS)
    assert heard(receiver, "/other") == [
        "API_INVOKER_ONBOARDED",
        "API_INVOKER_UPDATED",
        "API_INVOKER_OFFBOARDED",
    ]
    assert heard(receiver, "/invoker") == [
        "SERVICE_API_AVAILABLE",
        "SERVICE_API_UPDATE",
        "SERVICE_API_UNAVAILABLE",
    ]
    (revoked,) = (seen.json for seen in receiver.requests if seen.json["events"].endswith("REVOKED"))
    assert revoked["eventDetail"] == {"apiInvokerIds": [af.id], "apiIds": [api["apiId"]]}
    assert revoked["subscriptionId"] == location.rpartition("/")[2]


def test_filters_pair_with_events_and_a_subscription_can_change_and_end(provider, af, receiver):
    wanted, unwanted = provider.publish(), provider.publish()
    filters = [{"apiIds": [wanted["apiId"]]}]
    location = provider.subscribe(receiver.url, "ACCESS_CONTROL_POLICY_UPDATE", eventFilters=filters).headers[
        "location"
    ]
    af.secure(unwanted, wanted)
    eventually(lambda: receiver.requests)
    assert receiver.requests[0].json["eventDetail"]["accCtrlPolList"]["apiId"] == wanted["apiId"]
    provider.aef.patch(location, json={"events": ["ACCESS_CONTROL_POLICY_UNAVAILABLE"]}, headers=MERGE_PATCH)
    af.secure(unwanted)
    eventually(
        lambda: heard(receiver) == ["ACCESS_CONTROL_POLICY_UPDATE", "ACCESS_CONTROL_POLICY_UNAVAILABLE"]
    )
    assert [provider.aef.delete(location).status_code for _ in range(2)] == [204, 404]


def test_what_cannot_or_may_not_be_reported_is_refused(provider, af, receiver):
    assert refusal(af.subscribe(receiver.url, "API_INVOKER_ONBOARDED")) == (403, "EVENT_NOT_ALLOWED")
    assert refusal(af.subscribe(receiver.url, "SERVICE_API_UPDATE")) == (403, "DESTINATION_NOT_ALLOWED")
    assert provider.subscribe(receiver.url, "API_TOPOLOGY_HIDING_CREATED").status_code == 400
    assert provider.subscribe("ftp://localhost/", "SERVICE_API_UPDATE").status_code == 400
    periodic = {"notifMethod": "PERIODIC"}
    assert provider.subscribe(receiver.url, "SERVICE_API_UPDATE", eventReq=periodic).status_code == 400
    statuses = [
        provider.subscribe(receiver.url, "SERVICE_API_UPDATE", eventReq={}).status_code for _ in range(21)
    ]
    assert statuses == [201] * 20 + [403]


@pytest.mark.parametrize(
    ("url", "allowed"),
    [
        ("https://af.example/hooks", True),
        ("https://AF.example:443/hooks/1?x=y", True),
        ("https://af.example/hooks-of-others", False),
        ("https://af.example/hooks/%2e%2e/admin", False),
        ("https://af.example/hooks/..%5cadmin", False),
        ("https://af.example.other.example/hooks", False),
        ("https://af.example@other.example/hooks", False),
        ("https://af.example:8443/hooks", False),
        ("http://af.example/hooks", False),
        ("https://[/hooks", False),
    ],
)
def test_a_destination_must_lie_under_an_allowed_prefix(url, allowed):
    assert under(url, ["https://af.example/hooks/"]) is allowed


@pytest.mark.parametrize(("status", "attempts"), [(503, 5), (404, 1), (307, 1)])
def test_retries_are_bounded_and_redirects_are_not_followed(
    site, provider, receiver, monkeypatch, status, attempts
):
    monkeypatch.setattr(outbox, "RETRY_SECONDS", (0,) * 4)
    receiver.answer = Answer(status, headers={"location": f"{receiver.url}/elsewhere"})
    provider.subscribe(receiver.url, "SERVICE_API_AVAILABLE")
    provider.publish()
    eventually(lambda: not waiting(site, provider.aef_id))
    assert [seen.path for seen in receiver.requests] == ["/"] * attempts


def test_a_hanging_subscriber_has_a_bounded_queue_and_holds_up_no_other(
    site, provider, receiver, monkeypatch
):
    monkeypatch.setattr(outbox, "MESSAGES_PER_SUBSCRIPTION", 3)
    other = Provider(site)
    with Upstream(Answer(204, delay=60)) as hanging:
        provider.subscribe(hanging.url, "SERVICE_API_AVAILABLE")
        other.subscribe(receiver.url, "SERVICE_API_AVAILABLE")
        newest = [provider.publish()["apiId"] for _ in range(6)][3:]
        other.publish()
        eventually(lambda: receiver.requests)
        assert [row.document["eventDetail"]["apiIds"][0] for row in waiting(site, provider.aef_id)] == newest


def test_invokers_never_take_the_places_kept_for_providers(tmp_path):
    with closing(Database(tmp_path)) as database, database.transaction(write=True) as db:
        for number in range(40):
            outbox.add(db, "INV1", f"https://localhost/{number}", {})
        busy = [message.url for message in outbox.claim(db, [], 32)]
        outbox.add(db, "AEF1", "https://localhost/aef", {})
        assert [message.recipient for message in outbox.claim(db, busy, 32 - len(busy))] == ["AEF1"]


def test_two_parties_at_one_url_are_served_in_turn(tmp_path):
    with closing(Database(tmp_path)) as database, database.transaction(write=True) as db:
        for recipient in ("INV1", "AEF1"):
            outbox.add(db, recipient, "https://localhost/", {})
        assert [message.recipient for message in outbox.claim(db, [], 32)] == ["AEF1"]
