import shutil
import sqlite3
import threading
import zipfile
from contextlib import closing

import pytest
from typer.testing import CliRunner

from nefgate.capif.invoker.client import Invoker
from nefgate.cli.main import build_app
from tests.harness import TI, Gateway, eventually, free_port
from tests.operations.support import OPEN, SUBSCRIPTIONS, sections, shell, simulated_network


def test_a_running_node_is_restored_whole_in_a_fresh_place(tmp_path):
    core_port = free_port()
    policy = {"profiles": {"p": {**OPEN, "limits": [{"rate": "100/month"}]}}, "default_profile": "p"}
    with simulated_network() as network:
        gateway = Gateway(
            tmp_path / "gateway",
            policy=policy,
            backends={"core": network.backend},
            apis={TI: "core"},
            capif={"embedded": {"port": core_port}},
            notifications={"max_backoff": 0.5, "takeover_after": 1},
            aef_id=None,
            issuers=None,
        )
        with gateway:
            password = gateway.run("capif", "credentials", "issue", "my-af").stdout.strip()
            trust = tmp_path / "trust.pem"
            trust.write_text(gateway.ca.read_text() + (gateway.directory / "capif-core/ca.crt").read_text())
            login = {"username": "my-af", "password": password, "ca": trust}
            invoker = Invoker.onboard(tmp_path / "af", f"https://localhost:{core_port}", **login)
            subscription = network.subscribe_and_move(invoker)
            published = invoker.discover()
            revoked = Invoker.onboard(tmp_path / "revoked", f"https://localhost:{core_port}", **login)
            # tar fails on a file that grows meanwhile, and the guide excludes logs by other names.
            logs = "--exclude=./stdout --exclude=./stderr"
            shell(sections("sh")["Backup"], gateway.directory, TAR_OPTIONS=logs)
            assert gateway.run("capif", "invokers", "revoke", revoked.id).returncode == 0
            gateway.kill()
            shutil.rmtree(gateway.directory)
            waiting = network.mend_inbox()

            shell(sections("sh")["Restore"], tmp_path)
            gateway.directory = tmp_path / "restored"
            gateway.config_path = gateway.directory / "nefgate.yaml"
            gateway.start()
            assert invoker.discover() == published, "the gateway registered or published anew"
            # Of 100: the client asked for its AF id, it subscribed, and it lists now.
            assert ";r=97;" in invoker.call("GET", SUBSCRIPTIONS).headers["ratelimit"]
            network.assert_whole(invoker, subscription, waiting)
            eventually(lambda: gateway.metric("nefgate_notifications_queued") == 0)
            assert revoked.call("GET", SUBSCRIPTIONS).status_code == 200  # as the guide warns
            assert Invoker.onboard(tmp_path / "second", f"https://localhost:{core_port}", **login).discover()
    for name in ("backup.zip", "files.tar.gz", "restored/state/nefgate.db", "restored/capif-core/ca.key"):
        assert (tmp_path / name).stat().st_mode & 0o077 == 0, name


def nefgate(command, file, node):
    return CliRunner().invoke(build_app(command), [command, str(file), "-c", str(node / "nefgate.yaml")])


def node_with(directory, config="capif: {embedded: {}}\nstate: {}\n"):
    directory.mkdir()
    (directory / "nefgate.yaml").write_text(config)
    return directory


def files_in(node):
    return sorted(str(path.relative_to(node)) for path in node.rglob("*") if path.is_file())


@pytest.fixture
def node(tmp_path):
    node = node_with(tmp_path / "old")
    for name in ("state/nefgate.db", "capif-core/core.db"):
        (node / name).parent.mkdir()
        with closing(sqlite3.connect(node / name)) as db:
            db.executescript("PRAGMA journal_mode=WAL; CREATE TABLE moves (amount, note)")
    (node / "capif-core/ca.key").write_text("a key")
    return node


@pytest.fixture
def archive(node, tmp_path):
    assert nefgate("backup", tmp_path / "backup.zip", node).exit_code == 0
    return tmp_path / "backup.zip"


