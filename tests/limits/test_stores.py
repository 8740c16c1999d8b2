"""One suite for every store."""

import asyncio
import secrets
import time
from contextlib import AsyncExitStack

import pytest

from nefgate.gateway.limits import local, shared
from tests.harness.redis import Redis, RedisCluster, RedisSentinel
from tests.limits.nodes import admitted, counters, worker

pytestmark = pytest.mark.anyio


@pytest.fixture(
    scope="module", params=[None, Redis, RedisSentinel, RedisCluster], ids=lambda k: k and k.__name__
)
def url(request):
    if request.param is None:
        yield None
    else:
        with request.param() as servers:
            if request.param is RedisSentinel:  # a failover from a primary that is only slow loses counts
                servers.sentinel.client.sentinel_set("limits", "down-after-milliseconds", 600_000)
            yield servers.url


@pytest.fixture
async def pair(url, tmp_path):
    """Two workers of one node without Redis; two nodes with it."""
    prefix = secrets.token_hex(4)
    async with AsyncExitStack() as stack:
        folders = [tmp_path / "a", tmp_path / ("b" if url else "a")]
        yield [await stack.enter_async_context(worker(folder, url, prefix=prefix)) for folder in folders]


@pytest.fixture
def store(pair):
    return pair[0]


@pytest.mark.parametrize(
    "entry",
    [{"rate": "100/hour"}, {"rate": "100/day"}, {"rate": "1/hour", "burst": 100}, {"concurrent": 100}],
)
async def test_a_thousand_racing_requests_against_a_hundred_admit_exactly_a_hundred(pair, entry, monkeypatch):
    for module in (local, shared):  # nothing renews leases here, and a busy machine can outlast one
        monkeypatch.setattr(module, "LEASE_SECONDS", 3600)
    limits = counters(entry, {"rate": "500/month"})
    grants = await asyncio.gather(*(pair[number % 2].take(limits) for number in range(1000)))
    assert sum(grant.admitted for grant in grants) == 100
    assert [round(reading.used) for reading in await pair[0].peek(limits)] == [100, 100]


async def test_afs_are_counted_apart(store):
    for af in ("a", "b", "c", "{a}", "d/e"):
        assert await admitted(store, counters({"rate": "2/hour"}, {"rate": "9/day"}, af=af), 3) == 2


async def test_a_refusal_by_one_limit_uses_up_no_other(store):
    others = [{"rate": "9/day"}, {"rate": "1/hour", "burst": 9}, {"concurrent": 9}]
    assert await admitted(store, counters({"rate": "2/hour"}, *others), 6) == 2
    assert [round(reading.used) for reading in await store.peek(counters(*others))] == [2, 2, 2]


async def test_what_is_given_back_can_be_taken_again(pair):
    limits = counters(
        {"rate": "1/hour"}, {"rate": "1/day"}, {"rate": "1/hour", "burst": 1}, {"concurrent": 1}
    )
    await pair[0].give_back(await pair[0].take(limits), served=False)
    assert await admitted(pair[1], limits, 2) == 1


async def test_a_served_request_frees_its_place_and_nothing_else(pair):
    limits = counters({"concurrent": 1}, {"rate": "2/hour"})
    grant = await pair[0].take(limits)
    assert not (await pair[1].take(limits)).admitted
    await pair[0].give_back(grant, served=True)
    await pair[1].give_back(await pair[1].take(limits), served=True)
    assert [reading.used for reading in await pair[0].peek(limits)] == [0, 2]


async def test_what_was_taken_from_one_window_is_not_given_to_the_next(store):
    for attempt in range(20):
        limits = counters({"rate": "1/second"}, af=f"af-{attempt}")
        old = await store.take(limits)
        await asyncio.sleep(1.05)
        began = time.monotonic()
        new = await store.take(limits)
        await store.give_back(old, served=False)
        [reading] = await store.peek(limits)
        if time.monotonic() - began < 0.9:
            break
    else:
        pytest.fail("this machine is too busy: the second window always ended before it was read")
    assert (old.admitted, new.admitted, reading.used) == (True, True, 1)


@pytest.mark.parametrize("entry", [{"rate": "2/second"}, {"rate": "1/second", "burst": 3}])
async def test_waiting_as_long_as_told_succeeds(store, entry):
    limits = counters(entry)
    while (grant := await store.take(limits)).admitted:
        pass
    assert grant.readings[0].reset == 1
    await asyncio.sleep(1.002)  # the event loop's timers may fire a millisecond early
    assert (await store.take(limits)).admitted


async def test_a_burst_comes_at_once_and_refills_at_the_rate(store):
    limits = counters({"rate": "6/hour", "burst": 4})
    assert [(await store.take(limits)).readings[0].remaining for _ in range(4)] == [3, 2, 1, 0]
    refused = await store.take(limits)
    assert not refused.admitted
    assert 570 < refused.readings[0].reset <= 600


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ({"rate": "3/hour"}, {"rate": "5/hour", "name": "raised"}),
        ({"rate": "3/month"}, {"rate": "5/month"}),
        ({"rate": "1/hour", "burst": 3}, {"rate": "4/hour", "burst": 5}),
        ({"rate": "3/day", "shadow": True}, {"rate": "5/day"}),
    ],
)
async def test_a_changed_amount_keeps_its_count(store, before, after):
    await admitted(store, counters(before), 10)
    assert await admitted(store, counters(after), 10) == 2
    assert await admitted(store, counters(before), 1) == before.get("shadow", 0)


async def test_a_shadow_limit_refuses_nothing_and_leaves_its_twin_alone(store):
    await admitted(store, counters({"rate": "4/hour"}), 1)
    limits = counters({"rate": "1/hour", "shadow": True}, {"rate": "4/hour"})
    grants = [await store.take(limits) for _ in range(4)]
    assert [grant.admitted for grant in grants] == [True, True, True, False]
    assert [grant.readings[1].fits for grant in grants] == [True, False, False, False]


async def test_a_place_lasts_while_it_is_renewed_and_lapses_when_its_worker_is_gone(pair, monkeypatch):
    def lease(seconds):
        for module in (local, shared):
            monkeypatch.setattr(module, "LEASE_SECONDS", seconds)

    limits = counters({"concurrent": 1})
    lease(1.0)
    assert (await pair[0].take(limits)).admitted
    lease(3600)  # a busy machine could outlast a short renewal
    for _ in range(2):  # Redis hears of a place on its second turn
        await pair[0].renew()
    await asyncio.sleep(1.1)
    assert not (await pair[1].take(limits)).admitted
    lease(1.0)
    await pair[0].renew()
    await asyncio.sleep(1.1)
    assert (await pair[1].take(limits)).admitted
