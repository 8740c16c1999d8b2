"""What only looks like an identifier is neither refused nor concealed."""

import random
import uuid
from base64 import b64encode, urlsafe_b64encode

import pytest

from tests.harness import QOS, TI, Answer, Gateway, Upstream, eventually, influence
from tests.identities.conftest import af

MONITORING = "3gpp-monitoring-event"
NUMBER = "491701234567"
SHORT_IMSI = "26201000009999"
SUBSCRIBERS = f"""supi,msisdn,external_id
262011234567890,{NUMBER},cam@video.example
001010000000001,491700000001,
310260123456789,12065550100,
imsi-{SHORT_IMSI},491700000009,
"""
UES = ["msisdn-*", "extid-*@video.example", "10.70.0.0/16"]
both_afs = pytest.mark.parametrize("name", ["plain", "blind"])


@pytest.fixture(scope="module")
def operator(tmp_path_factory):
    policy = {"afs": {"plain": af("plain", ues=UES), "blind": af("blind", ues=UES, pseudonyms=True)}}
    # Under a random key, a pseudonym may end in "cam", which a test looks for.
    options = {"policy": policy, "subscribers": SUBSCRIBERS, "pseudonyms": {"keys": ["k" * 32]}}
    with Gateway(tmp_path_factory.mktemp("honest"), **options) as gateway:
        yield gateway


@pytest.fixture
def gateway(operator):
    operator.upstream.reset()
    return operator


def monitor(gateway, name, callback="http://127.0.0.1:9/", **members):
    body = {"msisdn": NUMBER, "monitoringType": "LOCATION_REPORTING", "maximumNumberOfReports": 5, **members}
    return gateway.client(name).post(
        f"/{MONITORING}/v1/{name}/subscriptions", json={**body, "notificationDestination": callback}
    )


def echo(gateway, name, **members):
    body = influence(gpsi=f"msisdn-{NUMBER}", **members)
    return gateway.client(name).post(f"/{TI}/v1/{name}/subscriptions", json=body).json()


@both_afs
@pytest.mark.parametrize("plmn", ["26201", "00101"])
def test_an_area_of_home_cells_goes_in_and_comes_back(gateway, name, plmn):
    area = {
        "cellIds": [f"{plmn}000002001", f"{plmn}00000a001", f"{plmn}0000101"],
        "enodeBIds": [f"{plmn}0000101"],
        "trackingAreaIds": [f"{plmn}000001"],
    }
    created = monitor(gateway, name, locationArea=area)
    assert created.json()["locationArea"] == gateway.upstream.last.json["locationArea"] == area
    gateway.upstream.answer = Answer(204)
    patch = [{"op": "add", "path": "/locationArea/cellIds/-", "value": f"{plmn}000002002"}]
    headers = {"content-type": "application/json-patch+json"}
    assert gateway.client(name).patch(created.headers["location"], json=patch, headers=headers).is_success


@both_afs
def test_under_a_three_digit_mnc_a_cell_can_be_named_in_a_5g_area(gateway, name):
    area = {"nwAreaInfo": {"ncgis": [{"plmnId": {"mcc": "310", "mnc": "260"}, "nrCellId": "000002001"}]}}
    assert monitor(gateway, name, locationArea5G=area).json()["locationArea5G"] == area


@pytest.mark.parametrize("digits", ["262011234567890", "262011234567891", "310260000002001"])
def test_fifteen_digits_cannot_be_tried_as_a_cell(gateway, digits):
    refused = monitor(gateway, "plain", locationArea={"cellIds": [digits]}).json()
    assert refused["cause"] == "INTERNAL_IDENTIFIER"
    assert "locationArea5G" in refused["invalidParams"][0]["reason"]


def test_a_subscribers_imsi_does_not_get_out_as_a_cell_or_a_volume(gateway):
    cells = [SHORT_IMSI, "262011234567890", "imsi-262019999999999"]
    gateway.upstream.answer = Answer(json={"cellIds": cells, "totalVolume": 262011234567890})
    for name in ("plain", "blind"):
        shown = gateway.client(name).get(f"/{TI}/v1/{name}/subscriptions/1").json()
        assert shown == {"cellIds": ["[concealed]"] * 2}


