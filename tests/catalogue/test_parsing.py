import json

import orjson
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nefgate.common.messages import Reply
from nefgate.common.problems import Problem
from nefgate.gateway.inspection.parsing import parse


def refusal(raw):
    with pytest.raises(Problem) as raised:
        parse(raw, 64)
    assert json.loads(Reply.from_problem(raised.value).body)["status"] == 400
    return raised.value


@pytest.mark.parametrize(
    ("raw", "pointer"),
    [
        (rb'{"gpsi": "a", "gpsi": "b"}', "/gpsi"),
        (rb'{"a": [{"gpsi": "a", "\u0067psi": "a"}]}', "/a/0/gpsi"),
        (rb'{"a/b": 18446744073709551616}', "/a~1b"),
        (rb"[-9223372036854775809]", "/0"),
        (rb"[1e400]", "/0"),
        (rb"[1e-400]", "/0"),
        (rb"[1e999999999999999999999999]", "/0"),
        (rb"[9007199254740993.0]", "/0"),
        (rb"[0.12345678901234567890123]", "/0"),
        (rb"[NaN]", "/0"),
        (rb'["\ud800"]', "/0"),
        (rb'{"a": {"\udc00": 1, "\udc00": 2}}', "/a"),
    ],
)
def test_json_that_could_be_read_in_two_ways_is_refused(raw, pointer):
    problem = refusal(raw)
    assert (problem.cause, problem.invalid[0][0]) == ("AMBIGUOUS_JSON", pointer)


@pytest.mark.parametrize("text", ["48.137154000000002", "1.50", "1E2", "0.0e-999", "18446744073709551615"])
def test_a_number_that_keeps_its_value_passes(text):
    assert parse(text.encode(), 64) == json.loads(text)


@pytest.mark.parametrize(
    "raw", [b"", b"{", b"{} {}", b'"\xff"', "{}".encode("utf-16"), b'"\x00"', b"{'a': 1}"]
)
def test_what_is_not_json_in_utf_8_is_refused(raw):
    assert refusal(raw).cause == "INVALID_JSON"


def test_an_endless_integer_is_refused():
    assert refusal(b"1" * 100_000).cause == "AMBIGUOUS_JSON"


def test_depth_is_counted_in_levels_not_in_brackets():
    assert parse(b"[" * 64 + b"]" * 64, 64)
    assert parse(b'["' + b"[" * 500 + b'",' + b"[]," * 500 + b"1]", 64)
    for depth in (65, 300, 200_000):
        assert refusal(b"[" * depth + b"]" * depth).cause == "JSON_TOO_DEEP"


@given(
    st.recursive(
        st.none()
        | st.integers(-(2**63), 2**63)
        | st.floats(allow_nan=False, allow_infinity=False)
        | st.text(),
        lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner),
        max_leaves=8,
    )
)
def test_a_document_survives_parsing_and_serialising(document):
    assert json.loads(orjson.dumps(parse(json.dumps(document).encode(), 64))) == document