def test_a_backup_during_writes_holds_whole_transactions(node, tmp_path):
    busy, done = threading.Event(), threading.Event()

    def write():
        with closing(sqlite3.connect(node / "state/nefgate.db")) as db:
            while not done.wait(0.001):
                with db:
                    db.execute("INSERT INTO moves VALUES (1, randomblob(5000))")
                    db.execute("INSERT INTO moves VALUES (-1, randomblob(5000))")
                busy.set()

    writer = threading.Thread(target=write)
    writer.start()
    busy.wait(30)
    result = nefgate("backup", tmp_path / "busy.zip", node)
    done.set()
    writer.join()
    assert result.exit_code == 0, result.output
    assert nefgate("restore", tmp_path / "busy.zip", node_with(tmp_path / "new")).exit_code == 0
    with closing(sqlite3.connect(tmp_path / "new/state/nefgate.db")) as db:
        assert db.execute("PRAGMA integrity_check").fetchone() == ("ok",)
        assert db.execute("SELECT sum(amount) FROM moves").fetchone() == (0,)


def test_a_backup_is_never_replaced(node, archive):
    before = archive.read_bytes()
    result = nefgate("backup", archive, node)
    assert (result.exit_code, archive.read_bytes()) == (1, before)
    assert "exists: choose another name" in result.output


def test_a_node_that_never_ran_gives_no_empty_backup(tmp_path):
    result = nefgate("backup", tmp_path / "backup.zip", node_with(tmp_path / "new"))
    assert "nefgate.db does not exist" in result.output
    assert files_in(tmp_path) == ["new/nefgate.yaml"]


def test_a_backup_says_that_it_leaves_postgresql_out(node, tmp_path):
    (node / "nefgate.yaml").write_text("capif: {embedded: {}}\nstate: {url: 'postgresql://127.0.0.1/x'}\n")
    assert "use pg_dump" in nefgate("backup", tmp_path / "backup.zip", node).output
    assert zipfile.ZipFile(tmp_path / "backup.zip").namelist() == ["capif-core/core.db", "capif-core/ca.key"]


@pytest.mark.parametrize("present", ["capif-core/ca.key", "state/nefgate.db", "state/nefgate.db-wal"])
def test_a_restore_replaces_nothing(archive, tmp_path, present):
    new = node_with(tmp_path / "new")
    (new / present).parent.mkdir()
    (new / present).write_text("mine")
    result = nefgate("restore", archive, new)
    assert result.exit_code == 1
    assert f"{present} exists" in result.output
    assert files_in(new) == sorted([present, "nefgate.yaml"])


def cut_short(archive):
    archive.write_bytes(archive.read_bytes()[:-30])


def change_the_last_file(archive):
    with zipfile.ZipFile(archive, "a") as file:
        file.writestr("capif-core/core.key", "as it was written")
    archive.write_bytes(archive.read_bytes().replace(b"as it was written", b"as it is read now"))


def add_a_stray_file(archive):
    with zipfile.ZipFile(archive, "a") as file:
        file.writestr("capif-core/../server.key", "stray")


@pytest.mark.parametrize(
    ("spoil", "message"),
    [(cut_short, "is damaged"), (change_the_last_file, "is damaged"), (add_a_stray_file, "is no backup")],
)
def test_a_bad_backup_restores_nothing(archive, tmp_path, spoil, message):
    spoil(archive)
    result = nefgate("restore", archive, node_with(tmp_path / "new"))
    assert result.exit_code == 1
    assert message in result.output
    assert files_in(tmp_path / "new") == ["nefgate.yaml"]


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ("state: {}", "there is no `capif.embedded`"),
        ("capif: {embedded: {}}", "for a CAPIF core alone"),
        ("{capif: {embedded: {}}, state: {url: 'postgresql://127.0.0.1/x'}}", "names PostgreSQL"),
    ],
)
def test_no_part_of_a_backup_is_left_out_in_silence(archive, tmp_path, config, message):
    assert message in nefgate("restore", archive, node_with(tmp_path / "new", config)).output
    assert files_in(tmp_path / "new") == ["nefgate.yaml"]
