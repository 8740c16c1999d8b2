"""Each AF's own name for a UE."""

import pytest

from tests.harness import GPSI, SUPI, TI, Answer, Gateway, Upstream, eventually, influence

URL = f"/{TI}/v1/blind/subscriptions"
WATCH = {
    "notificationDestination": "http://127.0.0.1:9/",
    "monitoringType": "LOCATION_REPORTING",
    "maximumNumberOfReports": 5,
}


def create(gateway, gpsi, af="blind"):
    return gateway.client(af).post(f"/{TI}/v1/{af}/subscriptions", json=influence(gpsi=gpsi))


def pseudonym(gateway, gpsi=GPSI, af="blind"):
    return create(gateway, gpsi, af).json()["gpsi"]


def test_a_ue_has_one_pseudonym_for_each_af_and_it_works_in_requests(gateway):
    name = pseudonym(gateway)
    assert name.startswith("extid-")
    assert name.endswith("@pseudonym.invalid")
    assert name == pseudonym(gateway, "extid-one@video.example")
    assert name not in (pseudonym(gateway, af="blind-too"), pseudonym(gateway, "msisdn-491700000002"))
    assert pseudonym(gateway, name) == name
    assert gateway.upstream.last.json["supi"] == SUPI


def test_another_afs_pseudonym_is_like_any_unknown_identifier(gateway):
    name = pseudonym(gateway)
    stolen, unknown = (create(gateway, gpsi, "blind-too") for gpsi in (name, "extid-nobody@video.example"))
    assert (stolen.status_code, stolen.json()) == (404, unknown.json())


def test_a_pseudonym_for_a_number_moves_between_external_id_and_msisdn(gateway):
    name = pseudonym(gateway, "msisdn-491700000004").removeprefix("extid-")
    client, url = gateway.client("blind"), "/3gpp-monitoring-event/v1/blind/subscriptions"
    for target, sent in [
        ({"externalId": name}, {"msisdn": "491700000004", "supi": "imsi-262010000000004"}),
        (
            {"externalGroupId": "fleet@video.example", "addedExternalIds": [name]},
            {"addedMsisdns": ["491700000004"], "addedSupis": ["imsi-262010000000004"]},
        ),
    ]:
        reply = client.post(url, json={**WATCH, **target})
        assert sent.items() <= gateway.upstream.last.json.items()
        assert "pseudonym" not in gateway.upstream.last.body.decode()
        assert reply.json() == {**WATCH, **target, "self": reply.headers["location"]}


def test_a_pseudonym_in_a_query_or_a_json_patch_is_unmasked(gateway):
    name, client = pseudonym(gateway, "msisdn-491700000004"), gateway.client("blind")
    client.get("/3gpp-service-parameter/v1/blind/subscriptions", params={"gpsis": name})
    assert "gpsis=msisdn-491700000004" in gateway.upstream.last.target
    gateway.upstream.answer = Answer(204)
    client.patch(
        "/3gpp-monitoring-event/v1/blind/subscriptions/2",
        json=[{"op": "add", "path": "/externalId", "value": name.removeprefix("extid-")}],
        headers={"content-type": "application/json-patch+json"},
    )
    patch = gateway.upstream.last.json
    assert {"op": "add", "path": "/msisdn", "value": "491700000004"} in patch
    assert "pseudonym" not in str(patch)


def test_no_spelling_of_the_real_gpsi_is_shown(gateway):
    created = create(gateway, GPSI)
    name = created.json()["gpsi"]
    document = {
        "self": f"{URL}/491700000001-1",
        "reports": [{"msisdn": "491700000001"}, {"supi": SUPI}, {GPSI: 491700000001}],
        "note": f"{GPSI}, +491700000001, one%40video.example",
    }
    gateway.upstream.answer = Answer(json=document)
    reply = gateway.client("blind").get(created.headers["location"])
    assert reply.status_code == 200, reply.text
    assert reply.json()["reports"] == [{"externalId": name.removeprefix("extid-")}, {"gpsi": name}, {}]
    assert "491700000001" not in reply.text
    assert "video.example" not in reply.text


def test_a_notification_carries_the_pseudonym(gateway):
    with Upstream(Answer(204)) as callback:
        events = {"subscribedEvents": ["UP_PATH_CHANGE"], "dnaiChgType": "EARLY"}
        body = influence(notificationDestination=f"{callback.url}/", **events)
        name = gateway.client("blind").post(URL, json=body).json()["gpsi"]
        event = {"subscribedEvent": "UP_PATH_CHANGE", "dnaiChgType": "EARLY"}
        url = gateway.upstream.last.json["notificationDestination"]
        assert gateway.client(None).post(url, json={**event, "gpsi": GPSI, "supi": SUPI}).is_success
        assert eventually(lambda: callback.requests)[0].json == {**event, "gpsi": name}


@pytest.mark.timeout(400)
def test_keys_rotate_and_policy_judges_the_real_identifier(tmp_path):
    terms = {"invokers": ["blind"], "allow": [{"apis": ["*"]}], "ues": ["msisdn-4917*"], "pseudonyms": True}
    with Gateway(tmp_path, policy={"afs": {"blind": terms}}) as gateway:
        old = pseudonym(gateway)
        gateway.config["pseudonyms"] = {"keys": ["k" * 32, "generated"], "real_identifiers": "refuse"}
        gateway.restart()
        new = pseudonym(gateway, old)
        assert new != old
        assert create(gateway, GPSI).json()["cause"] == "PSEUDONYM_REQUIRED"

        gateway.config["pseudonyms"] = {"keys": ["k" * 32]}
        gateway.restart()
        assert pseudonym(gateway, new) == new
        assert create(gateway, old).status_code == 403

        gateway.write("policy.yaml", {"afs": {"blind": {**terms, "ues": ["msisdn-4417*"]}}})
        eventually(lambda: create(gateway, new).status_code == 403)
        assert "491700000001" not in create(gateway, new).text
