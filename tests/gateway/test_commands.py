"""`nefgate init`, `nefgate check`, and what any command says to a newcomer's mistakes."""

import asyncio
import json
import os
import shlex
import ssl
import stat
import sys

import pytest
from cryptography import x509
from typer.testing import CliRunner

from nefgate.cli.main import build_app, main
from nefgate.gateway.checking import check_all
from tests.harness import Gateway, run_nefgate


def test_init_writes_a_configuration_that_checks_and_never_overwrites_one(tmp_path):
    assert run_nefgate("init", tmp_path / "new site").returncode == 0
    before = sorted(tmp_path.rglob("*"))
    checked = run_nefgate("check", "-c", tmp_path / "new site/nefgate.yaml")
    assert (checked.returncode, checked.stderr) == (0, "")
    assert sorted(tmp_path.rglob("*")) == before  # check writes nothing
    assert stat.S_IMODE((tmp_path / "new site/server.key").stat().st_mode) == 0o600
    again = run_nefgate("init", tmp_path / "new site")
    assert again.returncode == 1
    assert "nothing was changed" in again.stderr


@pytest.mark.parametrize(
    ("change", "key", "message"),
    [
        ({"polcy": "x"}, "polcy", "did you mean `policy`?"),
        ({"api_root": "http://localhost"}, "api_root", "https://"),
        ({"policy": "absent.yaml"}, "policy", "does not exist"),
        ({"apis": {"*": "neff"}}, "'*'", "no backend is named 'neff'"),
        ({"apis": {"3gpp-trafic-influence": "nef"}}, "3gpp-trafic", "did you mean 3gpp-traffic-influence?"),
        ({"backends": {"nef": {"type": "grpc"}}}, "type: grpc", "use one of core, http"),
        ({"backends": {"nef": {"type": "no.such:Thing"}}}, "type: no.such", "cannot load"),
        ({"backends": {"nef": {"type": "http", "url": "nef:80"}}}, "url", "should be a URL"),
        ({"backends": {"nef": {"type": "http", "url": "http://a", "timout": 1}}}, "timout", "`timeout`"),
        ({"backends": {"nef": {"type": "http", "url": "http://a", "ca": "policy.yaml"}}}, "ca:", "no PEM"),
        ({"state": {"url": {"env": "NOT_SET_ANYWHERE"}}}, "url", "NOT_SET_ANYWHERE is not set"),
        ({"internal": {"host": "0.0.0.0"}}, "internal", "set `url`"),
        ({"listen": {"port": 9464}, "admin": {"port": 9464}}, "9464", "`listen` has port 9464 too"),
        ({"state": {"directory": "policy.yaml/state"}}, "directory", "is a file, not a folder"),
    ],
)
def test_check_names_the_file_the_line_and_the_cause(tmp_path, change, key, message):
    gateway = Gateway(tmp_path)
    gateway.config.update(change)
    gateway.save_config()
    (fault,), _ = asyncio.run(check_all(gateway.config_path))
    assert fault.path == gateway.config_path
    assert key in gateway.config_path.read_text().splitlines()[fault.line - 1]
    assert message in fault.message


def test_check_reports_the_faults_of_every_file_in_one_run(tmp_path):
    gateway = Gateway(
        tmp_path, policy="afs:\n  a: {invokerz: [x]}\n", subscribers="supi,msisdn\nnonsense,1\n"
    )
    gateway.write("server.key", "not a key")
    result = gateway.run("check")
    assert result.returncode == 1
    for place in ("policy.yaml:2", "subscribers.csv:2", "server.key"):
        assert place in result.stderr


def test_check_takes_the_file_of_a_core_that_runs_alone(tmp_path):
    (path := tmp_path / "core.yaml").write_text("capif:\n  embedded: {port: 8444}\n")
    assert asyncio.run(check_all(path)) == ([], [])
    path.write_text("capif:\n  embedded: {prot: 8444}\n")
    (fault,), _ = asyncio.run(check_all(path))
    assert (fault.line, fault.message) == (2, "capif.embedded.prot: unknown key; did you mean `port`?")


def test_the_server_certificate_is_renewed_and_renamed_under_the_same_ca_and_key(tmp_path):
    def issue(*arguments, file="server.crt"):
        result = run_nefgate("capif", "certificate", *arguments, cwd=tmp_path)
        assert result.returncode == 0, result.stderr
        (leaf,) = x509.load_pem_x509_certificates((tmp_path / file).read_bytes())
        leaf.verify_directly_issued_by(ca)
        return [
            str(name.value)
            for name in leaf.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        ]

    run_nefgate("init", tmp_path, "--host", "nef.example")
    ca = x509.load_pem_x509_certificate((tmp_path / "capif-core/ca.crt").read_bytes())
    (tmp_path / "server.crt").chmod(0o640)
    before = contents(tmp_path)
    assert issue() == ["nef.example", "localhost", "127.0.0.1"]
    changed = {path.name for path, data in contents(tmp_path).items() if data != before.get(path)}
    assert changed == {"server.crt", "audit.jsonl"}
    assert stat.S_IMODE((tmp_path / "server.crt").stat().st_mode) == 0o640
    ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(tmp_path / "server.crt", tmp_path / "server.key")

    assert issue("localhost") == ["localhost", "127.0.0.1"]  # the address that AFs discover for it

    for names in (["a.example"], ["b.example", "::1"]):
        assert issue(*names, "--cert", "both.pem", "--key", "both.pem", file="both.pem") == names
        assert stat.S_IMODE((tmp_path / "both.pem").stat().st_mode) == 0o600
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(tmp_path / "both.pem")


