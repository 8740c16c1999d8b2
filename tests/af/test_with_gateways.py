"""`nefgate af` through a real gateway: with the OpenCAPIF stand-in, and with the embedded core."""

import json
from contextlib import closing

import pytest
from typer.testing import CliRunner

from nefgate.cli import af
from tests.ccf.support import Site
from tests.harness import QOS, TI, Gateway, eventually, free_port, influence
from tests.opencapif.standin import OpenCapifStandIn

POLICY = {"profiles": {"all": {"allow": [{"apis": ["*"]}], "ues": ["*"]}}, "default_profile": "all"}
OPTIONS = {"policy": POLICY, "aef_id": None, "issuers": None, "apis": {TI: "nef", QOS: "nef"}}
SUBSCRIPTIONS = f"/{TI}/v1/{{afId}}/subscriptions"


@pytest.fixture
def run(tmp_path):
    def run(*arguments, succeeds=True):
        result = CliRunner().invoke(af.app, [*map(str, arguments), "--dir", str(tmp_path / "af")])
        assert (result.exit_code == 0) is succeeds, result.output
        return result

    return run


def bundle(tmp_path, *files):
    (tmp_path / "cas.pem").write_text("".join(file.read_text() for file in files))
    return tmp_path / "cas.pem"


def test_every_command_works_with_the_opencapif_stand_in(tmp_path, run):
    with OpenCapifStandIn(tmp_path / "core") as core:
        gateway = Gateway(tmp_path / "gateway", capif=core.section(), **OPTIONS)
        login = ["onboard", "--core", core.url, "--register", core.register_url, "--username", core.username]
        login += ["--ca", bundle(tmp_path, core.ca, gateway.ca), "--password"]
        assert "refused with 401" in run(*login, "wrong", succeeds=False).stderr
        run(*login, core.password)
        assert run("discover").stderr == "No API was found.\n"
        with gateway:
            assert {row["name"] for row in json.loads(run("discover", "--json").stdout)} == {TI, QOS}
            created = json.loads(run("call", "POST", SUBSCRIPTIONS, "-d", json.dumps(influence())).stdout)
            run("token", QOS)
            run("call", "DELETE", created["self"])
            assert gateway.upstream.last.method == "DELETE"
            eventually(lambda: run("call", "GET", SUBSCRIPTIONS, "--security", "pki"))

            # A folder restored from a backup may not know that the core has its context.
            record = tmp_path / "af/invoker.json"
            record.write_text(json.dumps(json.loads(record.read_text()) | {"context": {}}))
            assert run("token").stdout.count(".") == 2
            run("offboard")
            assert len(core.seen("DELETE", "onboardedInvokers")) == 1


def test_a_bound_token_needs_its_certificate_and_revocation_reaches_the_gateway(tmp_path, run):
    port = free_port()
    embedded = {"port": port, "bind_tokens": True, "peer_ca": "ca/ca.crt"}
    with Gateway(tmp_path / "gateway", capif={"embedded": embedded}, workers=2, **OPTIONS) as gateway:
        password = gateway.run("capif", "credentials", "issue", "video-co").stdout.strip()
        cas = bundle(tmp_path, gateway.directory / "capif-core/ca.crt", gateway.ca)
        login = ["--core", f"https://localhost:{port}", "--ca", cas, "--username", "video-co"]
        invoker_id = run("onboard", *login, "--password", password).stdout.strip()
        run("call", "GET", SUBSCRIPTIONS)
        without_certificate = gateway.client(token=run("token").stdout.strip())
        assert without_certificate.get(SUBSCRIPTIONS.format(afId=invoker_id)).status_code == 401
        eventually(lambda: TI in gateway.run("capif", "logs", "--invoker", invoker_id).stdout, interval=1)

        assert gateway.run("capif", "invokers", "revoke", invoker_id).returncode == 0
        eventually(lambda: run("call", "GET", SUBSCRIPTIONS, succeeds=False).stderr.startswith("403"))
        eventually(lambda: gateway.metric("nefgate_embedded_core_notifications_total", outcome="delivered"))
        pushed = ("CCF-nefgate", 200)
        eventually(lambda: pushed in [(line["invoker"], line["status"]) for line in gateway.request_log()])
        assert "revoked" in run("token", succeeds=False).stderr

        assert gateway.run("capif", "invokers", "restore", invoker_id).returncode == 0
        run("token")
        eventually(lambda: run("call", "GET", SUBSCRIPTIONS))


def test_a_gateway_registers_with_a_core_that_runs_apart(tmp_path, run):
    with closing(Site(tmp_path / "core")) as site, site.serving():
        username, password = site.credential("provider")
        capif = {"url": site.url, "ca": str(site.ca), "username": username, "password": password}
        with Gateway(tmp_path / "gateway", capif=capif, **OPTIONS) as gateway:
            username, password = site.credential()
            login = ["--core", site.url, "--username", username, "--password", password]
            run("onboard", *login, "--ca", bundle(tmp_path, site.ca, gateway.ca))
            assert run("call", "GET", SUBSCRIPTIONS).stderr == "200 OK\n"