@both_afs
@pytest.mark.parametrize("plmn", ["26201", "00101", "310260"])
def test_a_location_report_arrives_whole(gateway, name, plmn):
    corners = [{"lon": 11.576124 + step, "lat": 48.13715400000001 - step} for step in (0, 0.01, 0.02)]
    location = {
        "ageOfLocationInfo": 0,
        "cellId": f"{plmn}000002001",
        "trackingAreaId": f"{plmn}000001",
        "plmnId": plmn,
        "geographicArea": {"shape": "POLYGON", "pointList": corners},
        "civicAddress": {"country": "DE", "A3": "München", "PC": "80331"},
    }
    report = {
        "monitoringType": "LOCATION_REPORTING",
        "locationInfo": location,
        "eventTime": "2031-03-04T05:06:07.491701234Z",
    }
    with Upstream(Answer(204)) as receiver:
        link = monitor(gateway, name, receiver.url).headers["location"]
        notification = {"subscription": link, "monitoringEventReports": [report]}
        url = gateway.upstream.last.json["notificationDestination"]
        assert gateway.client(None).post(url, json=notification).is_success
        assert eventually(lambda: receiver.requests)[0].json == notification


@both_afs
def test_volumes_and_bit_rates_come_back_even_if_they_spell_a_phone_number(gateway, name):
    usage = {"totalVolume": int(NUMBER), "downlinkVolume": 490_000_000_000, "uplinkVolume": 2**63 - 1}
    body = {
        "gpsi": f"msisdn-{NUMBER}",
        "ueIpv4Addr": "10.70.0.5",
        "notificationDestination": "http://127.0.0.1:9/",
        "flowInfo": [{"flowId": 1, "flowDescriptions": ["permit out 17 from 198.51.100.7 to any"]}],
        "usageThreshold": usage,
        "tscQosReq": {"reqGbrDl": "490000000000 bps", "reqMbrUl": "12.5 Mbps"},
    }
    shown = gateway.client(name).post(f"/{QOS}/v1/{name}/subscriptions", json=body).json()
    assert (shown.get("usageThreshold"), shown.get("tscQosReq")) == (usage, body["tscQosReq"]), shown


def random_ids(count):
    chance = random.Random(7)
    for _ in range(count):
        yield str(uuid.UUID(int=chance.getrandbits(128), version=4))
        yield chance.randbytes(12).hex()
        yield chance.randbytes(16).hex()
        yield urlsafe_b64encode(chance.randbytes(18)).decode()
        yield b64encode(chance.randbytes(16)).decode()
        yield f"order-{chance.randrange(1_700_000_000_000, 2_000_000_000_000)}"


@both_afs
def test_thousands_of_random_labels_come_back(gateway, name):
    labels = [*random_ids(500), "352099001761481", "imeisv-3520990017614823", "20310304050607"]
    assert echo(gateway, name, labels=labels)["labels"] == labels


def test_thousands_of_random_resource_ids_are_not_sealed(gateway):
    resources = [{"subscriptionId": each} for each in random_ids(500)]
    assert echo(gateway, "plain", resources=resources)["resources"] == resources


@pytest.mark.parametrize("label", ["extid-cam@video.example-42", "qos:extid-cam@video.example_3f2b-8c1e"])
def test_a_label_built_from_the_afs_own_external_id_comes_back(gateway, label):
    assert echo(gateway, "plain", afTransId=label)["afTransId"] == label
    assert "cam@" not in str(echo(gateway, "plain", afTransId=label.replace("video", "other")))
    assert "cam@" not in str(echo(gateway, "blind", afTransId=label))


def test_an_imsi_does_not_get_out_behind_an_external_id(gateway):
    gateway.upstream.answer = Answer(json={"afTransId": "extid-cam@video.example-262011234567890"})
    assert "26201" not in gateway.client("plain").get(f"/{TI}/v1/plain/subscriptions/1").text


def test_a_cause_of_ts_29_122_reaches_the_af(gateway):
    gateway.upstream.answer = Answer(400, {"cause": "EVENT_FEATURE_MISMATCH"})
    assert monitor(gateway, "plain").json()["cause"] == "EVENT_FEATURE_MISMATCH"
