"""A UE is judged, and an IMEI is concealed, whatever member holds it."""

import json

import pytest

from tests.harness import GPSI, TI, Answer, Gateway, Upstream, eventually, influence
from tests.identities.conftest import af

URL = f"/{TI}/v1/plain/subscriptions"
FORBIDDEN = "msisdn-441700000003"
IMEI = "352099001761481"


@pytest.fixture(scope="module")
def operator(tmp_path_factory):
    ues = ["msisdn-4917*", "extid-*@video.example", "10.70.0.0/16"]
    policy = {"afs": {"plain": af("plain", ues=ues), "blind": af("blind", ues=ues, pseudonyms=True)}}
    with Gateway(tmp_path_factory.mktemp("members"), policy=policy) as gateway:
        yield gateway


@pytest.fixture
def gateway(operator):
    operator.upstream.reset()
    return operator


def create(gateway, query="", **members):
    return gateway.client("plain").post(URL + query, json=influence(**members))


@pytest.mark.parametrize(
    "value",
    [
        FORBIDDEN,
        [GPSI, FORBIDDEN],
        {"deep": [[{"label": FORBIDDEN}]]},
        {"pfdDatas": {"label": FORBIDDEN}},
        {"msisdn%2D441700000003": 1},
        FORBIDDEN.upper(),
        f" {FORBIDDEN}\n",
        "msisdn-+441700000003",
        "%6dsisdn%252D441700000003",
        f"{GPSI},{FORBIDDEN}",
        "extid-x%40other.example",
        "ExtGroupId-g@other.example",
    ],
)
def test_a_forbidden_ue_is_refused_under_any_name(gateway, value):
    refused = create(gateway, later=value).json()
    assert refused["cause"] == "UE_NOT_ALLOWED"
    assert refused["invalidParams"][0]["param"].startswith("/later")
    assert not gateway.upstream.requests


@pytest.mark.parametrize("query", [f"?who={FORBIDDEN}", f"?who={GPSI},MSISDN%2D441700000003"])
def test_and_in_a_query(gateway, query):
    assert gateway.client("plain").get(URL + query).json()["cause"] == "UE_NOT_ALLOWED"


def test_and_in_patches(gateway):
    client = gateway.client("plain")
    for url, kind, patch in [
        (f"{URL}/1", "merge-patch", {"later": [FORBIDDEN]}),
        (
            "/3gpp-monitoring-event/v1/plain/subscriptions/1",
            "json-patch",
            [{"op": "add", "path": "/later/-", "value": FORBIDDEN}],
        ),
    ]:
        answer = client.patch(url, json=patch, headers={"content-type": f"application/{kind}+json"})
        assert answer.json()["cause"] == "UE_NOT_ALLOWED"


@pytest.mark.parametrize("more", [{"tgtUeIds": [FORBIDDEN]}, {"tgtUeIps": [{"ipv4Addr": "10.99.0.1"}]}])
def test_the_later_names_of_a_selections_ues_are_judged(gateway, more):
    body = {"tgtUes": [GPSI], "notifUri": "http://127.0.0.1:9/", "notifId": "1", **more}
    answer = gateway.client("plain").post("/3gpp-musa/v1/plain/subscriptions", json=body)
    assert answer.json()["cause"] == "UE_NOT_ALLOWED"


def test_a_ue_in_a_label_narrows_nothing_and_gets_no_supi(gateway):
    body = {key: value for key, value in influence(afTransId=GPSI).items() if key != "gpsi"}
    assert not gateway.client("plain").post(URL, json=body).is_success
    created = gateway.client("plain").post(URL, json={**body, "ipv4Addr": "10.70.0.1"})
    assert created.json()["afTransId"] == GPSI
    assert "supi" not in gateway.upstream.last.json


def test_a_pseudonym_in_a_label_comes_back(gateway):
    client, url = gateway.client("blind"), URL.replace("plain", "blind")
    pseudonym = client.post(url, json=influence()).json()["gpsi"]
    assert client.post(url, json=influence(afTransId=pseudonym)).json()["afTransId"] == pseudonym


def reported(gateway, members):
    with Upstream(Answer(204)) as receiver:
        create(gateway, notificationDestination=receiver.url, subscribedEvents=["UP_PATH_CHANGE"])
        url = gateway.upstream.last.json["notificationDestination"]
        assert gateway.client(None).post(url, json={"more": members}).is_success
        return eventually(lambda: receiver.requests)[0].json["more"]


def test_no_imei_leaves_in_a_notification_or_a_reply(gateway):
    members = {
        "newPei": f"imei-{IMEI}",
        "servedPEI": "mac-00-11-22-33-44-55",
        "imei_sv": 3520990017614823,
        "peiList": ["3520990017614823"],
        "device": IMEI,
        "devices": {f"imeisv-{IMEI}3": 1},
        "note": f"IMEI: 35-209900-176148-1 became {IMEI}, or urn:gsma:imei:35209900-176148-0",
    }
    note = "[concealed] became [concealed], or urn:gsma:[concealed]"
    assert reported(gateway, members) == {"devices": {}, "note": note}
    link = f"{URL}/imei-{IMEI}"
    gateway.upstream.answer = Answer(201, {**influence(), **members, "self": link}, {"location": link})
    created = create(gateway)
    assert created.json()["self"] == created.headers["location"]
    assert "176148" not in created.text


def test_what_only_resembles_an_imei_stays(gateway):
    members = {
        "imeiChange": "IMEISV",
        "imeiTacs": ["35209900"],
        "city": "Taipei 106000000000000",
        "order": "352099001761480",
        "totalVolume": int(IMEI),
        "cellId": IMEI,
        "afTransId": f"imei-{IMEI}",
        "time": f"2031-03-04T05:06:07.{IMEI}Z",
    }
    assert json.dumps(reported(gateway, members)) == json.dumps(members)
