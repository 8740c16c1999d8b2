"""Resources that the register lacks, and backends that do not keep AFs apart."""

import itertools
import time
from datetime import UTC, datetime

import pytest

from tests.harness import Answer, eventually, influence
from tests.harness.gateway import POLICY
from tests.notifications.support import arrived, notify, policy
from tests.resources.support import INFLUENCE, MONITORING, ONE, TWO, Live, denying, location

THEIRS = INFLUENCE.replace("video-co", "other-co")


class OneLogin:
    """A stand-in for a NEF that separates callers by their login, and ignores the AF in the path."""

    def __init__(self, link):
        self.link, self.resources, self.ids = link, {}, itertools.count(1)

    def __call__(self, seen):
        collection, _, last = seen.path.rpartition("/")
        if seen.method == "POST":
            number = str(next(self.ids))
            self.resources[number] = seen.json, f"{seen.path}/{number}"
            return Answer(201, self._show(number, seen.path), {"Location": f"{seen.path}/{number}"})
        if last == "subscriptions":
            return Answer(200, [self._show(number, seen.path) for number in self.resources])
        if last not in self.resources:
            return Answer(404, {"status": 404})
        if seen.method == "DELETE":
            del self.resources[last]
            return Answer(204)
        return Answer(200, self._show(last, collection))

    def _show(self, number, collection):
        body, created_at = self.resources[number]
        return body | (
            {"link": created_at} if self.link == "as created" else {"self": f"{collection}/{number}"}
        )


@pytest.mark.parametrize("link", ["as created", "as asked"])
def test_a_nef_that_ignores_the_af_in_the_path_gives_no_af_anothers_resource(tmp_path, nef, link):
    both = {"afs": {name: terms | {"ues": ["*"]} for name, terms in POLICY["afs"].items()}}
    nef.answer = backend = OneLogin(link)
    with Live(tmp_path, nef, policy=both) as live:
        other = live.client("INV43")
        assert live.af.post(INFLUENCE, json=influence()).status_code == 201
        assert other.post(THEIRS, json=influence(gpsi=TWO)).status_code == 201
        assert [each["gpsi"] for each in other.get(THEIRS).json()] == [TWO]
        assert [each["gpsi"] for each in live.af.get(INFLUENCE).json()] == [ONE]

        nef.requests.clear()
        assert other.get(f"{THEIRS}/1").status_code == 404
        assert other.put(f"{THEIRS}/1", json=influence(gpsi=TWO)).status_code == 404
        assert other.delete(f"{THEIRS}/1").status_code == 404
        assert {seen.method for seen in nef.requests} == {"GET"} and "1" in backend.resources
        assert live.af.delete(f"{INFLUENCE}/1").status_code == 204


def test_a_backend_may_number_each_afs_resources_from_one(live, nef):
    assert live.af.post(INFLUENCE, json=influence()).headers["location"].endswith("/1")
    nef.resources[f"{THEIRS}/1"] = influence(gpsi="msisdn-441700000003")
    assert live.client("INV43").delete(f"{THEIRS}/1").status_code == 204
    assert list(nef.resources) == [f"{INFLUENCE}/1"]


def test_a_resource_made_past_the_gateway_is_read_judged_and_adopted(live, nef):
    bodies = {
        "mine": influence(),
        "denied": influence(gpsi=TWO),
        "outside": influence(gpsi="msisdn-441700000003"),
        "linked": influence(self=f"{nef.url}{THEIRS}/linked"),
        "named": influence(afId="other-co"),
    }
    for name, body in bodies.items():
        nef.resources[f"{INFLUENCE}/{name}"] = {"self": f"{nef.url}{INFLUENCE}/{name}"} | body
    live.change(denying("extid-two@video.example"))
    change = {"trafficRoutes": [{"dnai": "b", "routeProfId": "b"}]}
    expected = {"mine": 200, "denied": 403, "outside": 403, "linked": 404, "named": 404}
    assert {name: live.patch(f"{INFLUENCE}/{name}", change).status_code for name in bodies} == expected
    assert {name: live.af.get(f"{INFLUENCE}/{name}").status_code for name in bodies} == expected
    assert [each["self"] for each in live.af.get(INFLUENCE).json()] == [f"{live.url}{INFLUENCE}/mine"]
    deleted = {name: live.af.delete(f"{INFLUENCE}/{name}").status_code for name in bodies}
    assert deleted == {"mine": 204, "denied": 204, "outside": 204, "linked": 404, "named": 404}


def test_a_resource_that_cannot_be_read_is_not_changed(live, nef):
    nef.answer = Answer(500)
    answer = live.af.delete(f"{INFLUENCE}/unknown")
    assert (answer.status_code, answer.json()["cause"]) == (503, "RESOURCE_UNREADABLE")
    assert [seen.method for seen in nef.requests] == ["GET"]


def test_a_create_whose_answer_was_lost_is_judged_and_ends_with_its_resource(live, nef, af):
    def lose_the_answer(seen):
        nef.default(seen)
        return Answer(raw=b"no HTTP")

    nef.answer = lose_the_answer
    assert live.af.post(INFLUENCE, json=influence(notificationDestination=af.url)).status_code == 502
    nef.answer, callback = None, nef.last.json["notificationDestination"]
    assert notify(callback).status_code == 204
    arrived(af)
    live.change(policy(ues=[TWO]))
    assert notify(callback).status_code == 403
    live.change(policy())
    (found,) = live.af.get(INFLUENCE).json()
    assert live.af.delete(found["self"]).status_code == 204
    assert notify(callback).status_code == 404


def test_a_resource_that_has_expired_at_its_backend_leaves_the_register(tmp_path, nef, af):
    with Live(tmp_path, nef, policy=policy(limits=[{"subscriptions": 5}])) as live:
        soon = datetime.fromtimestamp(time.time() + 5, UTC).isoformat()
        url, _ = live.create(MONITORING, location(msisdn="491700000001", monitorExpireTime=soon), af.url)
        nef.resources.clear()
        live.change(policy(ues=[]))
        eventually(lambda: any(seen.method == "GET" and url.endswith(seen.path) for seen in nef.requests))
        eventually(lambda: live.metric("nefgate_resources_frozen") == 0)
