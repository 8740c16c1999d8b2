"""Nothing internal reaches an AF, and the AF's own data comes back whole."""

import functools
import json
from urllib.parse import quote, unquote

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from nefgate.gateway.concealment.addresses import Addresses
from nefgate.gateway.concealment.scanner import Scanner
from tests.harness import GPSI, SUPI, TI, Answer, influence

URL = f"/{TI}/v1/video-co/subscriptions"
FOREIGN_SUPI = "imsi-001010000000003"


def read(gateway, document, url=f"{URL}/1"):
    gateway.upstream.answer = Answer(json=document)
    return gateway.client().get(url).json()


@pytest.mark.parametrize(
    ("sent", "shown"),
    [
        ({"supi": SUPI}, {"gpsi": GPSI}),
        ({"SUPI": "001010000000001"}, {"gpsi": GPSI}),
        ({"supi": FOREIGN_SUPI}, {}),
        ({"supis": [SUPI, FOREIGN_SUPI]}, {"gpsis": [GPSI]}),
        ({"gpsi": SUPI}, {"gpsi": GPSI}),
        ({"gpsi": "msisdn-441700000003", "msisdn": "441700000003"}, {}),
        ({"a": [{"externalId": SUPI}]}, {"a": [{"externalId": "one@video.example"}]}),
        ({"interGroupId": "0000000a-001-01-aa"}, {"externalGroupId": "fleet@video.example"}),
        ({"interGroupId": "AnyUE", "pei": "imei-1"}, {}),
        ({"a": {"gpsi": "441700000003"}}, {"a": {}}),
        ({"a": {"pei": "imei-1"}}, {"a": {}}),
        ({"byUe": {SUPI: 1, FOREIGN_SUPI: 2}}, {"byUe": {GPSI: 1}}),
        ({"ue": SUPI.upper(), "ues": [FOREIGN_SUPI]}, {"ue": GPSI}),
        ({"n": 262010000000004, "m": 1010000000001, "bytes": 1010000009999}, {"bytes": 1010000009999}),
        ({"note": f"[{SUPI}] or msisdn-441700000003"}, {"note": "[[concealed]] or [concealed]"}),
        ({"note": "see http://10.9.8.7:8000/npcf-am/v1/x now"}, {"note": "see [concealed] now"}),
        ({"self": "http://10.9.8.7/status"}, {}),
    ],
)
def test_an_identifier_is_mapped_back_where_the_af_may_know_it_and_else_removed(gateway, sent, shown):
    before = gateway.metric("nefgate_concealed_total")
    assert read(gateway, sent) == shown
    assert gateway.metric("nefgate_concealed_total") > before


def test_a_cell_that_looks_like_an_imsi_is_kept_unless_a_subscriber_has_it(gateway):
    cells = ["00101000002001", "001010000002001", "001010000000003", "00101000002001 001010000000003"]
    shown = read(gateway, {"places": [{"cellId": cell} for cell in cells], "other": cells[0]})
    assert [place["cellId"] for place in shown["places"]] == [
        *cells[:2],
        "[concealed]",
        "[concealed] [concealed]",
    ]
    assert shown["other"] == "[concealed]"


def test_a_resource_that_names_its_ue_by_address_gets_no_second_target(gateway):
    assert "gpsi" not in read(gateway, {"self": f"{URL}/1", "ipv4Addr": "10.70.0.1", "supi": SUPI})


def test_the_afs_own_data_is_left_alone(gateway):
    body = influence(
        afTransId="chennai-1@shop.example 100% 123456789012345 a%2Fb",
        notificationDestination="http://127.0.0.1:9/3gpp-traffic-influence/v1/cb?x=%2F",
        subscribedEvents=["UP_PATH_CHANGE"],
        dnaiChgType="EARLY",
        trafficRoutes=[{"dnai": "dnai-1", "routeInfo": {"ipv4Addr": "127.0.0.1", "portNumber": 80}}],
        extra={"empty": [], "none": None, "time": 1766111091000, "lat": 48.0010112345678},
    )
    reply = gateway.client().post(URL, json=body)
    assert reply.json() == {**body, "self": reply.headers["location"]}


@pytest.mark.parametrize(
    "link",
    [f"http://nef.internal:81/prefix{URL}/a%2Fb%25", f"{URL}/a%2Fb%25", "subscriptions/a%2Fb%25"],
)
def test_links_are_rebuilt_on_the_api_root(gateway, link):
    gateway.upstream.answer = Answer(201, {"self": link}, {"Location": link})
    client = gateway.client()
    reply = client.post(URL, json=influence(), headers={"Host": "elsewhere.example"})
    assert reply.headers["location"] == reply.json()["self"] == f"{gateway.url}{URL}/a%2Fb%25"
    gateway.upstream.answer = None
    client.get(reply.headers["location"])
    assert gateway.upstream.last.path == f"{URL}/a%2Fb%25"


