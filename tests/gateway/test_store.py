"""The state store, on SQLite and on PostgreSQL."""

import asyncio
import gc
import importlib
import stat
from contextlib import asynccontextmanager
from functools import partial

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import event

from nefgate.common import batching
from nefgate.gateway.service import StartError
from nefgate.gateway.state.schema import VERSIONS
from nefgate.gateway.state.settings import StateSettings
from nefgate.gateway.state.statements import Statement
from nefgate.gateway.state.store import LockBusy, Store, StoreError, metadata, values
from nefgate.gateway.state.threads import MAX_GROUPS
from tests.harness import ROOT
from tests.harness.old_sqlite import LATER


@asynccontextmanager
async def opened(state):
    store = Store(StateSettings.model_validate({**state, "timeout": 30}))
    try:
        await store.open()
        yield store
    finally:
        store.close()


def with_two_stores(state, scenario):
    async def run():
        async with opened(state) as one, opened(state) as two:
            await scenario(one, two)

    asyncio.run(run())


def test_the_migrations_give_exactly_the_tables_that_the_code_declares(state):
    for path in (ROOT / "nefgate/gateway").rglob("tables.py"):
        importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))

    async def scenario(store, _):
        assert await store.read(lambda db: compare_metadata(MigrationContext.configure(db), metadata)) == []

    with_two_stores(state, scenario)
    scripts = ScriptDirectory(ROOT / "nefgate/gateway/state/migrations")
    assert tuple(script.revision for script in scripts.walk_revisions())[::-1] == VERSIONS


def test_the_prepared_statements_suit_the_oldest_sqlite():
    """They go straight to the driver, past the check that every other statement gets."""
    importlib.import_module("nefgate.gateway.runtime")
    statements = [each for each in gc.get_objects() if type(each) is Statement]
    assert len(statements) > 20
    assert [each.for_sqlite(1) for each in statements if LATER.search(each.for_sqlite(1))] == []


def test_a_store_from_a_newer_release_is_refused_and_left_alone(state):
    async def scenario(store, _):
        await store.put("kept", 1)
        await store.run(lambda db: db.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'"))
        with pytest.raises(StartError, match=r"newer nefgate \(schema 9999"):
            await store.open()
        assert await store.get("kept") == 1

    with_two_stores(state, scenario)


def test_racing_updates_lose_none_and_all_agree_on_a_secret(state):
    async def scenario(one, two):
        await asyncio.gather(*(store.update("n", lambda n: (n or 0) + 1) for store in (one, two) * 15))
        assert await one.get("n") == 30
        assert len(set(await asyncio.gather(*(store.secret("key") for store in (one, two) * 3)))) == 1

    with_two_stores(state, scenario)


def test_of_writes_that_wait_together_one_that_fails_is_undone_alone(state):
    calls = []

    def write(db, key):
        db.execute(values.insert().values(key=key, value=1))
        if key.startswith("bad"):
            raise ValueError(key)
        return key

    def write_all(db, keys):
        calls.append(keys)
        return [KeyError(key) if key == "refused" else write(db, key) for key in keys]

    async def scenario(store, other):
        alone, together = ["a", "bad", "b"], ["c", "bad too", "refused", "d"]
        outcomes = await asyncio.gather(
            *(store.run(partial(write, key=key)) for key in alone),
            *(store.run_together(write_all, key) for key in together),
            return_exceptions=True,
        )
        kinds = [each if isinstance(each, str) else type(each) for each in outcomes]
        assert kinds == ["a", ValueError, "b", "c", ValueError, KeyError, "d"]
        assert calls[0] == together
        assert [key for key in alone + together if await other.get(key)] == ["a", "b", "c", "d"]

    with_two_stores(state, scenario)


def test_writes_that_wait_together_share_one_commit_on_sqlite(tmp_path):
    async def scenario(store, other):
        commits = []
        event.listen(store.engine, "commit", commits.append)
        await asyncio.gather(*(store.put(str(number), number) for number in range(MAX_GROUPS)))
        assert (len(commits), await other.get("7")) == (1, 7)

    with_two_stores({"directory": tmp_path / "state"}, scenario)


def test_a_write_that_is_a_few_steps_behind_shares_that_commit(tmp_path, monkeypatch):
    monkeypatch.setattr(batching, "MAX_SECONDS", 3600)

    async def scenario(store, other):
        async def request(steps):
            for _ in range(steps):
                await batching.in_step()
            await store.put(str(steps), steps)

        commits = []
        event.listen(store.engine, "commit", commits.append)
        await asyncio.gather(*map(request, range(8)))
        assert (len(commits), await other.get("7")) == (1, 7)

    with_two_stores({"directory": tmp_path / "state"}, scenario)


def test_a_lease_has_one_holder_until_it_runs_out(state):
    async def scenario(one, two):
        assert [await one.claim("job", 60), await two.claim("job", 60)] == [True, False]
        assert await one.claim("job", 0.01)
        await asyncio.sleep(0.05)
        assert [await two.claim("job", 60), await one.claim("job", 60)] == [True, False]

    with_two_stores(state, scenario)


def test_a_lock_keeps_out_other_processes_and_other_tasks(state):
    async def scenario(one, two):
        async with one.lock("resource"):
            for store in (one, two):
                with pytest.raises(LockBusy):
                    async with store.lock("resource", wait=0.05):
                        pass
        async with two.lock("resource", wait=0):
            pass

    with_two_stores(state, scenario)


def test_sqlite_with_no_room_refuses_writes_serves_reads_and_recovers(tmp_path):
    """A page limit gives the error of a full disk, without the right to mount a small one."""

    async def scenario(store, _):
        def limit(connection):
            connection.exec_driver_sql(f"PRAGMA max_page_count = {pages}")

        await store.put("kept", 1)
        event.listen(store.engine, "begin", limit)
        pages = 1  # SQLite raises it to the present size
        with pytest.raises(StoreError) as full:
            await store.put("large", "x" * 100_000)
        assert "disk is full" in full.value.reason
        assert (await store.get("kept"), await store.get("large"), store.healthy) == (1, None, False)
        await store.delete("absent")  # as a sweep that finds nothing to do
        assert not store.healthy
        pages = 100_000
        await store.probe()
        assert store.healthy

    with_two_stores({"directory": tmp_path / "state"}, scenario)


def test_sqlite_files_are_private(tmp_path):
    async def scenario(store, _):
        await store.secret("key")
        assert {stat.S_IMODE(path.stat().st_mode) for path in (tmp_path / "state").iterdir()} == {0o600}

    with_two_stores({"directory": tmp_path / "state"}, scenario)
