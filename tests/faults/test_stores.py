"""Redis and PostgreSQL are killed or frozen under load."""

import psycopg
import pytest

from tests.backend.bodies import pfds
from tests.faults.cluster import frozen, killed, until
from tests.harness import eventually


def gauge_is(value, name, cluster):
    eventually(lambda: all(node.metric(name) == value for node in cluster.nodes), 60, 0.2)


@pytest.mark.parametrize("fault", [killed, frozen])
def test_without_redis_all_is_served_and_a_spent_quota_stays_spent(cluster, load, fault):
    with fault(cluster.redis):
        gauge_is(0, "nefgate_limiter_redis_up", cluster)
        load.works()
    gauge_is(1, "nefgate_limiter_redis_up", cluster)
    load.verify()


@pytest.mark.parametrize("fault", [killed, frozen])
def test_without_postgresql_what_needs_it_is_refused_and_revocations_still_arrive(cluster, load, fault):
    leaving = cluster.admitted()
    with fault(cluster.postgresql):
        load.fails("STATE_UNAVAILABLE", "read", "subscribe", "own", "provision", "notify")
        leaving.invoker.offboard()
        cluster.wait_for(403, leaving)
        load.works("refused")
    gauge_is(1, "nefgate_store_up", cluster)
    load.verify()
    assert {leaving.on[node].get(leaving.subscriptions).status_code for node in cluster.nodes} == {403}


def test_a_node_drains_and_exits_while_postgresql_is_frozen(cluster):
    node = cluster.nodes[1]
    with frozen(cluster.postgresql):
        eventually(lambda: node.metric("nefgate_store_up") == 0, 60, 0.2)
        status = node.stop()
    node.start()
    assert status == 0
    assert "traceback" not in node.stderr.lower(), node.stderr


SLOW_COMMIT = """
CREATE FUNCTION hold() RETURNS trigger LANGUAGE plpgsql AS
    'BEGIN PERFORM pg_advisory_xact_lock(1); RETURN NULL; END';
CREATE CONSTRAINT TRIGGER hold AFTER UPDATE ON core_resources INITIALLY DEFERRED
    FOR EACH ROW WHEN (NEW.state = 'active') EXECUTE FUNCTION hold();
SELECT pg_advisory_lock(1)
"""
WAITING_DELETES = "SELECT count(*) FROM pg_stat_activity WHERE wait_event_type = 'Lock' AND query ^@ 'DELETE'"


def test_a_create_that_is_committed_after_its_refusal_is_not_left_listed(cluster):
    """The gateway has by then taken it out of the 5G core again."""
    node, af = cluster.nodes[0], cluster.afs["other"]
    until(200, lambda: af.on[node].get(af.transactions))
    with psycopg.connect(node.config["state"]["url"], autocommit=True) as db:
        db.execute(SLOW_COMMIT)
        try:
            reply = af.on[node].post(af.transactions, json=pfds("late"))
            # The gateway's attempts to take the record back wait behind the commit, and must fail first.
            eventually(lambda: db.execute(WAITING_DELETES).fetchone() == (0,))
        finally:
            db.execute("SELECT pg_advisory_unlock(1)")
            db.execute("DROP FUNCTION hold CASCADE")  # it waits for that commit
    assert (reply.status_code, reply.json()["cause"]) == (503, "STATE_UNAVAILABLE")
    eventually(lambda: af.on[node].get(af.transactions).json() == [], 60, 0.2)
    assert "late" not in cluster.held("core/pfds")
    until(201, lambda: af.on[node].post(af.transactions, json=pfds("late")))
