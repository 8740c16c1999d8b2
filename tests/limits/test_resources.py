"""Ownership and live subscriptions, on each kind of state store."""

import itertools
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.harness import TI, Answer, Gateway, eventually, influence
from tests.limits.nef import Nef, policy

SERVICES = "/3gpp-mbs-us/v1/mbs-user-services"
INGEST = "/3gpp-mbs-ud-ingest/v1"
REPORTING = "/3gpp-data-reporting/v1/sessions"
SLICES = "/3gpp-slice-pp/v1/pp"
TMGI = "/3gpp-mbs-tmgi/v1"
ONE = [{"subscriptions": 1}]
AFS = policy(
    **{af: [] for af in ("ann", "bob", "cat", "dan")},
    racer=[{"subscriptions": 5}],
    expiring=ONE,
    failing=ONE,
    scoped=[{"subscriptions": 1, "apis": ["3gpp-mbs-*"]}],
    killed=ONE,
)


@pytest.fixture(scope="module", params=["sqlite", "postgresql"])
def running(request, tmp_path_factory):
    state = {"timeout": 30}
    if request.param == "postgresql":
        state["url"] = request.getfixturevalue("postgres_server").database()
    with Gateway(tmp_path_factory.mktemp("gw"), policy=AFS, state=state) as gateway:
        gateway.nef = Nef()
        yield gateway


@pytest.fixture
def gateway(running):
    running.upstream.reset()
    running.upstream.answer = running.nef
    return running


@pytest.fixture
def ann(gateway):
    return gateway.client("ann")


@pytest.fixture
def bob(gateway):
    return gateway.client("bob")


def create(client, path, **body):
    answer = client.post(path, json=body)
    assert answer.status_code == 201, answer.text
    return answer.headers["location"]


def last_segment(url):
    return url.rpartition("/")[2]


def test_another_afs_resource_and_all_beneath_it_look_like_none_and_the_backend_is_not_asked(
    gateway, ann, bob
):
    url = create(ann, REPORTING, externalApplicationId="app")
    encoded = f"{REPORTING}/" + "".join(f"%{byte:02x}" for byte in last_segment(url).encode())
    gateway.upstream.requests.clear()
    answers = [bob.get(url), bob.get(encoded), bob.put(url, json={}), bob.delete(url)]
    answers += [bob.post(f"{url}/report", json={}), ann.get(f"{REPORTING}/unknown")]
    assert {(answer.status_code, answer.text) for answer in answers} == {(404, answers[-1].text)}
    # Only an id that nobody holds is read, in case the resource names its AF and can be adopted.
    assert [(seen.method, seen.path) for seen in gateway.upstream.requests] == [
        ("GET", f"{REPORTING}/unknown")
    ]
    assert ann.get(encoded).status_code == 200
    assert ann.post(f"{url}/report", json={}).status_code == 204


def test_a_list_shows_only_ones_own_however_its_items_are_told_apart(gateway):
    cat, dan = gateway.client("cat"), gateway.client("dan")
    for client, af in ((cat, "cat"), (dan, "dan")):
        create(client, SLICES, afId=af)
    assert cat.get(SLICES).json() == [{"afId": "cat"}]

    mine, theirs = create(cat, SERVICES, servClass="cat"), create(dan, SERVICES, servClass="dan")
    assert cat.get(SERVICES).json() == [{"servClass": "cat"}]

    by_id = [{"mbsUserServId": last_segment(url)} for url in (theirs, mine)]
    gateway.upstream.answer = Answer(200, [*by_id, "text", None])
    assert cat.get(SERVICES).json() == by_id[1:]
    gateway.upstream.answer = Answer(200, [{"self": f"{SERVICES}/{last_segment(u)}"} for u in (theirs, mine)])
    assert cat.get(SERVICES).json() == [{"self": mine}]
    gateway.upstream.answer = Answer(200, {"items": by_id})
    assert cat.get(SERVICES).status_code == 502


def test_an_id_that_the_backend_gives_twice_belongs_to_nobody(gateway, ann, bob):
    gateway.upstream.answer = Answer(201, {}, {"Location": f"{SERVICES}/twice"})
    url = create(ann, SERVICES)
    for client in (bob, bob, ann):
        assert client.post(SERVICES, json={}).json()["cause"] == "RESOURCE_ID_CONFLICT"
    assert (ann.get(url).status_code, bob.get(url).status_code) == (404, 404)
    assert gateway.metric("nefgate_resource_conflicts_total", api="3gpp-mbs-us") == 3


@pytest.mark.parametrize("ended_by", ["af", "backend"])
def test_the_id_of_a_resource_that_has_ended_may_be_given_again(gateway, ann, bob, ended_by):
    url = create(ann, SERVICES)
    if ended_by == "af":
        assert ann.delete(url).status_code == 204
    else:
        gateway.nef.resources.popitem()
        assert ann.get(url).status_code == 404
    gateway.nef.ids = itertools.count(int(last_segment(url)))
    assert create(bob, SERVICES) == url
    assert (ann.get(url).status_code, bob.get(url).status_code) == (404, 200)


def test_a_passing_404_from_the_backend_does_not_take_a_resource_from_its_owner(gateway, ann):
    url = create(ann, SERVICES)
    gateway.upstream.answer = Answer(404)
    assert ann.get(url).status_code == 404
    gateway.upstream.answer = gateway.nef
    assert ann.get(url).status_code == 200


