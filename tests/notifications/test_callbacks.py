"""What the backend is given, what the AF reads back, and how updates move a destination."""

import json
import shutil
import subprocess
from dataclasses import replace

import pytest

from tests.harness import GPSI, SUPI, Answer, eventually, influence, need
from tests.harness.openapi import schema_errors
from tests.notifications.support import MERGE, SUBSCRIPTIONS, Site, arrived, event, network, notify

MONITORING = "/3gpp-monitoring-event/v1/video-co/subscriptions"


def monitoring(**members):
    return {
        "msisdn": "491700000001",
        "monitoringType": "LOCATION_REPORTING",
        "maximumNumberOfReports": 5,
        **members,
    }


def test_the_backend_gets_an_opaque_url_and_the_af_reads_back_its_own(site, nef, af):
    own = f"{af.url}/hook?key=1"
    resource, callback = site.subscribe(own)

    assert callback.startswith(f"{site.internal_url}/notify/") and len(callback) < 255
    assert str(af.port) not in callback.removeprefix(site.internal_url)
    assert callback != site.subscribe(own)[1]
    assert resource["notificationDestination"] == own
    assert site.af.get(resource["self"]).json()["notificationDestination"] == own
    listing = site.af.get(SUBSCRIPTIONS)
    assert own in [each["notificationDestination"] for each in listing.json()]
    assert "/notify/" not in listing.text


def test_a_notification_arrives_concealed(site, nef, af):
    resource, callback = site.subscribe(f"{af.url}/hook?key=1")
    backend_link = nef.url + resource["self"].removeprefix(site.url)

    reply = notify(callback, event(supi=SUPI, subscription=backend_link, notificationDestination=callback))

    assert reply.status_code == 204
    seen = arrived(af)
    assert (seen.target, seen.headers["content-type"]) == ("/hook?key=1", "application/json")
    expected = event(gpsi=GPSI, subscription=resource["self"], notificationDestination=f"{af.url}/hook?key=1")
    assert seen.json == expected

    # A later line in each log shows that all before it are written.
    af.answer = Answer(410)
    notify(callback)
    site.logged("gave up notification", "410")
    later = site.af.get(resource["self"]).headers["x-request-id"]
    eventually(lambda: later in site.stdout)
    assert SUPI not in site.stdout + site.stderr


def test_the_internal_listener_takes_cleartext_http2(site, af):
    _, callback = site.subscribe(af.url)
    curl = need(shutil.which("curl"), "needs curl")
    options = ["--http2-prior-knowledge", "--noproxy", "*", "-s", "-w", "%{http_version} %{http_code}"]
    done = subprocess.run(
        [curl, *options, "-d", json.dumps(event(2)), callback], capture_output=True, text=True
    )
    assert done.stdout == "2 204"
    assert arrived(af).json == event(2)


def test_an_altered_url_or_a_bad_body_is_refused(site, af):
    _, callback = site.subscribe(af.url)
    flipped = callback[:-9] + ("A" if callback[-9] != "A" else "B") + callback[-8:]
    for url in (flipped, callback[:-1], callback + "A", f"{site.internal_url}/notify/1"):
        assert notify(url).status_code == 404
    for body in (b"", b"{", b"7", b"[" * 600 + b"]" * 600):
        assert network().post(callback, content=body).json()["cause"] == "INVALID_JSON"
    assert network().post(callback, content=b" " * (2**20 + 1)).status_code == 413
    assert notify(callback, event(5)).status_code == 204
    assert arrived(af).json == event(5)


def test_a_backend_may_notify_before_it_answers(site, nef, af):
    def eager(seen):
        assert notify(seen.json["notificationDestination"], event(1)).status_code == 204
        arrived(af)
        return nef.default(seen)

    nef.answer = eager
    site.subscribe(af.url)
    assert af.last.json == event(1)


