"""One node on SQLite, whose state folder cannot take another byte."""

import errno
import resource
import shutil
import sqlite3
import subprocess
from contextlib import ExitStack, closing, contextmanager

import pytest

from tests.faults.cluster import Cluster, until
from tests.faults.load import OWNED, Load
from tests.harness import Gateway, eventually, need
from tests.limits.nef import Nef


@pytest.fixture
def state_folder(tmp_path):
    """A small file system of its own, where this user may mount one."""
    folder = tmp_path / "disk"
    folder.mkdir()
    command = ["mount", "-t", "tmpfs", "-o", "size=32m,mode=700", "tmpfs", folder]
    mounted = shutil.which("mount") and subprocess.run(command, capture_output=True).returncode == 0
    yield folder
    if mounted:
        subprocess.run(["umount", "--lazy", folder], check=True)


@contextmanager
def no_space(folder):
    ballast = folder / "ballast"
    with ballast.open("wb", buffering=0) as file, pytest.raises(OSError) as full:
        while True:
            file.write(bytes(65536))
    assert full.value.errno == errno.ENOSPC
    try:
        yield
    finally:
        ballast.unlink()


@contextmanager
def no_growth(node):
    """Every write to a file fails, so the logs are lost too, as if they shared the disk."""
    need(hasattr(resource, "prlimit"), "needs Linux")
    usual = resource.prlimit(node.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(node.process.pid, resource.RLIMIT_FSIZE, (0, usual[1]))
    try:
        yield
    finally:
        resource.prlimit(node.process.pid, resource.RLIMIT_FSIZE, usual)


def test_on_a_full_disk_what_must_be_written_is_refused_and_the_rest_is_served(tmp_path, state_folder):
    with Cluster(tmp_path, state_folder) as cluster, Load(cluster) as load:
        (node,) = cluster.nodes
        # Each ends a write with another error. The size limit needs no privilege, so it is always tried.
        for fault in [no_growth(node), *([no_space(state_folder)] if state_folder.is_mount() else [])]:
            leaving = cluster.admitted()
            with fault:
                load.fails("STATE_UNAVAILABLE", "subscribe", "own", "provision", "notify")
                leaving.invoker.offboard()
                cluster.wait_for(403, leaving)
                load.works("read", "refused")
            eventually(lambda: node.metric("nefgate_store_up") == 1, 60, 0.2)
            load.works()
        load.verify()
        with closing(sqlite3.connect(state_folder / "nefgate.db")) as db:
            assert db.execute("PRAGMA integrity_check").fetchall() == [("ok",)]


def test_a_resource_created_as_the_store_fails_gets_its_owner_when_the_store_returns(tmp_path):
    with Gateway(tmp_path) as gateway:
        nef = gateway.upstream.answer = Nef()
        af, other = gateway.client(), gateway.client("INV43")
        with ExitStack() as outage:

            def create_and_fill_the_disk(seen):
                outage.enter_context(no_growth(gateway))
                gateway.upstream.answer = nef
                return nef(seen)

            gateway.upstream.answer = create_and_fill_the_disk
            first, second = (af.post(OWNED, json={}) for _ in range(2))
        for reply in (first, second):
            assert (reply.status_code, reply.json()["cause"]) == (503, "STATE_UNAVAILABLE")
        assert "The resource may exist: list, then retry." in first.json()["detail"]
        (path,) = nef.resources  # the second never reached the backend
        until(200, lambda: af.get(path))
        assert other.get(path).status_code == 404
        assert af.delete(path).status_code == 204
