"""Long lists and large objects are skimmed. What stands among their values must still be found."""

import pytest

from tests.harness import GPSI, SUPI, TI, Answer, Gateway, influence
from tests.harness.gateway import POLICY

VIDEO = POLICY["afs"]["video-co"]
AFS = {
    "video-co": VIDEO,
    "masked": {**VIDEO, "invokers": ["MASKED"], "pseudonyms": True},
    "denying": {**VIDEO, "invokers": ["DENYING"], "deny": [{"ues": ["extid-two@video.example"]}]},
}
PADDING = [{"note": f"a/{n}"} for n in range(200)]
OTHERS_UE = "msisdn-441700000003"


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    with Gateway(tmp_path_factory.mktemp("long"), policy={"afs": AFS}) as gateway:
        yield gateway


def in_list(value):
    return [*PADDING, value, *PADDING]


def in_object(value):
    return {f"k{place}": item for place, item in enumerate(in_list(value))}


def create(gateway, af, sent=None, answered=None):
    gateway.upstream.answer = None
    if answered is not None:

        def answer(seen):
            echo = gateway.upstream.default(seen)
            return Answer(201, {**echo.json, "extension": answered}, echo.headers)

        gateway.upstream.answer = answer
    body = influence(gpsi=None, ipv4Addr="10.70.0.2", extension=sent)
    return gateway.client(AFS[af]["invokers"][0]).post(f"/{TI}/v1/{af}/subscriptions", json=body)


@pytest.mark.parametrize("among", [in_list, in_object])
@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (OTHERS_UE, "UE_NOT_ALLOWED"),
        ("%6Dsisdn-441700000003", "UE_NOT_ALLOWED"),
        ("\uff4dsisdn-441700000003", "UE_NOT_ALLOWED"),
        ({"quote": '"', "externalId": "three@other.example"}, "UE_NOT_ALLOWED"),
        ({"external\tId": "three@other.example"}, "INVALID_BODY"),
        ({"notificationDestination": "http://127.0.0.2:9/"}, "CALLBACK_NOT_ALLOWED"),
        ({"targetSupi": "x"}, "INTERNAL_IDENTIFIER"),
        (f"see {SUPI}", "INTERNAL_IDENTIFIER"),
        ("%69%6Dsi-99999", "INTERNAL_IDENTIFIER"),
        (1010000000001, "INTERNAL_IDENTIFIER"),
        ({"n" * 3000: {}}, "INVALID_BODY"),
    ],
    ids=lambda value: ascii(value)[:30],
)
def test_a_request_is_refused_for_one_value_among_many(gateway, among, value, cause):
    assert create(gateway, "video-co", sent=among(value)).json().get("cause") == cause


@pytest.mark.parametrize("among", [in_list, in_object])
@pytest.mark.parametrize(
    ("af", "value", "secret"),
    [
        ("video-co", f"see {SUPI}", "0000000001"),
        ("video-co", "%69%6Dsi-99999", "99999"),
        ("video-co", 1010000000001, "0000000001"),
        ("video-co", {"note": '"\\', "S_U_P_I": "/77777"}, "77777"),
        ("video-co", {"externalId": "three@other.example"}, "three"),
        ("video-co", f"about {OTHERS_UE}", "4417"),
        ("video-co", "http://pcf/npcf-x/v1", "npcf"),
        ("video-co", "imei 490154203237518", "490154"),
        ("masked", f"about {GPSI}", "491700000001"),
        ("masked", 491700000001, "491700000001"),
        ("masked", "one%40video.example", "one"),
    ],
    ids=lambda value: ascii(value)[:30],
)
def test_a_reply_loses_one_value_among_many_and_keeps_the_rest(gateway, among, af, value, secret):
    answer = create(gateway, af, answered=among(value))
    assert answer.status_code == 201
    shown = answer.json()["extension"]
    items = list(shown.values()) if among is in_object else shown
    assert secret not in str(items)
    assert items[:200] == items[-200:] == PADDING


def test_a_reply_keeps_the_blank_values_around_one_that_it_loses(gateway):
    blanks = [0, 9_999_999, -1.5, None, True, False, {}, [], ""] * 20
    answer = create(gateway, "masked", answered=[*blanks, 491700000001, -1010000000001, *blanks])
    assert answer.json()["extension"] == blanks * 2


def test_a_report_on_a_denied_subscriber_is_found_among_many(gateway):
    report = {"owner": "imsi-001010000000002", "place": "home"}
    assert create(gateway, "denying", answered=in_list(report)).json()["extension"] == PADDING * 2
