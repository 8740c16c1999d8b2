"""What every API in `served.MAPPED` must do. A row in `rows/` gives an API all of these tests.

The rig checks each southbound message, and each reply to the AF, against 3GPP's files.
"""

import copy
import re

import pytest

from nefgate.files.patches import merge_patch
from nefgate.gateway.backends.core.served import MAPPED
from tests.backend.conformance import FILES
from tests.backend.rig import refused
from tests.backend.rows import all_rows
from tests.backend.test_members import another, at, having, is_plain, sample, walk
from tests.backend.test_members import outcome as raw_outcome
from tests.harness import eventually

ROWS = all_rows()
each_row = pytest.mark.parametrize("row", ROWS, ids=[row.api for row in ROWS])
WRITES = ("PUT", "POST", "PATCH")


@pytest.fixture
def rig(whole_core_rig):
    with whole_core_rig.case():
        yield whole_core_rig


@pytest.fixture
def examples(rig, row):
    with row.given(rig) as members:
        rig.given = set(rig.world.documents.items)
        yield [example | members for example in row.examples(rig.inbox(row.collection).url)]
    if row.kept:
        rig.world.documents.items.clear()


def created(rig, row, body):
    reply = rig.af.post(row.collection, json=body)
    assert reply.status_code == 201, reply.text
    return reply.headers["location"]


def held(rig):
    documents = rig.world.documents.items.copy()  # the simulator's thread may be removing one
    return copy.deepcopy([document for path, document in documents.items() if path not in rig.given])


def contains(whole, part):
    if not isinstance(whole, dict) or not isinstance(part, dict):
        return whole == part
    return all(contains(whole.get(name), value) for name, value in part.items())


def outcome(*request):
    """Without the UDM's `referenceId`, which is new each time."""
    reply, told = raw_outcome(*request)
    return reply, [re.sub(r'"referenceId":\d+', "", message) for message in told]


def update(rig, row, method, url, example):
    if method == "PUT":
        return rig.af.put(url, json=merge_patch(example, row.change))
    return rig.af.patch(url, json=row.patch or row.change, headers={"content-type": row.patch_type})


def places(value, path=()):
    for key, item in value.items() if isinstance(value, dict) else enumerate(value):
        yield (*path, key)
        if isinstance(item, dict | list):
            yield from places(item, (*path, key))


def member(path, schema):
    """The same for every item of a list or map."""
    return path[0], len(path), id(schema[1])


def test_every_api_with_resources_has_a_row():
    assert {row.api for row in ROWS} >= {kind.api for kind in MAPPED if kind.collection}


@each_row
def test_create_read_and_delete(rig, row, examples):
    for example in examples:
        url = created(rig, row, example)
        if example is examples[0]:
            assert any(contains(document, row.stored) for document in held(rig)), held(rig)
        read = rig.af.get(url).json()
        assert contains(read, {name: value for name, value in example.items() if name not in row.ours}), read
        listed = rig.af.get(row.collection)
        assert listed.status_code == 405 or listed.json() == [read]
        for method in ("GET", "DELETE"):
            assert rig.other.request(method, url.replace("video-co", "other-co")).status_code == 404
        assert rig.af.delete(url).status_code == 204
        assert rig.af.get(url).status_code == 404
        assert row.kept or held(rig) == []


@each_row
def test_an_update_reaches_the_core_unless_it_refuses(rig, row, examples):
    for method in row.updates if row.change else ():
        url = created(rig, row, examples[0])
        before, read = held(rig), rig.af.get(url).json()
        for write in WRITES:
            rig.fail(write, "", 403, {"status": 403})
        assert refused(update(rig, row, method, url, examples[0])) == (403, "BACKEND_REFUSED")
        rig.tap.faults.clear()
        assert (held(rig), rig.af.get(url).json()) == (before, read)
        reply = update(rig, row, method, url, examples[0])
        assert reply.status_code == 200, reply.text
        assert held(rig) != before
        assert rig.af.get(url).json() == merge_patch(read, row.change)
        assert rig.af.delete(url).status_code == 204


@each_row
def test_a_create_that_fails_after_the_core_acted_is_undone(rig, row, examples):
    rig.fail("PUT", "", 500, {"status": 500}, after=True)
    rig.fail("PATCH", "", 500, {"status": 500}, after=True)
    reply = rig.af.post(row.collection, json=examples[0])
    rig.tap.faults.clear()
    if reply.status_code == 201:  # made by POST, whose lost answer leaves no id to remove
        assert not rig.sent("PUT", "/nud") and not rig.sent("PATCH", "/nud")
        rig.af.delete(reply.headers["location"])
    else:
        assert refused(reply) == (502, "BACKEND_FAILED")
        eventually(lambda: held(rig) == [])


@each_row
def test_each_member_is_carried_out_or_refused_by_name(rig, row, examples):
    file = FILES["/".join(row.collection.split("/")[:3])]
    root = {"$ref": f"#/components/schemas/{row.model}"}
    tried = {
        member(path, schema) for each in examples for path, schema, there in walk(file, root, each) if there
    }
    ignored = []
    for example in examples:
        usual = outcome(rig, rig.af, "POST", row.collection, example)[1]
        for path, schema, there in walk(file, root, example):
            if not set(row.ours).isdisjoint(path):
                continue
            if there and is_plain(at(example, path)):
                changed = having(example, path, another(path[-1], at(example, path)))
                reply, told = outcome(rig, rig.af, "POST", row.collection, changed)
                if told == usual or reply.status_code >= 500:
                    ignored.append((path, reply.status_code))
            elif member(path, schema) not in tried:
                tried.add(member(path, schema))
                value = row.samples.get(path[-1]) or sample(*schema, rig.listener.url + "/")
                reply, _ = outcome(rig, rig.af, "POST", row.collection, having(example, path, value))
                if refused(reply) != (400, "UNSUPPORTED_MEMBER", "".join(f"/{step}" for step in path)):
                    ignored.append((path, refused(reply)))
    assert ignored == []


@each_row
def test_a_malformed_value_gets_a_400_and_never_reaches_the_core(rig, row, examples):
    tried, accepted = set(), []
    for example in examples:
        for path in places(example):
            if path not in tried:
                tried.add(path)
                wrong = "x" if isinstance(at(example, path), dict | list) else {"x": 1}
                for value in (wrong, [[]], *[None] * (len(path) > 1)):
                    start = len(rig.tap.seen)
                    reply, _ = outcome(rig, rig.af, "POST", row.collection, having(example, path, value))
                    # Not reads: the register makes some of its own meanwhile.
                    if reply.status_code != 400 or any(
                        seen.method in WRITES for seen in rig.tap.seen[start:]
                    ):
                        accepted.append((path, value, reply.status_code))
    assert accepted == []