def test_a_body_cannot_name_another_afs_resource(gateway, ann, bob):
    service = last_segment(create(ann, SERVICES))
    session = last_segment(create(ann, f"{INGEST}/sessions", mbsUserServId=service))
    create(ann, f"{INGEST}/status-subscriptions", mbsIngSessionId=session)
    gateway.upstream.requests.clear()
    assert bob.post(f"{INGEST}/sessions", json={"mbsUserServId": service}).status_code == 404
    assert bob.post(f"{INGEST}/sessions", json={"MBSUserServID": service}).status_code in (400, 404)
    assert bob.post(f"{INGEST}/status-subscriptions", json={"mbsIngSessionId": session}).status_code == 404
    assert not gateway.upstream.requests


def test_a_tmgi_is_its_afs_until_it_is_given_back(gateway, ann, bob):
    tmgi = {"mbsServiceId": "00AB01", "plmnId": {"mcc": "001", "mnc": "01"}}
    gateway.upstream.answer = Answer(200, {"tmgiInfo": {"tmgiList": [tmgi]}})
    assert (
        ann.post(f"{TMGI}/allocate", json={"afId": "ann", "tmgiParams": {"tmgiNumber": 1}}).status_code == 200
    )
    gateway.upstream.answer = Answer(204)
    same = {**tmgi, "mbsServiceId": "00ab01"}
    attempts = {
        f"{TMGI}/deallocate": {"tmgis": [same]},
        f"{TMGI}/allocate": {"tmgiParams": {"tmgiList": [same]}},
        "/3gpp-mbs-session/v1/mbs-sessions": {"mbsSession": {"mbsSessionId": {"tmgi": same}}},
    }
    for path, body in attempts.items():
        assert bob.post(path, json={"afId": "bob", **body}).status_code == 404
    ingest = {"mbsDisSessInfos": {"a": {"mbsSessionId": {"tmgi": same}}}}
    assert bob.post("/3gpp-mbs-ud-ingest/v1/sessions", json=ingest).status_code == 404
    assert [seen.path for seen in gateway.upstream.requests] == [f"{TMGI}/allocate"]
    for client, af in ((ann, "ann"), (bob, "bob")):
        assert client.post(f"{TMGI}/deallocate", json={"afId": af, "tmgis": [tmgi]}).status_code == 204


def test_a_tmgi_cannot_be_named_in_part_or_in_another_spelling(gateway, bob):
    plmn = {"mcc": "001", "mnc": "01"}
    for tmgi in ({"mbsServiceId": "00AB01"}, {"mbs_service_id": "0x00AB01", "plmnId": plmn}):
        assert bob.post(f"{TMGI}/deallocate", json={"afId": "bob", "tmgis": [tmgi]}).status_code == 400
    patch = [{"op": "replace", "path": "/mbsSessionId/tmgi/mbsServiceId", "value": "00AB01"}]
    headers = {"content-type": "application/json-patch+json"}
    assert bob.patch("/3gpp-mbs-session/v1/mbs-sessions/1", json=patch, headers=headers).status_code == 400
    assert not gateway.upstream.requests


def test_a_deletion_by_criteria_cannot_reach_other_afs(gateway, bob):
    for path, others in {
        "/3gpp-eas-deployment/v1/remove-edis": {"afId": "ann"},
        "/3gpp-ecs-address/v1/remove-ecsaddr": {"afIds": ["bob", "ann"]},
    }.items():
        assert bob.post(path, json={"dnnSnssai": {"dnn": "internet"}}).status_code in (400, 403)
        assert bob.post(path, json=others).status_code == 403
    assert not gateway.upstream.requests


def subscribe(gateway, af):
    return gateway.client(af).post(f"/{TI}/v1/{af}/subscriptions", json=influence())


def test_racing_creates_take_exactly_the_places_there_are(gateway):
    with ThreadPoolExecutor(10) as pool:
        answers = pool.map(lambda _: subscribe(gateway, "racer").status_code, range(20))
    assert Counter(answers) == {201: 5, 429: 15}


def test_a_subscription_that_expired_at_the_backend_frees_its_place(gateway):
    assert [subscribe(gateway, "expiring").status_code for _ in range(2)] == [201, 429]
    gateway.nef.resources.popitem()
    eventually(lambda: subscribe(gateway, "expiring").status_code == 201, interval=0.3)
    assert subscribe(gateway, "expiring").status_code == 429


def test_a_create_that_fails_holds_no_place(gateway):
    for answer in (Answer(403, {"status": 403}), Answer(raw=b"nonsense"), Answer(200, {})):
        gateway.upstream.answer = answer
        assert subscribe(gateway, "failing").status_code not in (201, 429)
    gateway.upstream.answer = gateway.nef
    assert subscribe(gateway, "failing").status_code == 201


def test_a_limit_on_subscriptions_counts_only_its_apis(gateway):
    client = gateway.client("scoped")
    assert [subscribe(gateway, "scoped").status_code for _ in range(2)] == [201, 201]
    assert [client.post(SERVICES, json={}).status_code for _ in range(2)] == [201, 429]


def test_owners_and_places_outlive_a_kill(gateway):
    url = create(gateway.client("ann"), SERVICES)
    assert subscribe(gateway, "killed").status_code == 201
    gateway.kill()
    gateway.start()
    assert [gateway.client(af).get(url).status_code for af in ("ann", "bob")] == [200, 404]
    assert subscribe(gateway, "killed").status_code == 429