def nefgate(*arguments):
    return CliRunner().invoke(build_app(arguments[0]), list(map(str, arguments)))


def test_a_command_that_fails_halfway_is_audited(tmp_path):
    assert nefgate("init", tmp_path).exit_code == 0
    files = "--key", tmp_path / "new.key", "--cert", tmp_path / "policy.yaml/new.crt"
    assert (
        nefgate("capif", "certificate", "a.example", *files, "-c", tmp_path / "nefgate.yaml").exit_code == 1
    )
    assert (tmp_path / "new.key").exists()
    line = json.loads((tmp_path / "audit.jsonl").read_text())
    assert (line["command"], line["outcome"]) == ("capif certificate", "failed")


@pytest.mark.parametrize(
    ("folder", "owner", "mode"),
    [(".", (4001, 4002), 0o750), ("state", (4001, 4002), 0o700), (".", (0, 4002), 0o770)],
)
def test_an_audit_file_that_root_makes_can_be_written_by_the_gateways_user(tmp_path, folder, owner, mode):
    assert nefgate("init", tmp_path).exit_code == 0
    (tmp_path / folder).mkdir(exist_ok=True)
    (tmp_path / folder).chmod(mode)
    if os.geteuid() == 0:
        os.chown(tmp_path / folder, *owner)
    assert nefgate("capif", "certificate", "-c", tmp_path / "nefgate.yaml").exit_code == 0
    file, expected = (tmp_path / "audit.jsonl").stat(), (tmp_path / folder).stat()
    assert (file.st_uid, file.st_gid) == (expected.st_uid, expected.st_gid)
    assert file.st_mode & (stat.S_IWUSR if file.st_uid else stat.S_IWGRP)


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("newcomer")
    assert run_nefgate("init", folder / "site").returncode == 0
    starter = (folder / "site/nefgate.yaml").read_text()
    (folder / "site/no-store.yaml").write_text(starter + "state: {directory: policy.yaml}\n")
    (folder / "typo.yaml").write_text("capif: {embedded: {directory: capif-cor}}\n")
    (folder / "blank.yaml").write_text("capif:\n  embedded:\n")
    return folder


@pytest.mark.parametrize(
    ("command", "status", "message"),
    [
        ("check", 1, "name the file with -c, or write one with `nefgate init DIR`"),
        ("capif invokers list", 1, "name the file with -c"),
        ("check -c site", 1, "as in -c site/nefgate.yaml"),
        ("check -c absent.yaml", 1, "absent.yaml: cannot be read"),
        ("init new --host a..b", 2, "--host takes a host name"),
        (f"init new --host {'a' * 64}.example", 2, "--host takes a host name"),
        ("init new --backend http://nef:99999", 2, "--backend takes a URL"),
        ("init new --port 9464", 2, "the admin listener"),
        ("init typo.yaml", 1, "cannot write typo.yaml"),
        ("restore backup.zip -c site/policy.yaml", 1, "is this file the gateway's configuration?"),
        ("capif status -c site/no-store.yaml", 1, "cannot open the state store"),
        ("capif credentials list -c typo.yaml", 1, "capif-cor does not exist"),
        ("capif credentials issue my-af -c blank.yaml", 1, "blank.yaml:2: capif.embedded: has no value"),
        ("notifications list -c site/no-store.yaml", 1, "cannot open the state store"),
        ("notifications list -c site/nefgate.yaml", 1, "nefgate has not run with this file"),
        ("notifications retry --all -c site/nefgate.yaml", 1, "nefgate has not run with this file"),
        ("capif status -c site/nefgate.yaml", 1, "nefgate has not run with this file"),
        ("capif withdraw --yes -c site/nefgate.yaml", 1, "nefgate has not run with this file"),
        ("capif register -c site/no-store.yaml", 1, "cannot open the state store"),
        ("capif certificate -c typo.yaml", 1, "there is no CA"),
        ("capif certificate https://nef -c site/nefgate.yaml", 2, "is not a host name"),
        ("capif certificate --cert new.crt -c site/nefgate.yaml", 2, "give the names"),
        ("capif certificate --cert site/policy.yaml -c site/nefgate.yaml", 1, "not a server certificate"),
        ("capif certificate --cert site/capif-core/ca.crt -c site/nefgate.yaml", 1, "not a server"),
        ("capif certificate --key site/policy.yaml -c site/nefgate.yaml", 1, "holds no PEM private key"),
        ("notifications", 2, "retry"),
    ],
)
def test_a_mistake_gets_its_cause_and_changes_nothing(folder, monkeypatch, capsys, command, status, message):
    monkeypatch.chdir(folder)
    monkeypatch.delenv("NEFGATE_CONFIG", raising=False)
    monkeypatch.setattr(sys, "argv", ["nefgate", *shlex.split(command)])
    before = contents(folder)
    with pytest.raises(SystemExit) as raised:
        main()
    code = raised.value.code  # Python prints a text in place of a status, and exits with 1
    assert (1 if isinstance(code, str) else code) == status
    assert message in "".join(capsys.readouterr()) + str(code)
    assert contents(folder) == before
