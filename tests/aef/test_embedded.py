"""The provider at the embedded core, over HTTPS as with any other."""

import json
import sqlite3
from contextlib import closing

from nefgate.capif.invoker.client import Invoker
from tests.aef.support import NO_CONTEXT, OK, Af, provider
from tests.ccf.support import Site
from tests.harness import TI, eventually, free_port


def test_an_invoker_is_admitted_and_revoked_on_every_worker(tmp_path):
    port = free_port()
    gateway = provider(tmp_path, {"embedded": {"port": port}, "poll_interval": 1800}, workers=2)
    assert "Registered as" in gateway.run("capif", "register").stdout
    password = gateway.run("capif", "credentials", "issue", "af").stdout.split()[-1]
    with gateway:
        assert "Renewed" in gateway.run("capif", "register", "--renew").stdout
        ca = tmp_path / "capif-core" / "ca.crt"
        invoker = Invoker.onboard(
            tmp_path / "af", f"https://localhost:{port}", username="af", password=password, ca=ca
        )
        connections = [Af(gateway, invoker, invoker.token([TI])) for _ in range(8)]
        assert {af() for af in connections} == {OK}
        invoker.offboard()
        eventually(lambda: {af() for af in connections} == {NO_CONTEXT})
        assert gateway.run("capif", "status").returncode == 0


def test_the_embedded_core_repeats_a_registration_or_renewal_whose_answer_was_lost(tmp_path):
    core = tmp_path / "capif-core"
    embedded = {"port": free_port(), "directory": str(core)}
    gateway = provider(tmp_path, {"embedded": embedded}, state={"directory": "state"})
    assert gateway.run("capif", "register").returncode == 0
    (file,) = (
        path for path in (tmp_path / "state").iterdir() if path.suffix in (".db", ".sqlite", ".sqlite3")
    )
    with closing(sqlite3.connect(file, isolation_level=None)) as db:

        def saved():
            return json.loads(db.execute("select registration from capif_provider").fetchone()[0])

        first = saved()
        asked = {role: {"key": each["key"], "csr": each["csr"]} for role, each in first["functions"].items()}
        draft = first | {"functions": asked, "domain_id": None, "api_ids": {}}
        db.execute("update capif_provider set registration = null")
        db.execute("insert into shared_values values ('capif/draft', ?)", [json.dumps(draft)])
        assert gateway.run("capif", "register", "--renew").returncode == 0
        assert saved() == first

        def accepts(function):
            with closing(Site(tmp_path / "operator", **embedded)) as site, site.serving():
                client = site.client(function["certificate"], function["key"])
                return client.get("/logs/v1/apiInvocationLogs").status_code != 401

        # The core has certified a new key for the AMF, and the gateway never heard.
        with closing(sqlite3.connect(next(core.glob("*.db")), isolation_level=None)) as cores:
            cores.execute("update parties set next_fingerprint = 'lost' where role = 'AMF'")
        db.execute("update capif_provider set registration = ?", [json.dumps(first | {"renewing": ["AMF"]})])
        assert gateway.run("capif", "register").returncode == 0
        assert (saved()["renewing"], saved()["domain_id"]) == ([], first["domain_id"])
        assert (accepts(first["functions"]["AMF"]), accepts(saved()["functions"]["AMF"])) == (False, True)