def test_a_refused_creation_and_a_deletion_end_the_callback(site, nef, af):
    resource, callback = site.subscribe(af.url)
    nef.answer = Answer(500, {"status": 500})
    assert site.af.delete(resource["self"]).status_code >= 500
    assert notify(callback).status_code == 204
    assert site.af.post(SUBSCRIPTIONS, json=influence(notificationDestination=af.url)).status_code >= 500
    assert notify(nef.last.json["notificationDestination"]).status_code == 404

    nef.answer = None
    assert site.af.delete(resource["self"]).status_code == 204
    assert notify(callback).json()["cause"] == "SUBSCRIPTION_NOT_FOUND"


def update(site, method, resource, destination):
    if method == "PUT":
        return site.af.put(resource["self"], json=influence(notificationDestination=destination))
    return site.af.patch(resource["self"], json={"notificationDestination": destination}, headers=MERGE)


@pytest.mark.parametrize("method", ["PUT", "PATCH"])
def test_after_an_update_both_urls_lead_to_the_new_destination(site, nef, af, second_af, method):
    resource, old = site.subscribe(af.url)

    def eager(seen):
        notify(seen.json["notificationDestination"], event(1))
        arrived(second_af)
        return nef.default(seen)

    nef.answer = eager
    assert update(site, method, resource, second_af.url).json()["notificationDestination"] == second_af.url
    notify(old, event(2))
    notify(nef.last.json["notificationDestination"], event(3))

    assert arrived(second_af, 3).json == event(3)
    assert not af.requests


def test_an_update_that_keeps_the_destination_keeps_the_url(site, nef, af):
    resource, callback = site.subscribe(af.url)
    assert update(site, "PUT", resource, af.url).status_code == 200
    assert nef.last.json["notificationDestination"] == callback


@pytest.mark.parametrize("method", ["PUT", "PATCH"])
def test_a_failed_update_changes_nothing(site, nef, af, second_af, method):
    resource, old = site.subscribe(af.url)
    nef.answer = Answer(400, {"status": 400})
    assert update(site, method, resource, second_af.url).status_code == 400
    refused = nef.last.json["notificationDestination"]
    nef.answer = None

    notify(old, event(1))
    notify(refused, event(2))

    assert arrived(af, 2).json == event(2)
    assert not second_af.requests
    assert site.af.get(resource["self"]).json()["notificationDestination"] == af.url


def test_an_update_sends_what_is_queued_to_the_new_destination(site, af, second_af):
    af.answer = Answer(503)
    resource, callback = site.subscribe(af.url)
    notify(callback, event(1))
    notify(callback, event(2))
    arrived(af)
    update(site, "PATCH", resource, second_af.url)
    assert arrived(second_af, 2).json == event(2)


@pytest.mark.parametrize("method", ["PUT", "PATCH"])
def test_an_update_outside_the_callback_policy_never_reaches_the_backend(site, nef, af, method):
    resource, _ = site.subscribe(af.url)
    reply = update(site, method, resource, f"http://localhost:{af.port}/")
    assert (reply.status_code, reply.json()["cause"]) == (403, "CALLBACK_NOT_ALLOWED")
    assert nef.last.method == "POST"


def test_two_callbacks_of_one_body_are_kept_apart_also_through_a_json_patch(site, nef, af):
    body = monitoring(notificationDestination=f"{af.url}/reports", revocationNotifUri=f"{af.url}/revoked")
    resource = site.af.post(MONITORING, json=body).json()
    given = nef.last.json
    assert {name: resource[name] for name in body} == body

    patch = [{"op": "replace", "path": "/revocationNotifUri", "value": f"{af.url}/moved"}]
    reply = site.af.patch(
        resource["self"], json=patch, headers={"content-type": "application/json-patch+json"}
    )
    assert reply.json()["revocationNotifUri"] == f"{af.url}/moved"
    assert nef.last.json[0]["value"].startswith(site.internal_url)

    notify(given["notificationDestination"])
    notify(given["revocationNotifUri"])
    arrived(af, 2)
    assert [seen.path for seen in af.requests] == ["/reports", "/moved"]


