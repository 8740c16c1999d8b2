"""The register, straight on SQLite and PostgreSQL."""

import asyncio
import time

import pytest
from sqlalchemy import select

from nefgate.gateway.resources import register, updates
from nefgate.gateway.resources.facts import Facts
from nefgate.gateway.resources.model import DAY, Resource, State
from nefgate.gateway.resources.upkeep import Upkeep
from nefgate.gateway.state.settings import StateSettings
from nefgate.gateway.state.store import Store
from nefgate.policies.request import Kind, Named


@pytest.fixture
def store(state, tmp_path):
    opened = Store(StateSettings.model_validate({"directory": str(tmp_path / "state"), **state}))
    asyncio.run(opened.open())
    yield opened
    opened.close()


def ids(store, *conditions):
    with store.engine.begin() as db:
        return sorted(each.id for each in register.page(db, *conditions))


def about(number):
    return Facts("POST", [Named(Kind.UE, f"msisdn-{number}")], frozenset())


def test_a_resource_reaches_those_inside_it_and_no_neighbour(store):
    with store.engine.begin() as db:
        for name in ("1", "1/configurations/5", "10", "1-a", "1.", "_"):
            register.add(db, Resource(name, "af", "api", key=f"/api/v1/*/things/{name}"))
    assert ids(store, register.within("af", "/api/v1/*/things/1")) == ["1", "1/configurations/5"]
    assert ids(store, register.within("af", "/api/v1/*/things/_")) == ["_"]
    assert ids(store, register.within("another", "/api/v1/*/things/1")) == []


def test_finding_a_resource_and_those_inside_it_reads_no_other_of_its_af(store):
    query = select(register.column.id).where(register.within("af", "/a"), register.column.state == State.LIVE)
    with store.engine.begin() as db:
        register.add_new(db, [(Resource(str(n), "af", "api", key=f"/{n}"), None) for n in range(3000)])
        explain = "EXPLAIN" if store.postgresql else "EXPLAIN QUERY PLAN"
        sql = query.compile(db, compile_kwargs={"literal_binds": True})
        assert "resources_by_key" in str(db.exec_driver_sql(f"{explain} {sql}").all())


def test_entries_added_together_come_back_whole_and_replace_those_at_their_keys(store):
    names = ("first", "second", "third")
    entries = [Resource(name, "af", "api", path="/é", key=f"/{len(name)}", facts=about(1)) for name in names]
    entries[1].pending, entries[1].moved, entries[1].due = [about(2)], {"a": "b"}, time.time()
    with store.engine.begin() as db:
        register.replace_each(db, [(entry, b'{"a": "\\"}') for entry in entries])
        assert register.get_each(db, names) == [None, *entries[1:]]
        assert register.document_of(db, "third") == b'{"a": "\\"}'


def test_callbacks_without_a_resource_are_forgotten_by_age_and_then_by_number(store):
    days_left = {"idle": -1, "long gone": -1, "gone": 6, "quiet": 60, "busy": 90}
    with store.engine.begin() as db:
        for name, days in days_left.items():
            state = State.ENDED if "gone" in name else State.LIVE
            register.add(db, Resource(name, "af", "api", state, due=time.time() + days * DAY))
        register.add(db, Resource("real", "af", "api", path="/a", key="/a", due=time.time() + DAY))
    upkeep = Upkeep(store, None, None, None)
    asyncio.run(upkeep.run())
    for limit, left in [(9, ["busy", "gone", "quiet"]), (2, ["busy", "quiet"]), (1, ["busy"])]:
        asyncio.run(upkeep.trim(limit))
        assert ids(store) == [*left, "real"]


def test_two_updates_that_overlap_both_count_until_the_backend_is_read(store):
    resource = Resource("r", "af", "api", facts=about(1))
    with store.engine.begin() as db:
        register.add(db, resource)
        versions = [updates.announce(db, resource, about(number)) for number in (2, 3)]
        for number, version in zip((2, 3), versions, strict=True):
            updates.conclude(db, resource, version, about(number), b"{}", time.time() + DAY)
        stored = register.get(db, "r")
    assert stored.facts == about(3) and about(2) in stored.pending
    assert stored.due <= time.time() + updates.SETTLE_SECONDS
