"""Retries, redirects, giving up, and who gets nothing."""

import threading
from collections import Counter

import pytest

from nefgate.gateway.notifications.dispatcher import MAX_LANES_PER_AF
from nefgate.gateway.notifications.receivers import PROBES
from nefgate.gateway.notifications.settings import NotificationSettings
from nefgate.gateway.notifications.settling import backoff
from tests.harness import Answer, eventually, influence
from tests.notifications.support import SUBSCRIPTIONS, Site, arrived, event, notify, numbers, policy


@pytest.fixture
def site(site, af, second_af):
    """The receivers stay until they have answered. What is left in the queue would count in a later test."""
    yield site
    eventually(lambda: site.queued() == 0)


def test_backoff_doubles_up_to_its_bound_and_heeds_retry_after():
    settings = NotificationSettings(first_backoff=1, max_backoff=30)
    for attempts, longest in [(1, 1), (2, 2), (5, 16), (6, 30), (10**6, 30)]:
        assert longest * 0.8 <= backoff(settings, attempts) <= longest
    assert backoff(settings, 1, retry_after=9) == 9
    assert backoff(settings, 1, retry_after=float("inf")) == 30


def test_failures_are_retried_in_order_under_one_key(site, af):
    answers = iter([Answer(503), Answer(raw=b""), Answer(429), Answer(raw=b"nonsense\r\n\r\n")])
    af.answer = lambda seen: next(answers, Answer(204))
    _, callback = site.subscribe(af.url)
    for number in range(4):
        assert notify(callback, event(number)).status_code == 204
    arrived(af, 8)
    assert numbers(af) == [0, 0, 0, 0, 0, 1, 2, 3]
    keys = [seen.headers["idempotency-key"] for seen in af.requests]
    assert len(set(keys[:5])) == 1 and len(set(keys)) == 4


def test_an_af_that_hangs_delays_no_other(site, nef, af, second_af):
    free = threading.Event()
    af.answer = lambda seen: free.wait(60) and Answer(204)
    for _ in range(MAX_LANES_PER_AF + 8):
        notify(site.subscribe(af.url)[1])
    arrived(af, MAX_LANES_PER_AF)

    body = influence(gpsi="msisdn-441700000003", notificationDestination=second_af.url)
    site.client("INV43").post(SUBSCRIPTIONS.replace("video-co", "other-co"), json=body)
    notify(nef.last.json["notificationDestination"])
    arrived(second_af)

    assert len(af.requests) == MAX_LANES_PER_AF
    eventually(lambda: site.metric("nefgate_notifications_queued") == MAX_LANES_PER_AF + 8)
    assert site.metric("nefgate_notifications_oldest_age_seconds") > 0
    free.set()
    eventually(lambda: site.metric("nefgate_notifications_queued") == 0)
    assert site.metric("nefgate_notifications_oldest_age_seconds") == 0


def test_every_subscription_of_a_receiver_that_was_down_goes_on_in_order_when_it_is_back(tmp_path, nef, af):
    af.answer = Answer(503)
    with Site(tmp_path, nef, {"max_backoff": 600}) as site:  # a parked lane would wait for hours
        callbacks = [site.subscribe(f"{af.url}/{lane}")[1] for lane in range(PROBES + 6)]
        for number in range(2):
            for callback in callbacks:
                notify(callback, event(number))

        def tried(times):
            return sum(count >= times for count in Counter(seen.path for seen in af.requests).values())

        eventually(lambda: tried(1) == len(callbacks) and tried(4) >= PROBES)
        assert tried(2) == PROBES

        taken = []
        af.answer = lambda seen: taken.append((seen.path, seen.json["afTransId"])) or Answer(204)
        eventually(lambda: len(taken) == 2 * len(callbacks))
        assert sorted(taken, key=lambda each: each[0]) == sorted(taken)


@pytest.mark.parametrize(("status", "asked"), [(307, 2), (308, 1)])
def test_a_redirect_is_followed_and_only_a_permanent_one_remembered(site, af, second_af, status, asked):
    af.answer = Answer(status, headers={"Location": f"{second_af.url}/new"})
    resource, callback = site.subscribe(af.url)
    notify(callback, event(1))
    notify(callback, event(2))
    assert arrived(second_af, 2).path == "/new"
    assert numbers(second_af) == [1, 2]
    assert len(af.requests) == asked
    assert site.af.get(resource["self"]).json()["notificationDestination"] == af.url


