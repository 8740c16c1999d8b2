import subprocess
import sys
import time

import pytest

from nefgate.gateway.limits import table
from nefgate.gateway.limits.counters import UnavailableError
from tests.harness import ROOT
from tests.limits.nodes import admitted, counters, worker

pytestmark = pytest.mark.anyio

RACER = """
import asyncio, pathlib, sys
from nefgate.gateway.limits import table
from tests.limits.nodes import admitted, counters, worker

table.LOCK_WAIT = 60  # each racer holds the lock nearly all the time, so also when it loses its core

async def race():
    async with worker(pathlib.Path(sys.argv[1])) as store:
        print(flush=True)
        input()
        print(await admitted(store, counters({"rate": "20000/hour"}, {"rate": "50000/day"}), 15000))

asyncio.run(race())
"""


def test_processes_that_race_lose_no_count(tmp_path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    racers = [subprocess.Popen([sys.executable, "-c", RACER, tmp_path], cwd=ROOT, **pipes) for _ in range(2)]
    for racer in racers:
        racer.stdout.readline()
    for racer in racers:
        racer.stdin.write(b"\n")
        racer.stdin.flush()
    assert sum(int(racer.communicate()[0]) for racer in racers) == 20000


async def test_a_flood_of_ues_clears_neither_a_quota_nor_a_busy_ue(tmp_path):
    per_ue, quota = counters({"rate": "2/hour", "per": "ue"}, {"rate": "3/day"})
    async with worker(tmp_path) as store:
        size = (tmp_path / "counters").stat().st_size
        await admitted(store, [quota], 1)
        await admitted(store, [per_ue.for_ue("busy")], 2)
        for number in range(5000):
            await store.take([per_ue.for_ue(str(number))])
        assert await admitted(store, [per_ue.for_ue("busy")], 1) == 0
        assert await admitted(store, [quota], 5) == 2
        assert (tmp_path / "counters").stat().st_size == size


async def test_a_quota_starts_again_at_midnight(tmp_path, monkeypatch):
    midnight = (time.time() // 86400 + 1) * 86400
    limits = counters({"rate": "1/day"})
    async with worker(tmp_path) as store:
        monkeypatch.setattr(time, "time", lambda: midnight - 90.5)
        await store.take(limits)
        refused = await store.take(limits)
        assert (refused.admitted, refused.readings[0].reset) == (False, 91)
        monkeypatch.setattr(time, "time", lambda: midnight)
        assert await admitted(store, limits, 2) == 1


async def test_a_clock_that_is_set_back_does_not_lengthen_a_window(tmp_path, monkeypatch):
    limits, now = counters({"rate": "1/minute"}), time.time()
    async with worker(tmp_path) as store:
        await store.take(limits)
        monkeypatch.setattr(time, "time", lambda: now - 3600)
        assert (await store.take(limits)).readings[0].reset == 60


async def test_a_stuck_worker_makes_the_others_refuse_instead_of_hang(tmp_path, monkeypatch):
    monkeypatch.setattr(table, "LOCK_WAIT", 0.1)
    async with worker(tmp_path) as store:
        stuck = table.Table(tmp_path, 1024)
        assert stuck.try_lock()
        with pytest.raises(UnavailableError):
            await store.take(counters({"rate": "1/hour"}))
        stuck.close()
        assert await admitted(store, counters({"rate": "1/hour"}), 2) == 1
