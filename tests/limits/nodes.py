"""The counters of one worker, without a gateway around them."""

import asyncio
import time
from contextlib import asynccontextmanager

from nefgate.gateway.limits.connection import Connection
from nefgate.gateway.limits.counters import counters_of
from nefgate.gateway.limits.local import LocalCounters
from nefgate.gateway.limits.settings import LimiterSettings
from nefgate.gateway.limits.shared import SharedCounters
from nefgate.gateway.limits.table import Table
from nefgate.policies.limits.model import Limit


def counters(*entries, af="video-co"):
    return counters_of(af, [Limit(**entry) for entry in entries])


@asynccontextmanager
async def worker(directory, url=None, **options):
    table = Table(directory, 1024)
    store = LocalCounters(table)
    settings = LimiterSettings(url=url, **{"timeout": 10, **options})
    connection = url and Connection(settings, settings.url)
    try:
        if connection:
            store = SharedCounters(connection, store, fall_back=options.get("on_failure") == "local")
            store.connection = connection
            await connection.check()
        yield store
    finally:
        if connection:
            await connection.close()
        table.close()


async def admitted(store, counters, tries):
    return sum([(await store.take(counters)).admitted for _ in range(tries)])


async def recovered(store):
    deadline = time.monotonic() + 60
    while time.monotonic() < deadline:
        await store.connection.check()
        if store.connection.up:
            return True
        await asyncio.sleep(0.1)
    return False
