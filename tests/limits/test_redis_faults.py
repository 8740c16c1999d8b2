import asyncio
import time
from urllib.parse import quote

import pytest

from nefgate.capif.certificates import Authority
from nefgate.gateway.limits.counters import UnavailableError
from tests.harness import free_port
from tests.harness.redis import Redis, RedisCluster, RedisSentinel
from tests.limits.nodes import admitted, counters, recovered, worker

pytestmark = pytest.mark.anyio


async def test_an_outage_brings_no_fresh_allowance(tmp_path):
    for entry in ({"rate": "5/hour"}, {"rate": "1/hour", "burst": 5}, {"concurrent": 5}):
        with Redis() as redis:
            async with (
                worker(tmp_path / "a", redis.url, on_failure="local") as a,
                worker(tmp_path / "b", redis.url) as b,
            ):
                await admitted(a, counters(entry), 3)
                assert [round(reading.used) for reading in await b.peek(counters(entry))] == [3]
                redis.kill()
                assert await admitted(a, counters(entry), 5) == 2
                with pytest.raises(UnavailableError):
                    await b.take(counters(entry))


async def test_a_quota_used_during_an_outage_is_reported_when_redis_returns(tmp_path):
    quota = counters({"rate": "10/day"})
    with Redis("appendonly yes", "appendfsync always") as redis:
        async with (
            worker(tmp_path / "a", redis.url, on_failure="local") as a,
            worker(tmp_path / "b", redis.url, on_failure="local") as b,
        ):
            await admitted(a, quota, 1)
            redis.kill()
            assert await admitted(a, quota, 2) + await admitted(b, quota, 3) == 5
            redis.start()
            assert await recovered(a) and await recovered(b)
            assert await admitted(a, quota, 1) + await admitted(b, quota, 10) == 4


async def test_a_quota_outlives_a_redis_that_comes_back_empty(tmp_path):
    quota = counters({"rate": "5/month"})
    with Redis() as redis:
        async with worker(tmp_path, redis.url) as store:
            await admitted(store, quota, 3)
            redis.restart()
            assert await recovered(store)
            assert await admitted(store, quota, 5) == 2


async def test_a_redis_that_hangs_is_waited_for_once(tmp_path):
    limits = counters({"rate": "50/hour"})
    with Redis() as redis:
        async with worker(tmp_path, redis.url, on_failure="local", timeout=0.3) as store:
            assert await recovered(store)
            redis.pause()
            grants = await asyncio.wait_for(asyncio.gather(*(store.take(limits) for _ in range(500))), 10)
            assert sum(grant.admitted for grant in grants) == 50
            redis.resume()
            assert await recovered(store)


async def test_our_own_busy_event_loop_is_not_taken_for_an_outage(tmp_path):
    with Redis() as redis:
        async with worker(tmp_path, redis.url, timeout=1) as store:
            asyncio.get_running_loop().call_soon(time.sleep, 1.5)
            assert (await store.take(counters({"rate": "1/hour"}))).shared


async def test_counts_follow_a_sentinel_failover(tmp_path):
    limits = counters({"rate": "5/hour"})
    with RedisSentinel() as group:
        async with worker(tmp_path, group.url, timeout=2) as store:
            await admitted(store, limits, 3)
            group.primary.client.set("last", 1)
            assert group.primary.client.wait(1, 9000) == 1
            group.primary.kill()
            assert await recovered(store)
            assert await admitted(store, limits, 5) == 2


async def test_a_cluster_is_used_again_when_its_lost_node_returns(tmp_path):
    every_shard = [counters({"rate": "9/hour"}, af=f"af-{number}") for number in range(12)]
    with RedisCluster() as cluster:
        async with worker(tmp_path, cluster.url, on_failure="local", timeout=2) as store:
            cluster.nodes[1].kill()
            grants = [await store.take(limits) for limits in every_shard]
            assert all(grant.admitted for grant in grants)
            await store.connection.check()
            assert not store.connection.up
            cluster.nodes[1].start()
            assert await recovered(store)
            assert all([(await store.take(limits)).shared for limits in every_shard])


async def test_tls_and_a_password_work_and_a_wrong_one_is_logged_without_it(tmp_path, caplog):
    authority, port, password = Authority.open(tmp_path / "ca"), free_port(), "p@ss/word"
    for name, pem in zip(("crt", "key"), authority.issue_server(["127.0.0.1"]), strict=True):
        (tmp_path / name).write_text(pem)
    tls = (f"tls-port {port}", f"tls-cert-file {tmp_path}/crt", f"tls-key-file {tmp_path}/key")
    url = f"rediss://:{quote(password, safe='')}@127.0.0.1:{port}/3"
    with Redis(*tls, "tls-auth-clients no", password=password):
        async with worker(tmp_path, url, ca=authority.path) as store:
            assert await admitted(store, counters({"rate": "1/hour"}), 2) == 1
        async with worker(tmp_path, url) as store:
            assert not store.connection.up
        async with worker(tmp_path, url.replace("word", "hunter2"), ca=authority.path) as store:
            assert not store.connection.up
    assert "certificate" in caplog.text
    assert "password" in caplog.text
    assert "hunter2" not in caplog.text
