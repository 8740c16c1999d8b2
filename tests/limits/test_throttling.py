"""Limits as an AF meets them, on a gateway with two workers and no Redis."""

import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from tests.harness import QOS, TI, Answer, Gateway, eventually, influence
from tests.harness.redis import Redis
from tests.limits.nef import Nef, policy

LIMITS = {
    "free": [],
    "hourly": [{"rate": "2/hour"}, {"rate": "1000/day", "name": "daily"}],
    "brief": [{"rate": "1/second"}, {"rate": "1/2 seconds"}],
    "scoped": [{"rate": "1/hour", "apis": [TI], "methods": ["POST"]}, {"rate": "3/day"}],
    "racer": [{"rate": "100/hour"}],
    "narrow": [{"concurrent": 2}],
    "poller": [{"rate": "2/hour", "per": "ue"}, {"rate": "4/day", "name": "daily"}],
    "trial": [{"rate": "1/hour", "shadow": True}, {"subscriptions": 2, "shadow": True}],
    "keeper": [{"subscriptions": 1}, {"rate": "2/hour", "per": "ue"}, {"rate": "4/hour"}],
    "edited": [{"rate": "2/hour"}],
}


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    limiter = {"failed_authentication": "3/hour"}
    with Gateway(
        tmp_path_factory.mktemp("gw"), policy=policy(**LIMITS), workers=2, limiter=limiter
    ) as gateway:
        yield gateway


@pytest.fixture
def gateway(running):
    running.upstream.reset()
    running.upstream.answer = Nef()
    return running


def connect(gateway, af):
    """Every request makes a new connection, so that they spread over the workers."""
    return gateway.client(
        af, limits=httpx.Limits(max_keepalive_connections=0)
    ), f"/{TI}/v1/{af}/subscriptions"


def statuses(client, path, count):
    return [client.get(path).status_code for _ in range(count)]


def test_a_request_over_the_rate_is_told_when_to_return_and_never_reaches_the_backend(gateway):
    client, path = connect(gateway, "hourly")
    first, _, refused = (client.get(path) for _ in range(3))
    assert first.headers["ratelimit"] == '"2/hour";r=1;t=3600'
    assert first.headers["ratelimit-policy"] == '"2/hour";q=2;w=3600, "daily";q=1000;w=86400'
    assert refused.status_code == 429
    assert (refused.json()["cause"], refused.json()["rule"]) == ("RATE_LIMIT_EXCEEDED", "2/hour")
    assert 3500 < int(refused.headers["retry-after"]) <= 3600
    assert refused.headers["ratelimit"] == f'"2/hour";r=0;t={refused.headers["retry-after"]}'
    assert gateway.client("hourly", token=gateway.token("hourly", jti="new")).get(path).status_code == 429
    assert len(gateway.upstream.requests) == 2
    assert gateway.metric("nefgate_limit_refusals_total", af="hourly", limit="2/hour", mode="enforced") == 2
    assert gateway.metric("nefgate_quota_used_requests", af="hourly", limit="daily") == 2
    assert gateway.metric("nefgate_quota_limit_requests", af="hourly", limit="daily") == 1000


def test_retry_after_is_long_enough_for_every_limit(gateway):
    client, path = connect(gateway, "brief")
    while (answer := client.get(path)).status_code == 200:
        pass
    time.sleep(int(answer.headers["retry-after"]))
    assert client.get(path).status_code == 200


def test_a_limit_counts_only_its_apis_and_methods(gateway):
    client, path = connect(gateway, "scoped")
    assert [client.post(path, json=influence()).status_code for _ in range(3)] == [201, 429, 429]
    assert statuses(client, f"/{QOS}/v1/scoped/subscriptions", 2) == [200, 200]
    assert client.get(path).json()["cause"] == "QUOTA_EXCEEDED"


