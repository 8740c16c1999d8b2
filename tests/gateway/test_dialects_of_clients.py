"""Bodies as two SDKs send them."""

import pytest

from tests.harness import QOS, TI, Gateway, influence
from tests.harness.gateway import POLICY

SESSIONS = f"/{QOS}/v1/video-co/subscriptions"
FILTERS = [{"flowId": 1, "flowDescriptions": ["permit out ip from 10.70.0.2/32 to 192.0.2.1/32"]}]


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    video = {**POLICY["afs"]["video-co"], "qos_references": ["9"]}
    gateway = Gateway(tmp_path_factory.mktemp("dialects"), policy={"afs": {"video-co": video}})
    gateway.config["backends"]["own"] = {"type": "http", "url": gateway.upstream.url, "validation": "none"}
    gateway.config["apis"][QOS] = "own"
    with gateway:
        yield gateway


def session(**members):
    body = {"ipv4Addr": "10.70.0.2", "qosReference": 9, "notificationDestination": "http://127.0.0.1:9/"}
    return body | members


def test_an_application_id_may_stand_beside_filters(gateway):
    body = influence(trafficFilters=FILTERS)
    assert gateway.client().post(f"/{TI}/v1/video-co/subscriptions", json=body).status_code == 201
    assert body.items() <= gateway.upstream.last.json.items()
    assert gateway.metric("nefgate_validation_deviations_total", deviation="app_with_filters") == 1


def test_a_backend_without_validation_gets_its_own_dialect_and_the_others_do_not(gateway):
    assert gateway.client().post(SESSIONS, json=session()).status_code == 201
    seen = gateway.upstream.last.json
    assert (seen["ipv4Addr"], seen["ueIpv4Addr"], seen["qosReference"]) == ("10.70.0.2", "10.70.0.2", 9)
    refused = gateway.client().post(f"/{TI}/v1/video-co/subscriptions", json=influence(appReloInd=1))
    assert refused.status_code == 400


@pytest.mark.parametrize(
    ("members", "status"),
    [
        ({"ipv4Addr": "10.80.0.2"}, 403),
        ({"ipv4Addr": "10.80.0.2", "ueIpv4Addr": "10.70.0.2"}, 403),
        ({"ueIpv4Addr": "10.80.0.2"}, 403),
        ({"qosReference": 1}, 403),
        ({"altQoSReferences": [9, 82]}, 403),
        ({"notificationDestination": "http://127.0.0.2:9/"}, 403),
        ({"qosReference": True}, 400),
        ({"ipv4_addr": "10.80.0.2"}, 400),
        ({"supi": "imsi-001010000000001"}, 400),
    ],
    ids=str,
)
def test_policy_still_judges_every_member(gateway, members, status):
    response = gateway.client().post(SESSIONS, json=session(**members))
    assert (response.status_code, gateway.upstream.requests) == (status, [])