@pytest.mark.parametrize(
    "earlier",
    [
        {"op": "replace", "path": "/msisdn", "value": "491700000002"},
        {"op": "add", "path": "/requestTestNotification", "value": False},
    ],
    ids=["a step that gains a SUPI", "a step that the backend never sees"],
)
def test_a_json_patch_moves_the_destination_whatever_step_comes_before(site, nef, af, earlier):
    link = site.af.post(MONITORING, json=monitoring(notificationDestination=f"{af.url}/old")).json()["self"]
    given = nef.last.json["notificationDestination"]
    patch = [earlier, {"op": "replace", "path": "/notificationDestination", "value": f"{af.url}/new"}]
    reply = site.af.patch(link, json=patch, headers={"content-type": "application/json-patch+json"})
    assert reply.status_code == 200, reply.text
    notify(given)
    assert arrived(af).path == "/new"


def test_nested_callbacks_and_those_in_arrays_are_swapped(site, nef, af):
    body = {
        "gpsi": GPSI,
        "highThruInd": True,
        "evSubscs": {"eventNotifUri": f"{af.url}/nested"},
        "extension": [{"notifUri": f"{af.url}/first"}, {"notifUri": f"{af.url}/second"}],
    }
    reply = site.af.post("/3gpp-am-policyauthorization/v1/video-co/app-am-contexts", json=body)
    assert {name: reply.json()[name] for name in body} == body
    given = nef.last.json
    assert af.url not in nef.last.body.decode()

    for url in (given["evSubscs"]["eventNotifUri"], *(each["notifUri"] for each in given["extension"])):
        assert notify(url, [event()]).status_code == 204
    assert arrived(af, 3).json == [event()]
    assert [seen.path for seen in af.requests] == ["/nested", "/first", "/second"]


def test_one_af_is_never_shown_the_callback_of_another(site, nef, af):
    _, callback = site.subscribe(f"{af.url}/private")
    nef.answer = Answer(200, [{"afAppId": "x", "notificationDestination": callback}])
    reply = site.client("INV43").get(SUBSCRIPTIONS.replace("video-co", "other-co"))
    assert reply.json() == []  # the callback shows whose resource it is
    nef.answer = Answer(200, {"afAppId": "x", "notificationDestination": callback})
    assert site.client("INV43").get(SUBSCRIPTIONS.replace("video-co", "other-co")).json() == {"afAppId": "x"}


def test_the_gateway_sends_a_test_notification_and_agrees_to_the_feature(site, nef, af):
    nef.answer = lambda seen: nef.default(replace(seen, body=no_features(seen)))
    resource, _ = site.subscribe(af.url, requestTestNotification=True, suppFeat="6")

    assert "requestTestNotification" not in nef.last.json
    assert (resource["requestTestNotification"], resource["suppFeat"]) == (True, "2")
    assert arrived(af).json == {"subscription": resource["self"]}
    assert site.af.get(resource["self"]).json() == resource
    assert schema_errors("TS29122_CommonData.yaml", "TestNotification", af.last.json) == []


def no_features(seen):
    return json.dumps(seen.json | {"suppFeat": "0"}).encode() if seen.body else b""


def test_a_refused_creation_gets_no_test_notification(site, nef, af):
    nef.answer = Answer(403, {"status": 403})
    site.af.post(
        SUBSCRIPTIONS, json=influence(notificationDestination=f"{af.url}/no", requestTestNotification=True)
    )
    nef.answer = None
    site.subscribe(f"{af.url}/yes", requestTestNotification=True)
    assert arrived(af).path == "/yes"


def test_without_an_internal_listener_only_a_conforming_nef_gets_the_afs_url(tmp_path, nef, af):
    backends = {
        "own": {"type": "http", "url": nef.url, "identifiers": "internal"},
        "nef": {"type": "http", "url": nef.url},
    }
    apis = {"*": "nef", "3gpp-monitoring-event": "own"}
    with Site(tmp_path, nef, internal=None, backends=backends, apis=apis) as site:
        resource, given = site.subscribe(af.url)
        assert given == resource["notificationDestination"] == af.url

        reply = site.af.post(MONITORING, json=monitoring(notificationDestination=af.url))
        assert (reply.status_code, reply.json()["cause"]) == (501, "NOTIFICATIONS_UNAVAILABLE")
        assert len(nef.requests) == 1
        eventually(lambda: "backends notify AFs directly" in site.stderr)
