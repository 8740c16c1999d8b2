"""Looking names up. A stand-in answers for the system's resolver, so no query is sent."""

import asyncio
import threading

import pytest

from nefgate.gateway.notifications import names

pytestmark = pytest.mark.anyio


async def test_one_afs_slow_names_take_few_threads_and_each_name_is_asked_for_once(monkeypatch):
    asked, free = [], threading.Event()

    def look_up(host):
        asked.append(host)
        if host.startswith("slow"):
            free.wait(60)
        return ["127.0.0.1"]

    monkeypatch.setattr(names, "_look_up", look_up)
    monkeypatch.setattr(names, "KEEP_SECONDS", 600)
    resolver, hosts = names.Names(), [f"slow{number}.example" for number in range(2 * names.THREADS)]
    slow = asyncio.gather(*(resolver.resolve("af", host) for host in hosts * 2))
    try:
        await asyncio.sleep(0)
        assert await resolver.resolve("second", "quick.example") == ["127.0.0.1"]
        assert len(asked) <= names.THREADS_PER_AF + 1
    finally:
        free.set()
    assert await slow == [["127.0.0.1"]] * 2 * len(hosts)
    assert sorted(asked) == sorted([*hosts, "quick.example"])
    resolver.close()
