"""Stored files that were lost or damaged stop `serve`, fail `check`, and are left as they are."""

import random
import re
import shutil
import sqlite3
from contextlib import closing

import pytest
from sqlalchemy import text

from nefgate.common.sqlite import durable_engine
from nefgate.gateway.limits import counter_file
from tests.harness import ROOT, Gateway, eventually, free_port
from tests.harness.old_sqlite import LATER_FUNCTIONS

STORE, COUNTERS, CORE = "state/nefgate.db", "state/limits/counters", "capif-core/core.db"


@pytest.fixture(scope="module")
def stopped(tmp_path_factory):
    capif = {"embedded": {"port": free_port()}}
    with Gateway(
        tmp_path_factory.mktemp("damage") / "node", capif=capif, aef_id=None, issuers=None
    ) as gateway:
        gateway.stop()
        for name in (STORE, CORE):
            # A connection that was in use at the stop may leave its write-ahead log, whose pages hide damage.
            with closing(sqlite3.connect(gateway.directory / name)) as db:
                db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        shutil.copytree(gateway.directory, gateway.directory.with_name("sound"))
        yield gateway


@pytest.fixture
def gateway(stopped):
    yield stopped
    shutil.rmtree(stopped.directory)
    shutil.copytree(stopped.directory.with_name("sound"), stopped.directory)


def overwrite(at, size):
    def damage(path):
        with path.open("r+b") as file:
            file.seek(at)
            file.write(random.Random(1).randbytes(size))

    return damage


def cut(keep):
    return lambda path: path.write_bytes(path.read_bytes()[:keep])


def another_database(path):
    path.unlink()
    with closing(sqlite3.connect(path)) as db:
        db.execute("CREATE TABLE other (x)")


def stored(gateway):
    return {path: path.read_bytes() for name in (STORE, CORE) for path in gateway.directory.glob(f"{name}*")}


@pytest.mark.parametrize(
    ("name", "damage", "words"),
    [
        (STORE, cut(0), "is empty"),
        (STORE, overwrite(0, 9999), "not a database"),
        (STORE, overwrite(8192, 4096), "is damaged"),
        (STORE, cut(8192), "is damaged"),
        (STORE, another_database, "holds none of nefgate's data"),
        (STORE, lambda path: path.unlink(), "is missing, although"),
        (CORE, cut(0), "is empty"),
        (CORE, lambda path: path.unlink(), "is missing, although"),
        (COUNTERS, cut(0), "is empty"),
        (COUNTERS, cut(24 * 200_000), "cut short"),
        (COUNTERS, overwrite(0, 4), "header was overwritten"),
        (COUNTERS, overwrite(50_000, 512), "other than counts"),
    ],
)
def test_damage_is_named_and_left_alone(gateway, name, damage, words):
    path = gateway.directory / name
    damage(path)
    before, content = stored(gateway), path.exists() and path.read_bytes()
    for command in ("check", "serve"):
        result = gateway.run(command)
        assert result.returncode == 1
        assert re.search(rf"error: .*{name}.*{words}.*Restore a backup", result.stderr), result.stderr
        assert (path.exists() and path.read_bytes()) == content
        assert command == "serve" or stored(gateway) == before


@pytest.mark.parametrize("damage", [cut(0), overwrite(8192, 4096)])
def test_a_damaged_store_does_not_make_a_backup(gateway, damage, tmp_path):
    damage(gateway.directory / STORE)
    result = gateway.run("backup", tmp_path / "backup.zip")
    assert ("keep the last backup" in result.stderr, list(tmp_path.iterdir())) == (True, [])


def test_deleted_counters_and_core_keys_are_announced(gateway):
    for name in (COUNTERS, "capif-core/core.key", "capif-core/ca.key", "capif-core/ca.crt"):
        (gateway.directory / name).unlink()
    assert "counters: is missing, so every quota" in gateway.run("check").stderr
    gateway.start(wait=False)
    try:
        # As long as any other start may take.
        eventually(
            lambda: all(f"{name}.key is missing" in gateway.stderr for name in ("core", "ca")), timeout=90
        )
    finally:
        gateway.kill()


def test_a_lost_state_folder_and_a_broken_peer_ca_are_announced(gateway):
    shutil.rmtree(gateway.directory / "state")
    assert "state: holds no store, although" in gateway.run("check").stderr
    gateway.config["capif"]["embedded"]["peer_ca"] = gateway.write("peers.crt", gateway.ca.read_text())
    try:
        gateway.start()
        eventually(lambda: "state: holds no store, although" in gateway.stderr)
        gateway.write("peers.crt", "broken")
        eventually(lambda: "peers.crt: cannot be used for TLS" in gateway.stderr)
    finally:
        gateway.kill()
        del gateway.config["capif"]["embedded"]["peer_ca"]


def test_a_crash_in_the_first_start_and_counters_without_a_seal_are_no_damage(tmp_path):
    (tmp_path / "state").mkdir()
    for name in (STORE, f"{STORE}-unfinished"):
        (tmp_path / name).touch()
    with Gateway(tmp_path) as gateway:
        assert gateway.run("check").returncode == 0
        gateway.stop()
        with (tmp_path / COUNTERS).open("r+b") as file:
            file.seek(counter_file.SEAL_AT)
            file.write(bytes(counter_file.SEAL.size))
        gateway.start().stop()
        (tmp_path / COUNTERS).unlink()
        gateway.start()
        eventually(lambda: "counters is missing, so every quota" in gateway.stderr)
    assert not (tmp_path / f"{STORE}-unfinished").exists()


def test_the_tests_refuse_what_sqlite_3_34_lacks(tmp_path):
    with durable_engine(tmp_path / "db", 5).begin() as db, pytest.raises(AssertionError, match=r"3\.34"):
        db.execute(text("DELETE FROM anything RETURNING 1"))


def test_no_source_asks_for_what_sqlite_3_34_lacks():
    """For statements that no test runs."""
    later = re.compile(
        rf"\.(returning|return_defaults)\(|\bRETURNING\b|\bop\.drop_column|func\.({LATER_FUNCTIONS})\("
    )
    assert [path for path in (ROOT / "nefgate").rglob("*.py") if later.search(path.read_text())] == []
