"""The core backend refuses by name what later releases added, unless it carries it out."""

import pytest

from tests.backend.rig import ONE, UE_ID, refused
from tests.backend.test_members import EXAMPLES, MODELS, SAMPLES, having
from tests.catalogue.openapi_walk import Node, northbound

CARRIED_OUT = {"trafficDataSets"}  # test_traffic_sets.py


def model(release, collection):
    root = next(root for name, _, root in northbound(release) if name == collection.split("/")[1])
    return Node(release, root.file, root.data["components"]["schemas"][MODELS[collection]])


def added(old, new, value, path=()):
    """The members that an object of `value` has gained, or that have another type now."""
    if new.element()[0]:
        for key, item in enumerate(value) if isinstance(value, list) else value.items():
            yield from added(old.element()[1], new.element()[1], item, (*path, key))
    before = old.members()
    for name, schema in new.members().items():
        if name not in before or before[name].data.get("type") != schema.data.get("type"):
            yield (*path, name), schema
        elif name in value:
            yield from added(before[name], schema, value[name], (*path, name))


def sample(schema):
    shape, element = schema.element()
    if shape:
        return [sample(element)] if shape == "[]" else {"1": sample(element)}
    known = SAMPLES | {"FlowDescription": "permit out ip from any to any"}
    if name := next((each for each in schema.names if each in known), None):
        return known[name]
    if members := schema.members():
        return {name: sample(members[name]) for name in schema.data.get("required", ())}
    if schema.unknown == "" or not schema.names[-1].endswith("Ue"):
        return {"boolean": True, "integer": 1, "number": 1}.get(schema.data.get("type"), "x")
    return {}


@pytest.mark.parametrize("collection", MODELS, ids=MODELS.values())
def test_each_later_member_is_refused_by_name(rig, collection):
    old, tried, ignored = model("rel-18", collection), set(), []
    with rig.gateway.client("INV42") as client:
        for example in EXAMPLES[collection](rig.inbox(collection)):
            for release in ("rel-18.5", "rel-19"):
                for path, schema in added(old, model(release, collection), example):
                    if path[-1] not in CARRIED_OUT and path not in tried:
                        tried.add(path)
                        reply = client.post(collection, json=having(example, path, sample(schema)))
                        if refused(reply) != (400, "UNSUPPORTED_MEMBER", "/".join(map(str, ("", *path)))):
                            ignored.append((path, refused(reply)))
    assert ignored == []
    assert tried or MODELS[collection] in ("PfdManagement", "UeIdReq")


def test_a_later_operation_is_not_taken_for_an_older_one(rig):
    mapping = {"rsUeIdMappingInfo": {"appLayerId": "car", "gpsi": f"msisdn-{ONE.msisdn}"}}
    with rig.gateway.client("INV42") as client:
        path = UE_ID.replace("retrieve", "video-co/pp")
        assert refused(client.post(path, json=mapping)) == (501, "UNSUPPORTED_OPERATION")
        assert refused(client.get(path)) == (501, "UNSUPPORTED_OPERATION")
