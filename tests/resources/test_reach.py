"""Freezing and ending reach all that hangs on a resource, and nothing that is another AF's."""

import itertools

from tests.harness import Answer, eventually, influence
from tests.harness.gateway import POLICY
from tests.notifications.support import arrived, event, notify, policy
from tests.resources.support import INFLUENCE, ONE, TWO, Live
from tests.resources.test_adoption import THEIRS, OneLogin

TIME_SYNC = "/3gpp-time-sync/v1/video-co/subscriptions"


def end_all(live):
    done = live.run("resources", "end", "--af", "video-co", "--ue", ONE, "--yes")
    assert done.returncode == 0, done.stderr


def test_a_resource_beneath_another_freezes_and_ends_with_it(live, nef, af):
    about = {"gpsis": [ONE], "dnn": "internet", "snssai": {"sst": 1}}
    parent = live.af.post(TIME_SYNC, json=about | {"subsNotifUri": af.url, "subsNotifId": "1"})
    instance = {"instanceType": "BOUNDARY_CLOCK", "protocol": "IPV4", "ptpProfile": "00-1B-19-00-01-00"}
    body = {
        "upNodeId": 1,
        "timeDom": 0,
        "reqPtpIns": instance,
        "configNotifUri": af.url,
        "configNotifId": "1",
    }
    child = live.af.post(f"{parent.headers['location']}/configurations", json=body)
    assert child.status_code == 201, child.text
    callback = nef.last.json["configNotifUri"]
    state = {"configNotifId": "1", "stateOfConfig": {"stateOfNwtt": True}}
    assert notify(callback, state).status_code == 204
    live.change(policy(ues=[]))
    assert notify(callback, state).status_code == 403
    live.change(policy())
    end_all(live)
    assert notify(callback, state).status_code == 404
    eventually(lambda: not live.holds(parent.headers["location"]))
    assert notify(callback, state).status_code == 404


def test_an_acknowledgement_cannot_steer_a_frozen_resource(live, nef, af):
    _, callback = live.route(af.url)
    notify(callback, event(afAckUri=f"{nef.url}/acks/1"))
    url = arrived(af).json["afAckUri"]
    answer = {"ackResult": {"afStatus": "SUCCESS", "trafficRoute": {"dnai": "b", "routeProfId": "b"}}}
    nef.answer = Answer(204)
    live.change(policy(ues=[]))
    assert live.af.post(url, json=answer).status_code == 403
    live.change(policy())
    assert live.af.post(url, json=answer).status_code == 204
    assert [seen.path for seen in nef.requests].count("/acks/1") == 1


def test_an_id_that_the_backend_has_given_to_another_af_is_lost_to_the_first(tmp_path, nef):
    both = {"afs": {name: terms | {"ues": ["*"]} for name, terms in POLICY["afs"].items()}}
    nef.answer = backend = OneLogin("as asked")
    with Live(tmp_path, nef, policy=both) as live:
        url = live.af.post(INFLUENCE, json=influence()).headers["location"]
        backend.resources, backend.ids = {}, itertools.count(1)  # it restarts
        assert live.client("INV43").post(THEIRS, json=influence(gpsi=TWO)).status_code == 201

        assert live.af.get(INFLUENCE).json() == []
        assert live.af.get(url).status_code == live.af.delete(url).status_code == 404
        end_all(live)
        eventually(lambda: live.metric("nefgate_resource_endings_total", outcome="deleted"))
        assert live.client("INV43").get(f"{THEIRS}/1").status_code == 200


def test_a_deletion_that_met_a_passing_404_can_be_repeated(live, nef, af):
    url, _ = live.route(af.url)
    nef.answer = Answer(404, {"status": 404})
    assert live.af.delete(url).status_code == 404
    nef.answer = None
    assert live.af.delete(url).status_code == 204
    assert not live.holds(url)