@pytest.mark.parametrize("url", [URL, "/3gpp-mbs-us/v1/mbs-user-services"])
def test_a_resource_id_that_holds_a_supi_is_sealed_and_still_works(gateway, url):
    path, body = f"{url}/{SUPI}-7", influence() if url == URL else {"servClass": "urn:x"}
    gateway.upstream.answer = Answer(201, {"self": path, "id": f"{SUPI}-7"}, {"Location": path})
    client = gateway.client()
    created = client.post(url, json=body)
    location, sealed = created.headers["location"], created.json()["id"]
    assert location == created.json()["self"] == f"{gateway.url}{url}/{sealed}"
    assert "0010100" not in location
    gateway.upstream.answer = None
    gateway.client("INV43").get(location.replace("video-co", "other-co"))
    assert not any(SUPI in seen.path for seen in gateway.upstream.requests)
    for method, document in (("GET", None), ("PUT", {**body, "self": location}), ("DELETE", None)):
        assert client.request(method, location, json=document).is_success
        assert (gateway.upstream.last.method, gateway.upstream.last.path) == (method, path)


def test_only_harmless_headers_pass(gateway):
    headers = {"ETag": '"v1"', "Cache-Control": f"x={SUPI}", "X-Ue": "1", "Set-Cookie": "a=b", "Via": "nef-3"}
    gateway.upstream.answer = Answer(json={}, headers=headers)
    shown = gateway.client().get(f"{URL}/1").headers
    assert shown["etag"] == '"v1"'
    assert not {"x-ue", "set-cookie", "via"} & shown.keys()
    assert SUPI not in str(shown.items())


@pytest.mark.parametrize(
    ("answer", "status", "cause"),
    [
        (Answer(404, {"title": f"[{SUPI}] secret"}), 404, "RESOURCE_NOT_FOUND"),
        (
            Answer(403, {"cause": "USER_CONSENT_NOT_GRANTED", "detail": "secret"}),
            403,
            "USER_CONSENT_NOT_GRANTED",
        ),
        (Answer(409, {"cause": "SECRET", "invalidParams": [{"param": "secret 1"}]}), 409, "BACKEND_REFUSED"),
        (Answer(500, body=b"<html>secret</html>"), 500, "BACKEND_FAILED"),
        (Answer(200, body=b"secret"), 502, "BACKEND_INVALID_REPLY"),
        (Answer(307, headers={"Location": f"http://secret{URL}/1"}), 502, "BACKEND_INVALID_REPLY"),
    ],
)
def test_a_backends_error_keeps_its_status_and_loses_its_text(gateway, answer, status, cause):
    gateway.upstream.answer = answer
    reply = gateway.client().get(f"{URL}/1")
    assert (reply.status_code, reply.json()["status"], reply.json()["cause"]) == (status, status, cause)
    assert reply.headers["content-type"] == "application/problem+json"
    assert "secret" not in f"{reply.text}{reply.headers.items()}".lower()
    assert gateway.metric("nefgate_requests_total", cause=cause, status=status)


def test_a_plugins_own_refusal_keeps_its_text_without_the_secrets(gateway):
    reply = gateway.client().get("/3gpp-bdt/v1/video-co/subscriptions/1")
    assert (reply.status_code, reply.json()["cause"]) == (409, "UE_BUSY")
    assert reply.json()["detail"] == "[concealed] is busy."


def test_our_callback_url_does_not_come_back_in_any_member(gateway):
    def answer(seen):
        url = seen.json["notificationDestination"]
        planted = {"notifUri": url + "x", "self": url, "a": {"notificationDestination": url}, "b": url}
        # Without the update in the reply, the gateway would read the resource again during a later test.
        return Answer(200, seen.json | planted)

    gateway.upstream.answer = answer
    reply = gateway.client().put(f"{URL}/1", json=influence(notificationDestination="http://127.0.0.1:9/"))
    assert reply.status_code == 200
    assert gateway.internal_url[7:] not in reply.text


@pytest.mark.parametrize(
    ("url", "kept"),
    [
        ("msisdn-441700000003", False),
        ("https://other.example/msisdn-441700000003", False),
        (f"https://other.example/{GPSI}", True),
        ("http://127.0.0.1:9/msisdn-441700000003", True),  # its policy allows it, so the AF wrote it
    ],
)
def test_a_callback_that_is_not_the_afs_own_shows_no_other_afs_subscriber(gateway, url, kept):
    gateway.upstream.answer = Answer(json={"notificationDestination": url})
    assert gateway.client().get(f"{URL}/1").json() == ({"notificationDestination": url} if kept else {})


def test_what_helps_in_an_error_is_kept(gateway):
    invalid = [{"param": "/trafficRoutes/0/dnai", "reason": "secret"}]
    gateway.upstream.answer = Answer(429, {"invalidParams": invalid}, {"Retry-After": "7"})
    reply = gateway.client().get(f"{URL}/1")
    assert (reply.headers["retry-after"], "secret" in reply.text) == ("7", False)
    assert reply.json()["invalidParams"][0]["param"] == "/trafficRoutes/0/dnai"
    report = {"externalAppIds": ["app"], "failureCode": "APP_ID_DUPLICATED"}
    gateway.upstream.answer = Answer(500, [{**report, "trace": "secret"}])
    assert gateway.client().get("/3gpp-pfd-management/v1/video-co/transactions/1").json() == [report]


