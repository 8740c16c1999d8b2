"""What no AF's request sets off: the sweep, offboarding and the console's figures.

The gateway's parts run in this process, beside a real gateway on the same state.
"""

import asyncio
import time
from contextlib import closing
from dataclasses import dataclass
from sqlite3 import connect

import pytest
from sqlalchemy import select, update

from nefgate.gateway import runtime
from nefgate.gateway.limits.plan import Plans
from nefgate.gateway.resources.tables import resources
from nefgate.gateway.settings import load_settings
from tests.harness import TI, Gateway, eventually, influence
from tests.limits.nef import Nef, policy
from tests.limits.nodes import admitted, worker

pytestmark = pytest.mark.anyio

SERVICES = "/3gpp-mbs-us/v1/mbs-user-services"
ONE = [{"subscriptions": 1}]
AFS = policy(
    free=[],
    leaving=[],
    idle=[],
    locked=[],
    caster=ONE,
    ended=ONE,
    watched=[{"rate": "9/day"}, {"concurrent": 2}, *ONE],
)


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    with Gateway(tmp_path_factory.mktemp("gw"), policy=AFS, state={"timeout": 3}) as gateway:
        gateway.upstream.answer = Nef()
        yield gateway


@pytest.fixture
async def parts(gateway):
    parts = runtime.load_gateway(load_settings(gateway.config_path))
    await parts.identities.start()
    await parts.backends.start()
    await parts.limiter.start()
    yield parts
    await parts.limiter.stop()
    await parts.backends.stop()
    parts.store.close()


async def recorded(parts, af):
    return await parts.store.read(
        lambda db: db.scalars(
            select(resources.c.path).where(resources.c.af == af, resources.c.state != "ended")
        ).all()
    )


async def until_recorded(parts, af, paths):
    async with asyncio.timeout(30):
        while await recorded(parts, af) != paths:  # noqa: ASYNC110
            await asyncio.sleep(0.05)


def subscribe(gateway, af):
    return gateway.client(af).post(f"/{TI}/v1/{af}/subscriptions", json=influence())


async def test_a_resource_is_recorded_although_no_limit_counts_it(gateway, parts):
    location = subscribe(gateway, "free").headers["location"]
    assert await recorded(parts, "free") == [location.removeprefix(gateway.url)]


async def test_usage_shows_each_limit_and_uses_up_none(gateway, parts):
    subscribe(gateway, "watched")
    for _ in range(2):
        rows = await parts.limiter.usage("watched")
        assert {row["kind"]: (row["used"], row["amount"]) for row in rows} == {
            "quota": (1, 9),
            "concurrent": (0, 2),
            "subscriptions": (1, 1),
        }


async def test_a_backend_can_say_that_a_resource_has_ended(gateway, parts):
    location = subscribe(gateway, "ended").headers["location"]
    await parts.resources.forget("ended", location.removeprefix(gateway.url))
    assert subscribe(gateway, "ended").status_code == 201


async def test_an_offboarded_afs_resources_are_deleted(gateway, parts):
    url = gateway.client("leaving").post(SERVICES, json={}).headers["location"]
    await parts.resources.release_af("leaving")
    eventually(lambda: url.removeprefix(gateway.url) not in gateway.upstream.answer.resources)
    await until_recorded(parts, "leaving", [])


async def test_the_sweep_forgets_what_ended_and_frees_a_place_it_cannot_ask_about(gateway, parts):
    kept, _ = (gateway.client("idle").post(SERVICES, json={}).headers["location"] for _ in range(2))
    gateway.upstream.answer.resources.popitem()

    def cast():
        body = {"afId": "caster", "mbsSession": {"serviceType": "BROADCAST"}}
        return gateway.client("caster").post("/3gpp-mbs-session/v1/mbs-sessions", json=body).status_code

    assert [cast(), cast()] == [201, 429]
    week = 8 * 86400
    aged = update(resources).values(created=resources.c.created - week, due=resources.c.due - week)
    gone = select(resources.c.path).where(resources.c.state == "gone")
    await parts.store.run(lambda db: db.execute(aged))
    async with asyncio.timeout(30):
        while not await parts.store.read(lambda db: db.scalar(gone)):  # noqa: ASYNC110
            await asyncio.sleep(0.05)
    await parts.store.run(lambda db: db.execute(aged))
    await until_recorded(parts, "idle", [kept.removeprefix(gateway.url)])
    eventually(lambda: cast() == 201)


async def test_no_201_goes_out_unless_the_owner_is_stored(gateway, parts):
    with closing(connect(parts.store.engine.url.database, timeout=30)) as database:
        database.execute("BEGIN IMMEDIATE")
        answer = gateway.client("locked").post(SERVICES, json={})
    assert (answer.status_code, "location" in answer.headers) == (503, False)


async def test_a_capif_total_never_starts_again(tmp_path, monkeypatch):
    @dataclass
    class Imposed:
        key: str
        per_second: int | None
        total: int | None

    plans = Plans()
    async with worker(tmp_path) as store:
        now = time.time()
        for years, expected in enumerate([2, 1, 0]):
            monkeypatch.setattr(time, "time", lambda years=years: now + years * 366 * 86400)
            plan = plans.get("af", (), TI, "GET", Imposed("INV/1", 2, 3))
            assert await admitted(store, plan.counters, 5) == expected
