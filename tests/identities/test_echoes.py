"""A backend repeats what an AF sent. What concealment then does to it must tell the AF nothing."""

import asyncio
import json
from base64 import b64encode, urlsafe_b64encode
from urllib.parse import quote

import pytest

from nefgate.gateway.catalogue.identifiers import LONG_TEXT, windows
from nefgate.gateway.concealment.addresses import Addresses
from nefgate.gateway.concealment.scanner import Scanner
from nefgate.gateway.concealment.view import View
from tests.harness import GPSI, SUPI, TI, Answer, Gateway, influence
from tests.identities.conftest import af
from tests.policy.support import one_af

URL = f"/{TI}/v1/video-co/subscriptions"


def base64(text):
    return urlsafe_b64encode(text.encode()).decode()


@pytest.mark.parametrize(
    "extra",
    [
        {"targetSupi": 1},
        {"n": 1010000000003},
        {"n": [1010000009999.0]},
        {"n": 262010000000004},
        {"reqGbrDl": {"supi": 1}},
        {"id": base64(SUPI)},
        {"subscriptionId": [base64("001010000000001")]},
        {"self": f"{URL}/{base64(SUPI)}"},
        {"note": "x" * 50_000 + SUPI.replace("i", "%69") + "x" * 50_000},
    ],
)
def test_a_guessed_supi_is_refused_in_every_form_that_concealment_would_read(gateway, extra):
    reply = gateway.client().post(URL, json=influence(extra=extra))
    assert (reply.status_code, reply.json()["cause"]) == (400, "INTERNAL_IDENTIFIER")
    assert not gateway.upstream.requests


@pytest.mark.parametrize(
    "identifier",
    [
        base64(SUPI),
        base64(f"7:{SUPI}:internet").rstrip("="),
        "sub-1" + base64(json.dumps({"ue": SUPI})),
        base64("001010000000001"),
        base64("nai-cam@realm.example"),
        base64("0000000a-001-01-aa"),
        b64encode(b"\xff\xff" + SUPI.encode()).decode(),
    ],
)
def test_an_id_with_a_supi_in_base64_is_sealed_works_and_cannot_be_guessed(gateway, identifier):
    path, client = f"{URL}/{quote(identifier, safe='=')}", gateway.client()
    gateway.upstream.answer = Answer(201, {"subscriptionId": identifier}, {"Location": path})
    created = client.post(URL, json=influence())
    sealed = created.json()["subscriptionId"]
    assert sealed.startswith("sealed-")
    assert created.headers["location"] == f"{gateway.url}{URL}/{sealed}"
    gateway.upstream.answer = None
    assert client.get(created.headers["location"]).is_success
    assert gateway.upstream.last.path == path
    assert client.get(path).json()["cause"] == "INTERNAL_IDENTIFIER"


def test_other_ids_and_a_devices_own_payload_stay_as_they_are(gateway):
    document = {
        "id": "3f2b8c1e-7a4d-4e0b-9c55-0d1f6a2b7e90",
        "subscriptionId": base64("video-co/7"),
        "data": base64(SUPI),
    }
    gateway.upstream.answer = Answer(json=document)
    assert gateway.client().get(f"{URL}/1").json() == document


def test_an_id_that_an_af_had_sealed_cannot_lead_to_another_afs_path(gateway):
    client = gateway.client()
    body = influence(id="msisdn-441700000003/../../../other-co/subscriptions/1")
    sealed = client.post(URL, json=body).json()["id"]
    assert sealed.startswith("sealed-")
    assert client.get(f"{URL}/{sealed}").json()["cause"] == "PATH_NOT_FOUND"
    assert len(gateway.upstream.requests) == 1


def test_an_echo_does_not_tell_a_denied_ues_other_name_from_nobodys(gateway):
    names = [f"see extid-{name}@video.example" for name in ("one", "two", "nobody")]
    reply = gateway.client("barred").post(f"/{TI}/v1/barred/subscriptions", json=influence(notes=names))
    assert reply.json()["notes"] == [names[0], "see [concealed]", "see [concealed]"]


def test_a_long_text_stays_whole_or_goes_whole(gateway):
    harmless = f"{GPSI} chennai-1@shop.example a/b 100% " * 2000
    document = {"a": harmless, "b": harmless + SUPI + harmless, "self": f"{URL}/{'x' * LONG_TEXT}"}
    gateway.upstream.answer = Answer(json=document)
    assert gateway.client().get(f"{URL}/1").json() == {"a": harmless, "b": "[concealed]"}


@pytest.mark.parametrize("filler", ["x", "x ", "%41"])
def test_an_identifier_lies_whole_in_one_short_window_wherever_it_is(filler):
    encoded = "".join(f"%25{byte:02X}" for byte in SUPI.encode())
    for place in range(0, 2 * LONG_TEXT, 13):
        text = filler * (place // len(filler)) + encoded + filler * (LONG_TEXT // len(filler))
        pieces = list(windows(text))
        assert any(SUPI in piece for piece in pieces)
        assert max(map(len, pieces)) <= LONG_TEXT


def test_other_requests_run_while_a_long_text_is_read():
    async def turns():
        scanner = Scanner(Addresses([], "https://gw.example"), list)
        view = View(one_af().afs["a"], TI, None, scanner, None)
        reading, count = asyncio.create_task(view.text("-nai-" * 40_000 + "@%25")), 0
        while not reading.done():
            await asyncio.sleep(0)
            count += 1
        await reading
        return count

    assert asyncio.run(turns()) > 3


@pytest.fixture(scope="module")
def conforming(tmp_path_factory):
    """Before a conforming NEF, with a table of subscribers and none of groups."""
    policy = {"afs": {"video-co": af("INV42", ues=["*"]), "blind": af("blind", ues=["*"], pseudonyms=True)}}
    config = {
        "identities": {"type": "file", "subscribers": "subscribers.csv"},
        "backend": {"identifiers": "external"},
    }
    with Gateway(tmp_path_factory.mktemp("conforming"), policy=policy, **config) as gateway:
        yield gateway


def test_before_a_conforming_nef_a_complete_table_says_who_exists(conforming):
    client = conforming.client()
    unknown = client.post(URL, json=influence(gpsi="msisdn-491700009999"))
    assert (unknown.status_code, unknown.json()["cause"]) == (404, "UE_NOT_FOUND")
    assert not conforming.upstream.requests
    for body in (influence(), influence(gpsi=None, externalGroupId="unlisted@video.example")):
        assert client.post(URL, json=body).status_code == 201
        assert conforming.upstream.last.json == body


def test_an_echo_does_not_link_a_pseudonym_to_its_number(conforming):
    url, number = f"/{TI}/v1/blind/subscriptions", "491700009999"
    conforming.config["identities"]["partial"] = True
    conforming.restart()
    name = conforming.client("blind").post(url, json=influence(gpsi=f"msisdn-{number}")).json()["gpsi"]
    conforming.config["pseudonyms"] = {"real_identifiers": "refuse"}
    conforming.restart()
    for guess in (number, "491700009998"):
        refused = conforming.client("blind").post(url, json=influence(gpsi=name, afTransId=f"msisdn-{guess}"))
        assert refused.json()["cause"] == "PSEUDONYM_REQUIRED"
    body = influence(gpsi=name, afTransId=f"for msisdn-{number}", guesses=[f"is {number}", "is 491700009998"])
    shown = conforming.client("blind").post(url, json=body).json()
    assert (shown["gpsi"], shown.get("afTransId")) == (name, "for [concealed]")
    assert shown["guesses"] == ["is [concealed]"] * 2