# Each secret, and the part of it that must not get out.
SECRETS = [
    (SUPI, "001010000000001"),
    (FOREIGN_SUPI, "001010000000003"),
    ("imsi-999700000000005", "999700000000005"),
    ("262010000000004", "262010000000004"),
    ("nai-cam@realm.example", "cam@realm"),
    ("suci-0-001-01-0000-0-0-0000000001", "0-0-0000000001"),
    ("0000000a-001-01-aa", "0a-001-01"),
    ("0000000b-001-01-bb", "0b-001-01"),
    ("msisdn-441700000003", "441700000003"),
    ("http://{backend}/x", "{backend}"),
    ("{backend}", "{backend}"),
    ("http://{internal}/callbacks/x", "{internal}"),
]
SPELLINGS = [str, str.upper, lambda text: quote(text, safe=""), lambda text: _all_encoded(_all_encoded(text))]
FRAMES = ["{}", "[{}] failed", "ue{}x", "{}-1", "a%2F{}", f"{URL}/{{}}", f"https://a.example{URL}/1?ue={{}}"]
MEMBERS = [
    *("self", "gpsi", "gpsis", "supi", "msisdn", "externalId", "externalGroupId", "notificationDestination"),
    *("afAppId", "id", "subscription", "ipv4Addr", "pfdDatas", "websocketUri", "Gpsi", "x"),
]


def _all_encoded(text):
    return "".join(f"%{byte:02X}" for byte in text.encode())


@settings(max_examples=400)
@given(data=st.data())
def test_a_secret_planted_anywhere_does_not_get_out(shared_gateway, data):
    gateway = shared_gateway
    hosts = {"backend": gateway.upstream.url[7:], "internal": gateway.internal_url[7:]}
    secret, telling = (text.format(**hosts) for text in data.draw(st.sampled_from(SECRETS)))
    frame, spell = data.draw(st.sampled_from(FRAMES)), data.draw(st.sampled_from(SPELLINGS))
    steps = data.draw(st.lists(st.sampled_from([*MEMBERS, "[]", "key"]), min_size=1, max_size=3))
    header = data.draw(st.sampled_from(["Location", "ETag", "Retry-After", "Content-Type", "X-Trace"]))
    status = data.draw(st.sampled_from([200, 200, 303, 404]))
    # This AF's policy allows callbacks on the backend's host, and a callback of its own is kept.
    on_backend = frame.format(spell(secret)).lower().startswith(gateway.upstream.url)
    assume(not (on_backend and steps[0] == "notificationDestination"))

    def answer_with(planted):
        document = text = frame.format(spell(planted))
        for step in steps:
            document = [document] if step == "[]" else {text if step == "key" else step: document}
        gateway.upstream.reset()
        redirect = {"Location": f"{gateway.upstream.url}{URL}/2"} if status == 303 else {}
        gateway.upstream.answer = Answer(status, document, {**redirect, header: text})
        reply = _client(gateway).get(f"{URL}/1")
        assert len(gateway.upstream.requests) == 1
        return reply

    reply = answer_with(secret)
    assert telling not in unquote(unquote(json.dumps([reply.text, reply.headers.multi_items()]))).lower()
    if reply.status_code != status:
        # Refusing every answer would leak nothing either, so the refusal must be owed to the secret.
        assert reply.status_code == 502
        redirects_elsewhere = (status, header) == (303, "Location") and not frame.startswith(URL)
        assert redirects_elsewhere or answer_with("harmless").status_code == status


@functools.cache
def _client(gateway):
    return gateway.client()


@pytest.mark.parametrize(
    ("backend", "hidden", "kept"),
    [
        ("http://10.0.0.5:8000", ["10.0.0.5", "at 10.0.0.5:9."], ["10.0.0.50", "110.0.0.5:8000"]),
        ("http://nef.core.example", ["NEF.core.example", "a.nef.core.example"], ["mynef.core.example"]),
        ("http://nef", ["http://nef/x", "nef:80"], ["nef", "http://nef.example/", "nef:8080"]),
        ("http://127.0.0.1:9000", ["localhost:9000"], ["127.0.0.1", "http://127.0.0.1:90001/"]),
        ("http://[fd00::5]:80", ["fd00::5", "[fd00::5]:80"], ["fd00::51"]),
        ("http://gw.example:9000", ["gw.example:9000"], ["https://gw.example/x"]),
    ],
)
def test_a_backends_address_is_told_from_its_neighbours(backend, hidden, kept):
    scanner = Scanner(Addresses([backend], "https://gw.example"), list)
    assert all(scanner.suspects(text) and scanner.scrub(text) != text for text in hidden)
    assert [scanner.scrub(text) for text in kept] == kept
