"""Workers, reloading and draining."""

import copy
import os
import signal
import socket
import ssl
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import httpx
import pytest
import yaml

from tests.harness import TI, Answer, Gateway, eventually, influence
from tests.harness.gateway import POLICY
from tests.harness.processes import children

SUBSCRIPTIONS = f"/{TI}/v1/video-co/subscriptions"
OTHERS = f"/{TI}/v1/other-co/subscriptions"
SUSPENDED = copy.deepcopy(POLICY)
SUSPENDED["afs"]["video-co"]["suspended"] = True


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with Gateway(tmp_path_factory.mktemp("workers"), workers=2) as gateway:
        yield gateway


def statuses(gateway, count=16):
    """Each on a connection of its own, so that every worker is asked."""
    client = gateway.client(limits=httpx.Limits(max_keepalive_connections=0))
    return {client.get(SUBSCRIPTIONS).status_code for _ in range(count)}


def workers(gateway):
    return children(gateway.process.pid)


def is_closed(gateway):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", gateway.port)) != 0


@contextmanager
def undisturbed_traffic(gateway):
    done = threading.Event()
    client = gateway.client("INV43", limits=httpx.Limits(max_keepalive_connections=0))

    def call():
        seen = set()
        while not done.wait(0.01):
            seen.add(client.get(OTHERS).status_code)
        return seen

    with ThreadPoolExecutor(1) as pool:
        outcome = pool.submit(call)
        try:
            yield
        finally:
            done.set()
    assert outcome.result() == {200}


def test_metrics_are_the_sum_over_workers(gateway):
    before = gateway.metric("nefgate_requests_total", status=200)
    assert statuses(gateway, 30) == {200}
    assert {gateway.metric("nefgate_requests_total", status=200) - before for _ in range(6)} == {30}


def test_a_changed_policy_reaches_every_worker_and_a_broken_one_none(gateway):
    reloads = lambda outcome: gateway.metric("nefgate_reloads_total", part="policy", outcome=outcome)  # noqa: E731
    with undisturbed_traffic(gateway):
        gateway.write("policy.yaml", SUSPENDED)
        eventually(lambda: reloads("ok") == 2)
        assert statuses(gateway) == {403}
        gateway.write("policy.yaml", "afs:\n  video-co:\n    invokers: [INV42\n")
        eventually(lambda: reloads("failed") == 2)
        assert gateway.metric("nefgate_reload_ok", part="policy") == 0
        assert statuses(gateway) == {403}
        eventually(lambda: "policy.yaml:4" in gateway.stderr)
        gateway.write("policy.yaml", POLICY)
        eventually(lambda: reloads("ok") == 4)
    assert gateway.metric("nefgate_reload_ok", part="policy") == 1
    assert statuses(gateway) == {200}


def test_sighup_reloads_every_worker(gateway):
    before = gateway.metric("nefgate_reloads_total", part="credentials", outcome="ok")
    # A reload of `tls` that is still due could read the next test's certificate, which counts its failures.
    with gateway.reloading("credentials", "tls"):
        gateway.signal(signal.SIGHUP)
    assert gateway.metric("nefgate_reloads_total", part="credentials", outcome="ok") == before + 2


def test_a_new_certificate_is_served_without_dropping_a_request(gateway):
    def presented():
        return {ssl.get_server_certificate(("127.0.0.1", gateway.port)) for _ in range(8)}

    old = presented()
    certificate, key = gateway.authority.issue_server(["localhost"], days=3)
    with undisturbed_traffic(gateway):
        gateway.write("server.crt", certificate)
        eventually(lambda: gateway.metric("nefgate_reloads_total", part="tls", outcome="failed") == 2)
        assert presented() == old  # its key has not arrived yet
        gateway.write("server.key", key)
        eventually(lambda: presented() == {certificate})


def test_a_dead_worker_is_replaced(gateway):
    first, _ = workers(gateway)
    os.kill(first, signal.SIGKILL)
    eventually(lambda: first not in workers(gateway) and len(workers(gateway)) == 2)
    assert statuses(gateway) == {200}
    eventually(lambda: gateway.metric("nefgate_workers_ready") == 2, timeout=60)


def test_no_worker_outlives_a_killed_supervisor(tmp_path):
    with Gateway(tmp_path, workers=2) as gateway:
        gateway.process.kill()
        eventually(lambda: is_closed(gateway))


def test_a_symlink_swap_as_kubernetes_makes_it_reloads(tmp_path):
    gateway = Gateway(tmp_path)
    for name, policy in (("..1", POLICY), ("..2", SUSPENDED)):
        (tmp_path / name).mkdir()
        (tmp_path / name / "policy.yaml").write_text(yaml.safe_dump(policy))
    (tmp_path / "..data").symlink_to("..1")
    (tmp_path / "policy.yaml").unlink()
    (tmp_path / "policy.yaml").symlink_to("..data/policy.yaml")
    with gateway:
        assert statuses(gateway, 1) == {200}
        (tmp_path / "..next").symlink_to("..2")
        (tmp_path / "..next").replace(tmp_path / "..data")
        eventually(lambda: statuses(gateway, 1) == {403})


@pytest.mark.parametrize("count", [1, 2])
def test_sigterm_answers_every_accepted_request_and_then_exits(tmp_path, count):
    # With several workers, the admin port answers only until the drain delay is over.
    with (
        Gateway(tmp_path, workers=count, listen={"drain_delay": 3}, backend={"timeout": 30}) as gateway,
        ThreadPoolExecutor(6) as pool,
    ):
        # Its delay outlasts the second for which a stopping listener lingers in any case.
        late, release = Answer(201, {}, {"Location": "subscriptions/1"}, delay=1.5), threading.Event()
        gateway.upstream.answer = lambda seen: release.wait(60) and late
        clients = [gateway.client(http2=number % 2 == 0) for number in range(6)]
        calls = [pool.submit(client.post, SUBSCRIPTIONS, json=influence()) for client in clients]
        eventually(lambda: len(gateway.upstream.requests) == 6)
        gateway.signal(signal.SIGTERM)
        eventually(lambda: gateway.admin("/readyz").status_code == 503)
        eventually(lambda: is_closed(gateway))
        release.set()
        assert [call.result().status_code for call in calls] == [201] * 6
        assert gateway.process.wait(60) == 0
        assert len(gateway.request_log()) == 6


@pytest.mark.parametrize("count", [1, 2])
def test_a_busy_port_or_a_broken_file_ends_the_start_with_a_clear_message(tmp_path, count):
    gateway = Gateway(tmp_path, workers=count, policy="afs: {a: {invokerz: [x]}}")
    with socket.create_server(("127.0.0.1", gateway.port)):
        busy = gateway.run("serve")
    assert busy.returncode == 1
    assert busy.stderr.startswith(f"error: port {gateway.port} on 127.0.0.1 is already in use")
    broken = gateway.run("serve")
    assert broken.returncode == 1
    assert "policy.yaml:1" in broken.stderr
    assert "Traceback" not in broken.stderr