def test_a_refusal_is_given_up_listed_and_can_be_retried(site, af):
    before = site.outcomes("given_up")
    af.answer = lambda seen: Answer(404 if seen.json["afTransId"] in "12" else 204)
    _, callback = site.subscribe(f"{af.url}/hook?secret=sesame")
    for number in (1, 2, 3):
        notify(callback, event(number))
    arrived(af, 3)
    assert site.outcomes("given_up") == before + 2
    eventually(lambda: site.metric("nefgate_notifications_given_up_kept") == 2)

    first, second = site.given_up()
    assert first["id"] == af.requests[0].headers["idempotency-key"]
    assert (first["af"], first["reason"], first["attempts"]) == ("video-co", "the AF answered 404", 1)
    table = site.run("notifications", "list").stdout
    assert f"{af.url}/hook " in table and "sesame" not in table and "2 given up" in table
    assert "say which ones" in site.run("notifications", "retry").stderr
    assert "has the id nope" in site.run("notifications", "retry", first["id"], "nope").stderr

    af.answer = Answer(204)
    assert site.run("notifications", "retry", second["id"]).stdout == "1 queued again.\n"
    assert arrived(af, 4).json == event(2)
    assert site.run("notifications", "drop", "--af", "video-co").stdout == "1 dropped.\n"
    eventually(lambda: site.metric("nefgate_notifications_given_up_kept") == 0)


def test_a_full_queue_refuses_and_old_notifications_are_given_up(tmp_path, nef, af):
    full = threading.Event()  # until then, nothing can be given up and make room
    af.answer = lambda seen: full.wait(60) and Answer(500)
    with Site(tmp_path, nef, {"max_queued_per_af": 2, "give_up_after": 3}) as site:
        _, callback = site.subscribe(af.url)
        replies = [notify(callback, event(number)) for number in range(3)]
        full.set()
        assert [reply.status_code for reply in replies] == [204, 204, 503]
        assert replies[2].json()["cause"] == "NOTIFICATION_QUEUE_FULL" and "retry-after" in replies[2].headers

        eventually(lambda: site.outcomes("given_up") == 2)
        assert (site.outcomes("accepted"), site.outcomes("refused")) == (2, 1)
        assert set(numbers(af)) == {0, 1}
        assert notify(callback).status_code == 204


def without_the_af():
    changed = policy()
    changed["profiles"] = {
        "open": {key: changed["afs"]["video-co"][key] for key in ("allow", "ues", "callbacks")}
    }
    del changed["afs"]["video-co"]
    return changed | {"default_profile": "open"}


@pytest.mark.parametrize(
    ("changed", "cause"),
    [
        (policy(suspended=True), "AF_SUSPENDED"),
        (policy(expires="2020-01-01T00:00:00Z"), "AF_SUSPENDED"),
        (without_the_af(), "AF_UNKNOWN"),
        (policy(allow=[{"apis": ["3gpp-nidd"]}]), "API_NOT_ALLOWED"),
        (policy(deny=[{"apis": ["3gpp-traffic-influence"]}]), "API_NOT_ALLOWED"),
        (policy(ues=["msisdn-491700000002"]), "UE_NOT_ALLOWED"),
    ],
    ids=["suspended", "expired", "removed", "API withdrawn", "API denied", "UE withdrawn"],
)
def test_an_af_that_lost_its_right_gets_nothing_new_or_queued(site, af, changed, cause):
    af.answer = Answer(503)
    before, accepted = site.outcomes("given_up"), [1]
    _, callback = site.subscribe(af.url)
    notify(callback)

    def refused():
        reply = notify(callback)
        accepted.append(reply.status_code == 204)
        return reply.status_code == 403 and reply.json()["cause"] == cause

    try:
        site.use_policy(changed, refused)
        eventually(lambda: site.outcomes("given_up") == before + sum(accepted))
        af.reset()
        af.answer = Answer(204)
    finally:
        site.use_policy(policy(), lambda: notify(callback, event(9)).status_code == 204)
    assert arrived(af).json == event(9)
