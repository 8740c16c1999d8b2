"""Our models cover every member of 3GPP's schemas, and let nothing through that those forbid."""

import copy

import jsonschema_rs
import pytest

from nefgate.gateway.validation.bodies import MODELS
from nefgate.gateway.validation.shapes import Either, List, Map, Object, Report, Reported
from tests.catalogue.openapi_walk import RELEASES, Node, northbound

PROBES = [
    *(
        None,
        True,
        1.5,
        -1,
        0,
        1,
        9,
        21,
        22,
        33,
        101,
        181,
        256,
        361,
        4095,
        4096,
        10001,
        65536,
        2_000_001,
        [],
        {},
    ),
    *("", "x", "0a", "001", "0A0B", "0a0b0c", "0a0b0c0", "0a0b0c0d0", "0a0b0c0d0e1", "0a0b0c\n", "AA=="),
    *("10.70.0.5", "010.70.0.5", "2001:DB8::1", "2001:0db8::1", "::", "2001:db8::/64", "2001:db8::/064"),
    *("02:00:00:00:00:2a", "1 Mbps", "1E-6", "msisdn-491700000001", "491700000001", "a@b.example"),
    *("2031-03-04T05:06:07Z", "2031-03-04t05:06:07z", "2031-02-30T05:06:07Z", "2031-03-04T05:06:07"),
    *("2031-03-04T24:00:00Z", "2031-03-04T05:06:07+24:00", "https://af.example/", "af.example"),
    *("MacroNGeNB-0a0b0", "HomeeNB-0a0b0c0", "permit out ip from any to any"),
]


def accepted(shape):
    for probe in PROBES:
        try:
            yield shape.check(copy.copy(probe), Report(lenient=True))
        except ValueError:
            continue


def nullable(schema):
    return schema.data.get("nullable") or "NullValue" in schema.types()


def compare(shape, schema, where, exact):
    if isinstance(shape, Reported) or schema.unknown:
        return
    if isinstance(shape, Either):
        shape = shape.if_object if schema.data.get("type") == "object" else shape.usual
    if isinstance(shape, List | Map):
        kind, element = schema.element()
        assert kind == ("[]" if isinstance(shape, List) else "{}"), where
        least = schema.data.get("minItems", schema.data.get("minProperties", 0))
        # The schema asks for two sets. The model also serves patches, which may change just one.
        assert shape.least >= least or where == "TrafficInfluSub/trafficDataSets", where
        assert "maxItems" not in schema.data or shape.most <= schema.data["maxItems"], where
        compare(shape.item, element, where, exact)
    elif isinstance(shape, Object):
        # A member of a type that no file at hand defines may be left to the backend.
        members = {name: each for name, each in schema.members().items() if not each.element()[1].unknown}
        assert members.keys() - shape.members.keys() == set(), where
        if exact:
            assert set(schema.data.get("required", ())) - {"notificationDestination"} <= set(shape.required)
            assert {name for name in members if nullable(members[name])} == set(shape.nullable), where
        for name, member in members.items():
            compare(shape.members[name], member, f"{where}/{name}", exact)
    else:
        values = list(accepted(shape))
        validator = jsonschema_rs.Draft4Validator(schema.data, validate_formats=True)
        assert values, where
        assert [value for value in values if not validator.is_valid(value)] == [], where


@pytest.mark.parametrize("release", RELEASES)
def test_each_model_is_at_least_as_strict_as_its_schema(release):
    compared = set()
    for _, _, root in northbound(release):
        for name, data in root.data["components"].get("schemas", {}).items():
            if name in MODELS:
                compare(MODELS[name], Node(release, root.file, data), name, exact=release == "rel-18")
                compared.add(name)
            elif model := MODELS.get(name.removesuffix("Patch")):
                members = Node(release, root.file, data).members().items()
                assert {key for key, each in members if not each.unknown} - model.members.keys() == set()
    later = {"MsisdnReq", "MsisdnVerifReq"} if release != "rel-19" else set()
    assert compared >= MODELS.keys() - {"UeIdReq"} - later
