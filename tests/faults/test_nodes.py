"""Two nodes on one PostgreSQL, Redis and CAPIF core: what they share, and the loss of one under load."""

import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from http.client import HTTPSConnection
from pathlib import Path

import httpx
import psycopg
import pytest

from nefgate.capif.provider.access import InvokerAccess
from tests.backend.bodies import pfds
from tests.faults.cluster import MONITORING, Cluster, frozen, killed, path_of, until
from tests.faults.load import OWNED
from tests.harness import Answer, eventually, influence, need


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """Nothing that the nodes depend on fails here, and one that is only slow must not look as if it had."""
    with Cluster(tmp_path_factory.mktemp("cluster"), timeout=5) as cluster:
        yield cluster


def test_nodes_that_start_together_register_once(cluster):
    assert sum(node.stderr.count("registered with the CAPIF core") for node in cluster.nodes) == 1
    assert len({service.aef_id for service in cluster.afs["busy"].invoker.discover()}) == 1


@pytest.mark.parametrize(
    ("collection", "body", "refusal"),
    [
        (lambda af: af.subscriptions, influence(), 403),
        (lambda _: OWNED, {}, 404),
        (lambda af: af.transactions, pfds("shared"), 403),
    ],
    ids=["http", "http-without-af-id", "core"],
)
def test_a_resource_created_on_one_node_is_served_by_the_other(cluster, collection, body, refusal):
    (one, two), af, other = cluster.nodes, cluster.afs["busy"], cluster.afs["other"]
    created = until(201, lambda: af.on[one].post(collection(af), json=body))
    path = path_of(created.headers["location"])
    assert af.on[two].get(path).json() == created.json()
    assert created.json() in af.on[two].get(collection(af)).json()
    assert other.on[two].delete(path).status_code == refusal
    assert af.on[two].delete(path).is_success
    assert af.on[one].get(path).status_code == 404


def test_the_cores_report_is_taken_by_a_node_that_did_not_subscribe(cluster):
    (one, two), af = cluster.nodes, cluster.afs["busy"]
    body = {
        "msisdn": "491700000001",
        "monitoringType": "ROAMING_STATUS",
        "maximumNumberOfReports": 5,
        "notificationDestination": f"{cluster.inbox.url}/roaming",
    }
    created = until(201, lambda: af.on[one].post(f"/{MONITORING}/v1/{af.id}/subscriptions", json=body))
    (subscription,) = cluster.held("core/subscriptions").values()
    wish = subscription["wish"]
    (reference,) = wish["monitoringConfigurations"]
    report = {
        "referenceId": int(reference),
        "eventType": "ROAMING_STATUS",
        "timeStamp": "2030-01-01T00:00:00Z",
    }
    report["report"] = {"roaming": True, "newServingPlmn": {"mcc": "999", "mnc": "99"}}
    there = two.internal_url + path_of(wish["callbackReference"])
    assert httpx.post(there, json=[report], trust_env=False, timeout=60).status_code == 204
    seen = eventually(lambda: [seen for seen in cluster.inbox.requests if seen.path == "/roaming"])[0]
    assert seen.json["subscription"] == created.headers["location"]


@pytest.mark.parametrize(("name", "limit"), [("rated", 10), ("placed", 3)])
def test_a_limit_holds_for_the_sum_of_the_nodes(cluster, name, limit):
    af = cluster.afs[name]

    def create(node):
        with node.client(token=af.token) as client:  # threads cannot share one; see `Load`
            return client.post(af.subscriptions, json=influence()).status_code

    with ThreadPoolExecutor(4) as threads:
        statuses = list(threads.map(create, cluster.nodes * 12))
    assert sorted(statuses) == [201] * limit + [429] * (24 - limit)


def test_a_revocation_reaches_every_node(cluster):
    af = cluster.admitted()
    revoked = cluster.capif_site.command("invokers", "revoke", af.id, "--keep-credential")
    assert revoked.exit_code == 0, revoked.output
    cluster.wait_for(403, af)


def test_a_node_that_thaws_does_not_serve_an_invoker_that_left_meanwhile(cluster):
    (awake, asleep), af = cluster.nodes, cluster.admitted()
    connection = HTTPSConnection("localhost", asleep.port, context=asleep.tls(), timeout=60)
    with closing(connection), psycopg.connect(awake.config["state"]["url"], autocommit=True) as db:

        def stored():
            return db.execute("SELECT standing FROM capif_invokers WHERE invoker = %s", [af.id]).fetchone()[0]

        connection.connect()
        with frozen(asleep):
            af.invoker.offboard()
            eventually(lambda: InvokerAccess.load(stored()).offboarded, 90)
            connection.request("GET", af.subscriptions, headers={"authorization": f"Bearer {af.token}"})
            time.sleep(1.1)  # a shorter pause is within the time that news takes anyway
        assert connection.getresponse().status == 403


def test_a_node_refuses_a_store_from_a_newer_release(cluster):
    node = cluster.nodes[1]
    assert node.stop() == 0
    with psycopg.connect(node.config["state"]["url"], autocommit=True) as db:
        (version,) = db.execute("SELECT version_num FROM alembic_version").fetchone()
        db.execute("UPDATE alembic_version SET version_num = '9999'")
        try:
            started = node.run("serve")
        finally:
            db.execute("UPDATE alembic_version SET version_num = %s", [version])
            node.start()
    assert started.returncode == 1
    assert "written by a newer nefgate" in started.stderr and "Traceback" not in started.stderr


@pytest.mark.parametrize("fault", [killed, frozen])
def test_when_a_node_is_lost_the_other_serves_and_takes_over_its_deliveries(cluster, load, fault):
    need(Path("/proc/net/tcp").exists(), "needs Linux, to see which node is delivering")
    free, held = threading.Event(), []

    def hold(seen):
        held.append(seen)
        free.wait(90)
        return Answer(204)

    def under_way():
        return [(each, node) for node in cluster.nodes for each in held[-1:] if sent_by(node, each)]

    cluster.inbox.answer = hold
    try:
        seen, lost = eventually(under_way, 90)[0]
        (survivor,) = set(cluster.nodes) - {lost}
        if fault is killed:
            load.killed.add(lost)
        with fault(lost):
            free.set()
            eventually(lambda: [each.body for each in held].count(seen.body) > 1, 90)
            load.works(nodes=[survivor])
        load.back_since[lost] = time.monotonic()
    finally:
        free.set()
        cluster.inbox.answer = Answer(204)
    load.verify()


def sent_by(node, seen):
    """Whether the node has the connection open on which the request came."""
    process = Path("/proc", str(node.process.pid))
    sockets = set()
    for descriptor in (process / "fd").iterdir():
        with suppress(FileNotFoundError):
            sockets.add(os.readlink(descriptor))
    rows = [line.split() for line in (process / "net/tcp").read_text().splitlines()[1:]]
    return any(
        row[1].endswith(f":{seen.client_port:04X}") and f"socket:[{row[9]}]" in sockets for row in rows
    )
