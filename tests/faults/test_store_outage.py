"""The state store by itself, on a PostgreSQL that freezes and with a node that freezes."""

import asyncio
import gc
import os
import signal
import threading
import time
import weakref
from contextlib import asynccontextmanager, nullcontext, suppress

import pytest
from sqlalchemy import func, select

from nefgate.gateway.state.settings import StateSettings
from nefgate.gateway.state.store import Store, StoreError, values
from nefgate.gateway.state.threads import Threads, UnansweredError
from nefgate.gateway.state.transactions import carry_out

pytestmark = pytest.mark.anyio


@asynccontextmanager
async def opened(url, timeout):
    store = Store(StateSettings.model_validate({"url": url, "timeout": timeout}))
    try:
        await store.open()
        yield store
    finally:
        store.close()


async def works_again(use):
    deadline = time.monotonic() + 60
    while time.monotonic() < deadline:
        with suppress(StoreError, UnansweredError):
            return await use()
        await asyncio.sleep(0.05)
    pytest.fail("it never worked again")


async def test_connections_that_stay_frozen_are_replaced(postgres):
    """As after a failover from a server that hangs: new connections work, and the old ones never answer."""
    async with opened(postgres, 1) as store:
        together = threading.Barrier(4, timeout=60)

        def process_id(db):
            together.wait()
            return db.scalar(select(func.pg_backend_pid()))

        def one_on_each_thread():
            with store.engine.connect() as db:
                return process_id(db.execution_options(isolation_level="AUTOCOMMIT"))

        frozen = await asyncio.gather(*(asyncio.to_thread(one_on_each_thread) for _ in range(4)))
        try:
            for pid in frozen:
                os.kill(pid, signal.SIGSTOP)
            failures = await asyncio.gather(*(store.put("n", n) for n in range(4)), return_exceptions=True)
            assert [type(each) for each in failures] == [StoreError] * 4
            await works_again(lambda: store.put("n", "after"))
            await works_again(store.check_writable)
            assert store.healthy
            assert await works_again(lambda: store.get("n")) == "after"
        finally:
            for pid in frozen:
                os.kill(pid, signal.SIGCONT)


async def test_a_node_that_freezes_in_a_transaction_loses_its_locks(postgres):
    async with opened(postgres, 3) as frozen, opened(postgres, 60) as other:
        locked, thaw = threading.Event(), threading.Event()

        def freeze(_):
            locked.set()
            thaw.wait(90)
            return "frozen"

        update = asyncio.create_task(frozen.update("key", freeze))
        try:
            await asyncio.to_thread(locked.wait, 60)
            await other.put("key", "other")
        finally:
            thaw.set()
        with pytest.raises(StoreError):
            await update
        assert await other.get("key") == "other"


async def test_a_write_that_was_given_up_on_cannot_overwrite_a_later_one(postgres):
    async with opened(postgres, 1) as store:
        go_on, ended = threading.Event(), threading.Event()

        def late(db):
            go_on.wait(90)
            try:
                db.execute(values.update().values(value="stale"))
            finally:
                ended.set()

        with pytest.raises(StoreError):
            await store.run(late)
        await works_again(lambda: store.put("key", "newer"))
        go_on.set()
        await asyncio.to_thread(ended.wait, 60)
        assert await works_again(lambda: store.update("key", lambda value: value)) == "newer"


async def test_behind_a_stuck_thread_no_job_is_kept_and_after_one_timeout_none_waits():
    def stick(groups):
        free.wait(60)  # not in a job, which a thread that starts late would skip
        carry_out(nullcontext, groups)

    threads, free, ran = Threads("test", 1, 0.2, stick), threading.Event(), []

    class Job:
        def __call__(self):
            ran.append(self)

    def run(job):
        return threads.submit(lambda *_: [job()], None)

    async def give_up(job):
        try:
            await run(job)
        except UnansweredError as error:
            return str(error)

    try:
        jobs = [Job() for _ in range(10)]
        kept = weakref.WeakSet(jobs)
        stuck = await asyncio.gather(give_up(Job()), *map(give_up, jobs))
        assert set(stuck) == {"it did not answer in time"}
        assert await give_up(Job()) == "too many uses are waiting"
        del jobs
        gc.collect()
        assert not kept
    finally:
        free.set()
    assert await works_again(lambda: run(lambda: "done")) == "done"
    assert ran == []
    threads.close()
