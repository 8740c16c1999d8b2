"""Signed notifications, and an AF's own list of those that did not arrive."""

import pytest
from standardwebhooks import Webhook, WebhookVerificationError

from tests.harness import GPSI, SUPI, Answer, eventually, influence
from tests.notifications.support import arrived, event, notify
from tests.self_service.support import ME, changed_policy, outcome

SECRET, UNDELIVERED = f"{ME}/webhook-secret", f"{ME}/notifications"


def verifies(secret, seen):
    try:
        return Webhook(secret).verify(seen.body, seen.headers) == seen.json
    except WebhookVerificationError:
        return False


def listed(site, af, count=None):
    def entries():
        found = site.af.get(UNDELIVERED).json()["notifications"]
        return [entry for entry in found if entry["destination"] == af.url]

    if count:
        eventually(lambda: len(entries()) == count)
    return entries()


def wait_until_delivered(site, count):
    """The receiver records before it answers. Stopped in between, it would leave a retry to later tests."""
    eventually(lambda: site.outcomes("delivered") >= count)


def test_each_attempt_is_signed_with_the_afs_own_secret_under_one_id(site, af):
    before = site.outcomes("delivered")
    af.answer = lambda seen: Answer(503 if len(af.requests) == 1 else 204)
    notify(site.subscribe(af.url)[1])
    second, first = arrived(af, 2), af.requests[0]
    reply = site.af.get(SECRET)
    secret = reply.json()["secret"]
    assert secret.startswith("whsec_")
    assert reply.headers["cache-control"] == "no-store"
    assert verifies(secret, first)
    assert verifies(secret, second)
    assert first.headers["webhook-id"] == second.headers["webhook-id"]
    assert not verifies(site.client("INV43").get(SECRET).json()["secret"], first)
    wait_until_delivered(site, before + 1)


def test_an_old_secret_signs_until_its_overlap_ends(site, af):
    before = site.outcomes("delivered")
    url = site.subscribe(af.url)[1]
    old = site.af.get(SECRET).json()["secret"]
    new = site.af.post(f"{SECRET}/rotate", headers={"idempotency-key": "k"}).json()
    assert site.af.post(f"{SECRET}/rotate", headers={"idempotency-key": "k"}).json() == new
    assert new["previousSignsUntil"]
    assert site.af.get(SECRET).json() == new
    notify(url)
    assert verifies(old, arrived(af))
    assert verifies(new["secret"], af.last)

    assert [site.af.post(f"{SECRET}/rotate").status_code for _ in range(4)] == [200, 200, 200, 409]
    newest = site.af.post(f"{SECRET}/rotate?overlap=0").json()["secret"]
    notify(url)
    assert [verifies(each, arrived(af, 2)) for each in (old, new["secret"], newest)] == [False, False, True]
    wait_until_delivered(site, before + 2)


@pytest.mark.parametrize("query", ["overlap=-1", "overlap=604801", "overlap=", "overlay=0"])
def test_a_faulty_rotation_changes_nothing(site, query):
    before = site.af.get(SECRET).json()
    assert outcome(site.af.post(f"{SECRET}/rotate?{query}")) == (400, "INVALID_QUERY")
    assert site.af.get(SECRET).json() == before


def test_an_af_lists_what_it_refused_and_gets_it_again(site, af):
    before = site.outcomes("delivered")
    af.answer = Answer(400)
    resource, url = site.subscribe(af.url)
    for number in range(3):
        notify(url, event(number, supi=SUPI))
    first, *_ = listed(site, af, 3)
    assert (first["status"], first["reason"]) == ("GIVEN_UP", "the AF answered 400")
    assert (first["id"], first["resource"]) == (af.requests[0].headers["webhook-id"], resource["self"])
    page = site.af.get(f"{UNDELIVERED}?limit=1&offset=1").json()
    assert page == {"notifications": [listed(site, af)[1]], "more": True}

    other = site.client("INV43")
    assert other.get(UNDELIVERED).json()["notifications"] == []
    assert outcome(other.post(f"{UNDELIVERED}/{first['id']}/resend")) == (404, "NOTIFICATION_NOT_FOUND")
    assert other.post(f"{UNDELIVERED}/resend").json() == {"queued": 0}

    af.answer = Answer(204)
    assert site.af.post(f"{UNDELIVERED}/{first['id']}/resend").status_code == 202
    assert arrived(af, 4).headers["webhook-id"] == first["id"]
    assert SUPI.encode() not in af.last.body
    assert site.af.post(f"{UNDELIVERED}/resend").json() == {"queued": 2}
    arrived(af, 6)
    assert [seen.json["afTransId"] for seen in af.requests[3:]] == ["0", "1", "2"]
    wait_until_delivered(site, before + 3)
    assert listed(site, af) == []


def test_one_that_is_being_retried_shows_why_and_one_that_policy_stopped_never_shows(site, af):
    af.answer = Answer(500)
    notify(site.subscribe(af.url)[1])
    (entry,) = listed(site, af, 1)
    assert (entry["status"], entry["reason"]) == ("RETRYING", "the AF answered 500")
    given_up = site.outcomes("given_up")
    with changed_policy(site, deny=[{"ues": [GPSI]}]):
        eventually(lambda: site.outcomes("given_up") > given_up)
        assert listed(site, af) == []
    assert listed(site, af) == []
    assert site.af.post(f"{UNDELIVERED}/{entry['id']}/resend").status_code == 404


def test_a_given_up_one_is_judged_with_the_ue_that_its_resource_had_then(site, af):
    af.answer = Answer(400)
    resource, url = site.subscribe(af.url)
    notify(url)
    (entry,) = listed(site, af, 1)
    moved = influence(gpsi="msisdn-491700000002", notificationDestination=af.url)
    assert site.af.put(resource["self"], json=moved).status_code == 200
    with changed_policy(site, ues=["msisdn-491700000002"]):
        assert listed(site, af) == []
        assert site.af.post(f"{UNDELIVERED}/{entry['id']}/resend").status_code == 404
        given_up = site.outcomes("given_up")
        assert site.run("notifications", "retry", entry["id"]).returncode == 0
        eventually(lambda: site.outcomes("given_up") > given_up)
    assert len(af.requests) == 1
