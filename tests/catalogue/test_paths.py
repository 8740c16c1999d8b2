from urllib.parse import quote

import pytest
from hypothesis import given
from hypothesis import strategies as st

from nefgate.common.problems import Problem
from nefgate.gateway.catalogue.load import load_catalogue

CATALOGUE = load_catalogue()
LIST = "/3gpp-traffic-influence/v1/video-co/subscriptions"


def refusal(method, path):
    with pytest.raises(Problem) as raised:
        CATALOGUE.resolve(method, path)
    return raised.value


@pytest.mark.parametrize(
    ("raw", "value", "forwarded"),
    [
        ("a%2Fb", "a/b", "a%2Fb"),
        ("100%25", "100%", "100%25"),
        ("%252e%252e", "%2e%2e", "%252e%252e"),
        ("a%3Fb%23c", "a?b#c", "a%3Fb%23c"),
        ("a;v=1", "a;v=1", "a%3Bv=1"),
        ("%61.b", "a.b", "a.b"),
        ("caf%C3%A9", "café", "caf%C3%A9"),
        ("...", "...", "..."),
    ],
)
def test_a_segment_is_decoded_once_and_forwarded_as_one_segment(raw, value, forwarded):
    operation, params = CATALOGUE.resolve("GET", f"{LIST}/{raw}")
    assert params == {"afId": "video-co", "subscriptionId": value}
    assert operation.path(params) == f"{LIST}/{forwarded}"


@pytest.mark.parametrize(
    "tail", ["", "/1", ".", "..", "%2e%2E", ".%2e", "..%2Fx", "x%2F..", "..%5Cx", "..;x", "%20", "1/", "1/2"]
)
def test_dot_and_empty_segments_name_nothing(tail):
    assert refusal("GET", f"{LIST}/{tail}").status == 404


@pytest.mark.parametrize(
    "tail", ["%00", "a%0D%0Ab", "%7F", "%C2%85", "%", "%zz", "%ff", "%c0%ae", "\xe9", "a#b"]
)
def test_control_characters_and_broken_escapes_are_refused(tail):
    assert refusal("GET", f"{LIST}/{tail}").cause == "INVALID_PATH"


@given(st.text(st.sampled_from("./\\%2e;a ?\x00é"), max_size=8))
def test_a_forwarded_path_resolves_to_the_parameters_that_were_checked(segment):
    try:
        operation, params = CATALOGUE.resolve("GET", f"{LIST}/{quote(segment, safe='')}")
    except Problem as problem:
        assert problem.status in (400, 404)
    else:
        assert params["subscriptionId"] == segment
        assert CATALOGUE.resolve("GET", operation.path(params)) == (operation, params)


def test_a_literal_segment_wins_over_a_parameter():
    assert CATALOGUE.resolve("POST", "/3gpp-asti/v1/a/configurations/retrieve")[0].name == "retrieve"
    assert refusal("DELETE", "/3gpp-mbs-session/v1/mbs-sessions/subscriptions").headers == {
        "allow": "GET, POST"
    }


def test_release_15_collections_may_end_in_a_slash():
    operation, params = CATALOGUE.resolve("GET", "/3gpp-group-message-delivery-xmb/v1/a/services/")
    assert operation.path(params) == "/3gpp-group-message-delivery-xmb/v1/a/services"


@pytest.mark.parametrize("path", ["/3gpp-mo-lcs-notify/v1", "/3gpp-mo-lcs-notify/v1/", "", "*", "/"])
def test_an_af_cannot_call_an_api_that_the_network_calls(path):
    assert refusal("POST", path).status == 404
