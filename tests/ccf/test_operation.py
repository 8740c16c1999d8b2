"""The core as an operator runs it: commands, restarts, several processes, renewal."""

import json
import socket
import sqlite3
import ssl
import subprocess
import sys
from contextlib import closing, contextmanager

import jwt
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory

from nefgate.capif.ccf.database import SCHEMA_VERSIONS, Database
from nefgate.capif.ccf.tables import metadata
from nefgate.capif.certificates import load_certificate
from tests.ccf.support import Af, Provider, Site
from tests.harness import ROOT, eventually, run_nefgate


@contextmanager
def running(*sites):
    """`nefgate capif core` for each, started together. They end by SIGKILL."""
    command = [sys.executable, "-m", "nefgate", "capif", "core", "-c"]
    processes = [
        subprocess.Popen([*command, site.config], stdout=subprocess.PIPE, text=True) for site in sites
    ]
    try:
        for site, process in zip(sites, processes, strict=True):
            assert site.url in process.stdout.readline()
        yield processes
    finally:
        for process in processes:
            process.kill()
            process.communicate()


def test_two_processes_share_one_folder_and_a_kill_loses_nothing(tmp_path, receiver):
    folder = str(tmp_path / "core")
    one, two = (Site(tmp_path / name, directory=folder) for name in ("one", "two"))
    with closing(one), closing(two):
        with running(one, two):
            provider, af = Provider(one), Af(two)
            af.secure(api := provider.publish())
            assert provider.allowed(api) == [af.id]
            token = af.token(api).json()["access_token"]
            provider.subscribe(receiver.url, "SERVICE_API_AVAILABLE", "API_INVOKER_AUTHORIZATION_REVOKED")
            published = [[provider.publish()["apiId"]] for _ in range(10)]
            eventually(lambda: len(receiver.requests) >= 10)
            assert sorted(seen.json["eventDetail"]["apiIds"] for seen in receiver.requests) == sorted(
                published
            )
        assert one.command("invokers", "revoke", af.id).exit_code == 0
        with running(one) as (process,):
            (key,) = one.client().get("/.well-known/jwks.json").json()["keys"]
            assert jwt.decode(token, jwt.PyJWK(key), ["RS256"])["sub"] == af.id
            assert provider.allowed(api) == []
            eventually(lambda: any(seen.json["events"].endswith("REVOKED") for seen in receiver.requests))
            process.terminate()
            assert process.wait(30) == 0


def test_the_migrations_build_the_declared_schema(tmp_path):
    scripts = ScriptDirectory(ROOT / "nefgate/capif/ccf/migrations").walk_revisions()
    assert tuple(script.revision for script in scripts)[::-1] == SCHEMA_VERSIONS
    with closing(Database(tmp_path)) as database, database.transaction(write=False) as db:
        assert compare_metadata(MigrationContext.configure(db), metadata) == []


def test_a_newer_or_damaged_database_is_refused_and_left_alone(tmp_path):
    site = Site(tmp_path)
    site.credential()
    path = site.settings.directory / "core.db"
    with closing(sqlite3.connect(path)) as db, db:
        db.execute("UPDATE alembic_version SET version_num = '9999'")
    for content, words in [
        (path.read_bytes(), "written by a newer nefgate"),
        (b"damaged" * 99, "not a database"),
    ]:
        path.write_bytes(content)
        result = site.command("credentials", "list")
        assert (result.exit_code, words in result.stderr, path.read_bytes() == content) == (1, True, True)


def test_the_server_certificate_renews_while_the_core_runs(start_site):
    site = start_site(certificate_days=3 / 86400)

    def served():
        return load_certificate(ssl.get_server_certificate(("127.0.0.1", site.settings.port)))

    first = served()
    eventually(lambda: served().not_valid_after_utc > first.not_valid_after_utc, interval=0.3)
    assert served().public_key() == first.public_key()


def test_the_server_certificate_follows_a_changed_url(tmp_path):
    for url in (None, "https://capif.example:8444"):
        with Site(tmp_path, url=url).serving() as site:
            context = ssl.create_default_context(cafile=site.ca)
            with context.wrap_socket(socket.socket(), server_hostname="localhost") as secured:
                secured.connect(("127.0.0.1", site.settings.port))
                names = [name for _, name in secured.getpeercert()["subjectAltName"]]
        assert ("capif.example" in names) is bool(url)


def test_credentials_are_issued_listed_replaced_and_removed(site):
    def logs_in(password):
        return site.client().get("/getauth", auth=("video-co", password)).is_success

    first = site.command("credentials", "issue", "video-co").stdout.strip()
    assert "--replace" in site.command("credentials", "issue", "video-co").stderr
    Af(site, ("video-co", first), apiInvokerInformation="line\nforged")
    second = site.command("credentials", "issue", "video-co", "--replace").stdout.strip()
    assert (logs_in(first), logs_in(second)) == (False, True)
    (row,) = json.loads(site.command("credentials", "list", "--json").stdout)
    assert row | {"issued": ""} == {
        "username": "video-co",
        "role": "invoker",
        "issued": "",
        "enrolled": 1,
        "status": "active",
    }
    assert len(site.command("invokers", "list").stdout.splitlines()) == 2
    assert "Still enrolled with it: 1" in site.command("credentials", "remove", "video-co").stdout
    assert not logs_in(second)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["credentials", "issue", "a:b"], "a user name is"),
        (["credentials", "remove", "nobody"], "no credential named nobody"),
        (["invokers", "revoke", "INV0"], "No invoker with that id"),
        (["invokers", "revoke", "INV0", "--api", "typo"], "no API named typo"),
        (["invokers", "restore", "INV0"], "nothing has been revoked"),
        (["logs", "--since", "yesterday"], "no date or time"),
    ],
)
def test_a_mistaken_command_says_why(site, arguments, words):
    result = site.command(*arguments)
    assert result.exit_code and words in result.stderr


def test_a_busy_port_and_a_file_without_a_core_are_clear_errors(site, tmp_path):
    assert "already in use" in run_nefgate("capif", "core", "-c", site.config).stderr
    (tmp_path / "nefgate.yaml").write_text("capif: {url: 'https://localhost'}")
    assert "no `capif.embedded`" in run_nefgate("capif", "logs", cwd=tmp_path).stderr


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("url: 'https://localhost/capif'", "https://HOST"),
        ("peer_ca: nefgate.yaml", "no PEM certificate"),
        ("invoker_callbacks: [localhost]", "http or https URL"),
    ],
)
def test_a_bad_setting_is_named_with_its_line(tmp_path, setting, words):
    site = Site(tmp_path)
    site.config.write_text(f"capif:\n  embedded:\n    {setting}\n")
    (fault,) = site.command("logs").exception.faults
    assert (fault.line, words in fault.message) == (3, True)
