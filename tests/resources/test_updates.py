"""An update counts only as far as the backend is known to have made it."""

import pytest

from tests.harness import Answer, eventually, influence
from tests.notifications.support import notify, policy
from tests.resources.support import INFLUENCE, MONITORING, ONE, TWO, location

REROUTE = {"trafficRoutes": [{"dnai": "b", "routeProfId": "b"}]}


def ignore_updates(nef, status):
    """As a NEF does with members that its patch type lacks, and with a UE that may not change."""

    def answer(seen):
        if seen.method in ("PUT", "PATCH"):
            return Answer(200, nef.resources[seen.path]) if status == 200 else Answer(204)
        return nef.default(seen)

    nef.answer = answer


@pytest.mark.parametrize(("method", "status"), [("PATCH", 200), ("PATCH", 204), ("PUT", 200)])
def test_an_allowed_ue_that_the_backend_ignores_restarts_nothing(live, nef, af, method, status):
    url, callback = live.route(af.url)
    live.change(policy(ues=[TWO]))
    ignore_updates(nef, status)
    if method == "PATCH":
        reply = live.patch(url, {"gpsi": TWO})
    else:
        reply = live.af.put(url, json=influence(gpsi=TWO, notificationDestination=af.url))
    assert notify(callback).status_code == live.af.get(url).status_code == 403
    assert (reply.status_code, reply.content) == (204, b"")

    # Once the gateway has read the resource, only the UE that it really names counts.
    live.change(policy(ues=[ONE]))
    eventually(lambda: notify(callback).status_code == 204)


def test_a_patch_that_mends_a_frozen_resource_can_change_nothing_else(live, nef, af):
    url, callback = live.route(af.url)
    live.change(policy(ues=[TWO]))
    assert live.patch(url, {"gpsi": TWO} | REROUTE).status_code == 403
    assert nef.last.method == "POST"
    assert live.patch(url, {"gpsi": TWO}).status_code == 200
    assert notify(callback).status_code == 204


def test_a_patch_is_refused_while_the_resource_may_be_a_forbidden_one(live, nef, af):
    url, _ = live.route(af.url)
    nef.answer = Answer(raw=b"no HTTP")
    assert live.af.put(url, json=influence(gpsi=TWO, notificationDestination=af.url)).status_code == 502
    nef.answer = None
    live.change(policy(ues=[ONE]))
    assert live.patch(url, REROUTE).status_code == 403


def test_what_the_backend_added_to_a_resource_does_not_freeze_it(live, nef, af):
    def add_an_address(seen):
        answer = nef.default(seen)
        return Answer(204) if seen.method == "PATCH" else answer

    url, callback = live.route(af.url)
    nef.resources[url.removeprefix(live.url)]["ipv4Addr"] = "192.0.2.7"
    nef.answer = add_an_address
    assert live.patch(url, {"gpsi": TWO}).is_success
    live.change(policy(ues=[TWO]))
    eventually(lambda: notify(callback).status_code == 204)
    assert live.patch(url, REROUTE).is_success


def test_a_json_patch_cannot_blow_a_resource_up(live, nef, af):
    url, _ = live.create(MONITORING, location(msisdn="491700000001"), af.url)
    doubling = [{"op": "copy", "from": "/note", "path": f"/note/n{step}"} for step in range(15)]
    nesting = [
        step
        for _ in range(300)
        for step in (
            {"op": "add", "path": "/outer", "value": {}},
            {"op": "move", "from": "/note", "path": "/outer/inner"},
            {"op": "move", "from": "/outer", "path": "/note"},
        )
    ]
    for steps in (doubling, nesting):
        reply = live.patch(url, [{"op": "add", "path": "/note", "value": {"text": "x" * 100}}, *steps])
        assert (reply.status_code, nef.last.method) == (413, "POST"), reply.text[:300]


def test_a_resource_keeps_the_dnn_that_its_service_stood_for(live, af):
    live.change(policy(services={"video": {"dnn": "ims"}}))
    url, callback = live.route(af.url, afServiceId="video", dnn=None)
    assert live.af.get(url).status_code == 200
    live.change(policy(services={"video": {"dnn": "internet"}}, dnns=["internet"]))
    assert live.af.get(url).status_code == notify(callback).status_code == 403
    assert live.af.get(INFLUENCE).json() == []
    mended = influence(afServiceId="video", dnn=None, notificationDestination=af.url)
    assert live.af.put(url, json=mended).status_code == 200
    assert notify(callback).status_code == 204
