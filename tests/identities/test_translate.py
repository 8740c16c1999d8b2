"""From external identifiers to internal ones."""

import pytest

from tests.harness import GPSI, SUPI, TI, Answer, Gateway, eventually, influence
from tests.harness.gateway import SUBSCRIBERS

URL = f"/{TI}/v1/video-co/subscriptions"
MONITORING = "/3gpp-monitoring-event/v1/video-co/subscriptions"
WATCH = {
    "notificationDestination": "http://127.0.0.1:9/",
    "monitoringType": "LOCATION_REPORTING",
    "maximumNumberOfReports": 5,
}


@pytest.mark.parametrize(
    ("member", "value", "added", "internal"),
    [
        ("gpsi", GPSI, "supi", SUPI),
        ("gpsi", "extid-five@video.example", "supi", "nai-cam@realm.example"),
        ("gpsi", "extid-262010000000006@video.example", "supi", "imsi-262010000000006"),
        ("externalGroupId", "fleet@video.example", "interGroupId", "0000000a-001-01-aa"),
    ],
)
def test_the_internal_identifier_is_added_and_removed_on_the_way_back(
    gateway, member, value, added, internal
):
    body = influence(**{"gpsi": None, member: value})
    reply = gateway.client().post(URL, json=body)
    assert reply.status_code == 201
    assert gateway.upstream.last.json == {**body, added: internal}
    assert reply.json() == {**body, "self": reply.headers["location"]}


def test_lists_get_lists_and_those_to_add_are_kept_apart_from_those_to_drop(gateway):
    body = {
        **WATCH,
        "externalGroupId": "fleet@video.example",
        "addedMsisdns": ["491700000001"],
        "addedExternalIds": ["two@video.example"],
        "excludedMsisdns": ["491700000004"],
    }
    reply = gateway.client().post(MONITORING, json=body)
    assert gateway.upstream.last.json["addedSupis"] == [SUPI, "imsi-001010000000002"]
    assert gateway.upstream.last.json["excludedSupis"] == ["imsi-262010000000004"]
    assert reply.json() == {**body, "self": reply.headers["location"]}


def test_a_plain_list_gets_supis(gateway):
    body = {"gpsis": [GPSI, "extid-two@video.example"], "asTimeDisParam": {"asTimeDisEnabled": True}}
    reply = gateway.client().post("/3gpp-asti/v1/video-co/configurations", json=body)
    assert gateway.upstream.last.json["supis"] == [SUPI, "imsi-001010000000002"]
    assert "supis" not in reply.json()


def test_a_json_patch_is_translated_too(gateway):
    patch = [{"op": "replace", "path": "/msisdn", "value": "491700000002"}]
    headers = {"content-type": "application/json-patch+json"}
    gateway.upstream.answer = Answer(204)
    assert gateway.client().patch(f"{MONITORING}/1", json=patch, headers=headers).status_code == 204
    assert {"op": "add", "path": "/supi", "value": "imsi-001010000000002"} in gateway.upstream.last.json


def test_an_allowed_identifier_that_nobody_has_is_404_and_any_other_is_403(gateway):
    before = gateway.metric("nefgate_translations_total", outcome="unknown")
    missing, foreign, foreign_missing = (
        gateway.client().post(URL, json=influence(gpsi=f"msisdn-{number}"))
        for number in (491700009999, 441700000003, 441700009999)
    )
    assert (missing.status_code, missing.json()["cause"]) == (404, "UE_NOT_FOUND")
    assert missing.json()["invalidParams"][0]["param"] == "/gpsi"
    assert (foreign.status_code, foreign.json()) == (403, foreign_missing.json())
    assert not gateway.upstream.requests
    assert gateway.metric("nefgate_translations_total", outcome="unknown") == before + 1


def test_a_ue_denied_by_number_cannot_be_reached_or_seen_by_its_external_id(gateway):
    client, url = gateway.client("barred"), f"/{TI}/v1/barred/subscriptions"
    denied, unknown = (
        client.post(url, json=influence(gpsi=f"extid-{name}@video.example")) for name in ("two", "nobody")
    )
    assert (denied.status_code, denied.json()) == (404, unknown.json())
    assert not gateway.upstream.requests
    listed = [{"gpsi": "extid-two@video.example"}, {"supi": "imsi-001010000000002"}, {"supi": SUPI}]
    gateway.upstream.answer = Answer(json=listed)
    assert client.get(url).json() == [{"gpsi": GPSI}]


@pytest.mark.parametrize(
    "text",
    [SUPI, "IMSI-999999999999999", "x/imsi%252D001010000000001", "001019999999999", "0000000a-001-01-aa"],
)
def test_an_af_cannot_have_a_guessed_supi_echoed(gateway, text):
    client = gateway.client()
    for reply in (
        client.post(URL, json=influence(afTransId=text)),
        client.post(URL, json=influence(extra={text: 1})),
        client.get(f"{URL}/{text.removeprefix('x/')}"),
        client.get(URL, params={"note": text}),
    ):
        assert (reply.status_code, reply.json()["cause"]) == (400, "INTERNAL_IDENTIFIER")
    assert not gateway.upstream.requests


def test_a_conforming_nef_gets_the_standard_body_and_needs_no_resolver(tmp_path):
    with Gateway(tmp_path, backend={"identifiers": "external"}, identities=None) as gateway:
        body = influence(gpsi="msisdn-491700009999")
        assert gateway.client().post(URL, json=body).json()["gpsi"] == body["gpsi"]
        assert gateway.upstream.last.json == body
        gateway.upstream.answer = Answer(json={"supi": SUPI, "imsi": "001010000000001", "afAppId": "a"})
        assert gateway.client().get(f"{URL}/1").json() == {"afAppId": "a"}


def test_a_changed_file_is_reloaded_and_a_broken_one_is_not(gateway):
    def status():
        return gateway.client().post(URL, json=influence(gpsi="msisdn-491700000077")).status_code

    original = (gateway.directory / "subscribers.csv").read_text()
    gateway.write("subscribers.csv", original + "001010000000077,+49 170 0000077,\n")
    eventually(lambda: status() == 201)
    gateway.write("subscribers.csv", SUBSCRIBERS + "1010000000077,,\n")
    eventually(lambda: gateway.metric("nefgate_reload_ok", part="identities") == 0)
    assert status() == 201
    eventually(lambda: "subscribers.csv:5: supi has 13 digits" in gateway.stderr)
    gateway.write("subscribers.csv", original)
    eventually(lambda: status() == 404)
    assert gateway.metric("nefgate_identity_file_rows", file="subscribers") == 6


@pytest.mark.parametrize(
    ("config", "message"),
    [
        (
            {"subscribers": SUBSCRIBERS + "001010000000009,4.917E+11,\n"},
            "subscribers.csv:5: msisdn is in sci",
        ),
        ({"identities": None}, "needs an `identities` section"),
        ({"identities": [{"type": "file", "subscriber": "subscribers.csv"}]}, "identities[0].subscriber"),
        ({"identities": {"type": "ldap"}}, "use one of file, udm"),
    ],
)
def test_check_names_what_is_wrong(tmp_path, config, message):
    result = Gateway(tmp_path, **config).run("check")
    assert result.returncode != 0
    assert message in result.stdout + result.stderr