def race(gateways, requests):
    def run(gateway):
        return statuses(gateway.client("racer"), f"/{TI}/v1/racer/subscriptions", requests // 20)

    with ThreadPoolExecutor(20) as pool:
        return Counter(status for each in pool.map(run, gateways * (20 // len(gateways))) for status in each)


def test_two_workers_admit_exactly_the_limit(gateway):
    assert race([gateway], 1000) == {200: 100, 429: 900}


def test_requests_in_progress_are_limited_and_a_failure_frees_its_place(gateway):
    client, path = connect(gateway, "narrow")
    go = threading.Event()
    gateway.upstream.answer = lambda seen: go.wait(30) and Answer(raw=b"nonsense")
    with ThreadPoolExecutor(2) as pool:
        held = [pool.submit(client.post, path, json=influence()) for _ in range(2)]
        eventually(lambda: len(gateway.upstream.requests) == 2)
        causes = {client.get(path).json()["cause"] for _ in range(4)}
        go.set()
    assert causes == {"TOO_MANY_CONCURRENT_REQUESTS"}
    assert all(each.result().status_code >= 502 for each in held)
    gateway.upstream.answer = Nef()
    assert statuses(client, path, 4) == [200] * 4


def test_one_subscriber_cannot_be_polled_under_another_name_and_a_refusal_costs_no_quota(gateway):
    client, _ = connect(gateway, "poller")
    path = "/3gpp-monitoring-event/v1/poller/subscriptions"

    def ask(**ue):
        body = {"notificationDestination": "http://127.0.0.1:9/", "monitoringType": "LOCATION_REPORTING"}
        return client.post(
            path, json={**body, "maximumNumberOfReports": 1, "locationType": "CURRENT_LOCATION", **ue}
        )

    assert ask(msisdn="491700000001").status_code == 201
    assert ask(externalId="one@video.example").status_code == 201
    for _ in range(3):
        refused = ask(msisdn="491700000001")
        assert refused.json()["cause"] == "UE_RATE_LIMIT_EXCEEDED"
    random_id = refused.headers["x-request-id"]
    assert "4917" not in (refused.text + str(refused.headers)).replace(random_id, "")
    assert gateway.metric("nefgate_quota_used_requests", af="poller") == 2
    assert [ask(msisdn="491700000002").status_code for _ in range(2)] == [201, 201]
    assert ask(msisdn="441700000003").json()["cause"] == "QUOTA_EXCEEDED"


def test_a_refusal_for_too_many_subscriptions_uses_up_no_rate(gateway):
    client, path = connect(gateway, "keeper")
    created = client.post(path, json=influence())
    for _ in range(5):
        refused = client.post(path, json=influence())
        assert (refused.status_code, refused.json()["cause"]) == (429, "SUBSCRIPTION_LIMIT_REACHED")
    assert refused.headers["ratelimit"].startswith('"2/hour per UE";r=1;')
    assert client.delete(created.headers["location"]).status_code == 204
    assert client.post(path, json=influence()).status_code == 201
    assert statuses(client, path, 2) == [200, 429]


def test_shadow_limits_are_counted_and_the_af_cannot_tell(gateway):
    client, path = connect(gateway, "trial")
    answers = [client.post(path, json=influence()) for _ in range(3)]
    assert [answer.status_code for answer in answers] == [201] * 3
    assert not any(name.startswith("ratelimit") for answer in answers for name in answer.headers)
    assert gateway.metric("nefgate_limit_refusals_total", af="trial", limit="1/hour", mode="shadow") == 2
    assert gateway.metric("nefgate_limit_refusals_total", af="trial", limit="2 subscriptions") == 1


def test_failed_authentication_is_limited_and_a_valid_caller_at_that_address_is_not(gateway):
    client, path = connect(gateway, "free")
    stranger = gateway.client(token="not.a.token")
    assert statuses(stranger, path, 5) == [401, 401, 401, 429, 429]
    assert int(stranger.get(path).headers["retry-after"]) > 3500
    assert statuses(client, path, 4) == [200] * 4


def test_a_reload_that_raises_a_limit_keeps_its_count(gateway):
    client, path = connect(gateway, "edited")
    assert statuses(client, path, 3) == [200, 200, 429]
    gateway.write("policy.yaml", policy(**{**LIMITS, "edited": [{"rate": "3/hour"}]}))
    eventually(lambda: client.get(path).status_code == 200)
    assert statuses(client, path, 6) == [429] * 6


def test_quotas_outlive_a_restart_and_a_kill(tmp_path):
    with Gateway(tmp_path, policy=policy(af=[{"rate": "5/month"}])) as gateway:
        client, path = connect(gateway, "af")
        assert statuses(client, path, 2) == [200, 200]
        gateway.kill()
        gateway.start()
        eventually(lambda: gateway.metric("nefgate_quota_used_requests", af="af") == 2)
        assert statuses(client, path, 2) == [200, 200]
        gateway.restart()
        assert statuses(client, path, 2) == [200, 429]


def test_two_nodes_share_limits_through_redis_and_each_does_as_told_when_it_dies(tmp_path):
    afs = policy(racer=[{"rate": "100/hour"}], af=[{"rate": "5/day"}], free=[], ue=LIMITS["poller"])
    with Redis() as redis:
        limiter = {"url": {"env": "REDIS_URL"}, "timeout": 5}
        options = {"policy": afs, "env": {"REDIS_URL": redis.url}}
        with (
            Gateway(tmp_path / "a", limiter=limiter, **options) as lenient,
            Gateway(tmp_path / "b", limiter={**limiter, "on_failure": "refuse"}, **options) as strict,
        ):
            assert race([lenient, strict], 1000) == {200: 100, 429: 900}
            for node, status in [(lenient, 201), (strict, 201), (lenient, 429)]:
                client, path = connect(node, "ue")
                assert client.post(path, json=influence()).status_code == status
            assert not any(b"0000001" in key for key in redis.client.scan_iter())
            assert statuses(*connect(lenient, "af"), 2) == [200, 200]

            redis.kill()
            assert statuses(*connect(lenient, "af"), 2) == [200, 200]
            assert statuses(*connect(lenient, "racer"), 1) == [429]
            assert statuses(*connect(strict, "af"), 2) == [503, 503]
            assert statuses(*connect(strict, "free"), 1) == [200]
            assert lenient.metric("nefgate_limiter_redis_up") == 0

            redis.start()
            eventually(lambda: all(node.metric("nefgate_limiter_redis_up") for node in (lenient, strict)))
            assert statuses(*connect(lenient, "af"), 1) == [200]
            assert statuses(*connect(strict, "af"), 1) == [429]
