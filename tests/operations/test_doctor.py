"""`nefgate doctor` against peers that work and peers that do not."""

import json
import sqlite3
import ssl
from contextlib import closing

import pytest
import redis

from nefgate.capif.certificates import Authority
from tests.aef.support import ANYONE, unlimited
from tests.backend.rig import Rig
from tests.harness import Answer, Gateway, Upstream, eventually, free_port, run_nefgate
from tests.harness.redis import Redis
from tests.opencapif import OpenCapifStandIn


def doctor(gateway):
    """The findings by subject. The run must leave the gateway's folder with the files that it had."""
    gateway.save_config()
    before = set(gateway.directory.rglob("*"))
    result = run_nefgate("doctor", "-c", gateway.config_path, "--json")
    assert result.stderr == ""
    report = json.loads(result.stdout)
    assert set(gateway.directory.rglob("*")) == before
    assert result.returncode == (0 if report["ok"] else 1)
    assert report["ok"] == all(finding["ok"] for finding in report["findings"])
    assert all(finding["ok"] or finding["remedy"] for finding in report["findings"])
    return {finding["subject"]: finding for finding in report["findings"]}


def remedies(findings):
    return {subject: finding["remedy"] for subject, finding in findings.items() if not finding["ok"]}


@pytest.fixture
def unstarted(tmp_path):
    """Makes a simulated core and the files of a gateway that has never run."""
    rigs = []

    def make(**arguments):
        rigs.append(Rig(tmp_path, **arguments))
        return rigs[-1]

    yield make
    for rig in rigs:
        rig.__exit__()


def test_a_working_core_is_only_read_and_nothing_is_made(unstarted):
    rig = unstarted(options=lambda url: {"nrf": {"url": url}})
    rig.gateway.config["identities"] = {"type": "udm", "url": rig.url}
    findings = doctor(rig.gateway)
    assert remedies(findings) == {}
    assert {"Backend core, NRF", "Backend core, UDR nudr-dr", "UDM resolver", "Issuer issuer.pem"} < set(
        findings
    )
    assert "simulated core seems to be 3gpp" in findings["Backend core, dialect"]["text"]
    assert {seen.method for seen in rig.tap.seen} == {"GET"}
    text = run_nefgate("doctor", "-c", rig.gateway.config_path).stdout
    assert text.endswith("Nothing failed.\n")


@pytest.mark.parametrize("dialect", ["open5gs", "free5gc"])
def test_it_names_the_dialect(unstarted, dialect):
    rig = unstarted(dialect=dialect, options=lambda url: {"nrf": {"url": url}})
    assert remedies(doctor(rig.gateway)) == {}
    rig.backend["dialect"] = "3gpp"
    assert remedies(doctor(rig.gateway))["Backend core, dialect"] == f"set `backends.core.dialect: {dialect}`"


def test_tokens_are_tried_once_the_gateway_has_registered(unstarted):
    rig = unstarted(options=lambda url: {"nrf": {"url": url}}, tokens=True)
    assert "nrf.tokens: true" in remedies(doctor(rig.gateway))["Backend core, NRF"]
    rig.backend["nrf"]["tokens"] = True
    assert "untested" in doctor(rig.gateway)["Backend core, UDR nudr-dr"]["text"]
    assert not rig.world.instances.items
    rig.gateway.start()
    eventually(lambda: rig.world.instances.items)
    findings = doctor(rig.gateway)
    assert (remedies(findings), findings["Backend core, UDR nudr-dr"]["text"]) == ({}, f"{rig.url} answers")


def test_each_failure_has_its_own_remedy(tmp_path, unstarted):
    authority = Authority.open(tmp_path / "core-ca")
    (tmp_path / "core.pem").write_text("".join(authority.issue_server(["localhost"])))
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    context.load_cert_chain(tmp_path / "core.pem")
    closed = f"127.0.0.1:{free_port()}"
    with Upstream(Answer(404)) as page, Upstream(Answer(401)) as locked:

        def options(url):
            return {
                "udm": {"url": url},
                "udr": {"url": url.replace("localhost", "127.0.0.1"), "ca": authority.path},
                "bsf": {"url": f"http://{closed}"},
                "pcf": {"url": page.url, "protocol": "http1"},
            }

        rig = unstarted(options=options, tls=context, limiter={"url": f"redis://:hunter2@{closed}"})
        rig.gateway.config["backends"]["nef"] = {"type": "http", "url": locked.url}
        rig.gateway.config["issuers"] = [{"jwks_url": f"{page.url}/keys"}]
        findings = doctor(rig.gateway)
    expected = {
        "Redis": "limiter.url",
        f"Issuer {page.url}/keys": "jwks_uri",
        "Backend core, UDM nudm-sdm": "backends.core.udm.ca",
        "Backend core, UDM nudm-ee": "backends.core.udm.ca",
        "Backend core, UDM nudm-pp": "backends.core.udm.ca",
        "Backend core, UDR nudr-dr": "host name",
        "Backend core, BSF nbsf-management": "start the server",
        "Backend core, PCF npcf-policyauthorization": "API root of a PCF",
        "Backend nef": "credential",
    }
    found = remedies(findings)
    assert found.keys() == expected.keys()
    assert {
        subject: found[subject] for subject, words in expected.items() if words not in found[subject]
    } == {}
    assert "hunter2" not in json.dumps(findings)


def test_a_store_is_never_migrated(tmp_path):
    with Gateway(tmp_path) as gateway:
        gateway.stop()
        path = tmp_path / "state/nefgate.db"
        for version, ok, words in (("0001", True, "older schema"), ("9999", False, "newer nefgate")):
            with closing(sqlite3.connect(path)) as db, db:
                db.execute("UPDATE alembic_version SET version_num = ?", [version])
            before = path.read_bytes()
            finding = doctor(gateway)["State store"]
            assert (finding["ok"], words in finding["text"], path.read_bytes() == before) == (ok, True, True)
        for content in (b"", b"not a database" * 100):
            path.write_bytes(content)
            assert (list(remedies(doctor(gateway))), path.read_bytes()) == (["State store"], content)
        gateway.config["policy"] = "missing.yaml"
        assert list(remedies(doctor(gateway))) == ["Configuration"]


def test_postgresql_gets_no_tables_and_redis_no_keys(tmp_path, postgres):
    with Redis() as server:
        gateway = Gateway(tmp_path, state={"url": postgres}, limiter={"url": server.url, "timeout": 10})
        gateway.close()
        for _ in range(2):
            findings = doctor(gateway)
            assert ("is empty" in findings["State store"]["text"], findings["Redis"]["ok"]) == (True, True)
        with redis.Redis.from_url(server.url) as client:
            assert client.dbsize() == 0


def test_the_capif_core_is_tried_before_and_after_registration(tmp_path):
    with OpenCapifStandIn(tmp_path / "stand-in") as capif, Upstream() as nef:
        config = {"capif": unlimited(capif).section(), "aef_id": None, "issuers": None, "policy": ANYONE}
        gateway = Gateway(tmp_path / "gateway", upstream=nef, apis={"3gpp-ueid": "nef"}, **config)
        for _ in range(2):
            assert "not registered yet" in doctor(gateway)["CAPIF core"]["text"]
        with gateway:
            eventually(lambda: capif.events.subscriptions)
            findings = doctor(gateway)
        assert (remedies(findings), "knows the AEF" in findings["CAPIF core"]["text"]) == ({}, True)
