"""Configuration, TLS, several nodes, and the simulator as the demo uses it."""

import json
import re
import shutil
import ssl
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest
from typer.testing import CliRunner

from nefgate.capif.certificates import Authority, make_csr, new_key
from nefgate.cli import sandbox as control
from nefgate.demo.sandbox.core.service import SandboxCore
from nefgate.files.errors import FileError
from nefgate.gateway.backends.core.served import APIS
from nefgate.gateway.backends.core.southbound.addresses import api_root, offers
from nefgate.gateway.catalogue.load import load_catalogue
from nefgate.gateway.runtime import load_gateway
from nefgate.gateway.settings import load_settings
from tests.aef.support import ANYONE, unlimited
from tests.backend.bodies import pfds, qos, routing, watching
from tests.backend.rig import PFD, QOS, TI, UES, Rig, policy, refused
from tests.harness import GPSI, ROOT, Gateway, eventually, free_port, serve_app
from tests.opencapif import OpenCapifStandIn, StandInInvoker

URL = {"url": "http://127.0.0.1:1"}  # only ever loaded, never called


def test_the_example_configuration_loads(tmp_path):
    files = Gateway(tmp_path)
    files.close()
    for name in ("core.yaml", "policy.yaml", "subscribers.csv", "groups.csv"):
        shutil.copy(ROOT / "config" / name, tmp_path)
    assert len(load_gateway(load_settings(tmp_path / "core.yaml")).served) == len(APIS)


@pytest.mark.parametrize(
    ("entry", "config", "message"),
    [
        ({}, {}, "no API can be served"),
        ({"udr": URL}, {"internal": None}, "add an `internal:` section"),
        ({"dialect": "open5gs", "nrf": URL | {"tokens": True}}, {}, "issues no tokens"),
        ({"dialect": "free5gc", "nrf": URL, "qos_profiles": {"a": {"reference": "x"}}}, {}, "`media_type`"),
        ({"dialect": "open5gs", "nrf": URL}, {"apis": {"3gpp-ueid": "core"}}, "cannot serve this API"),
        ({"udr": URL | {"ca": "policy.yaml"}}, {}, "udr.ca"),
    ],
)
def test_options_that_cannot_work_are_reported_with_their_line(tmp_path, entry, config, message):
    files = Gateway(
        tmp_path, backends={"core": {"type": "core", **entry}}, **{"apis": {"*": "core"}, **config}
    )
    files.close()
    with pytest.raises(FileError, match=rf"nefgate.yaml:\d+: .*{message}"):
        load_gateway(load_settings(files.config_path))


def test_an_address_is_preferred_to_a_name_except_under_tls():
    endpoints = [{"ipv6Address": "::1", "port": 7777}]
    assert api_root("http", "pcf.example", endpoints) == "http://[::1]:7777"
    assert api_root("https", "pcf.example", endpoints) == "https://pcf.example:7777"
    assert api_root("http", "http://pcf.example:8000/", None) == "http://pcf.example:8000"
    service = {"serviceName": "nudr-dr", "scheme": "http", "apiPrefix": "/a"}
    assert dict(offers({"fqdn": "udr.example", "nfServices": [service]}, "nudr-dr")) == {
        "http://udr.example/a": service
    }


def test_each_function_has_its_own_transport_and_an_outage_of_one_spares_the_others(tmp_path):
    authority = Authority.open(tmp_path / "core-ca")
    (tmp_path / "core.pem").write_text("".join(authority.issue_server(["localhost"])))
    (tmp_path / "nef.key").write_text(key := new_key("ec"))
    (tmp_path / "nef.crt").write_text(authority.sign(make_csr(key, "nef"), "nef", 1))
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=authority.path)
    context.load_cert_chain(tmp_path / "core.pem")
    context.verify_mode = ssl.CERT_REQUIRED
    tls = {"ca": str(authority.path), "cert": "nef.crt", "key": "nef.key"}
    closed = f"http://127.0.0.1:{free_port()}"

    def options(url):
        return {
            "udr": {"url": url, **tls},
            "pcf": {"url": url, "protocol": "http1", **tls},
            "udm": {"url": closed},
            "bsf": {},
        }

    with Rig(tmp_path, options=options, tls=context) as rig, rig.case():
        assert refused(rig.af.post(TI, json=routing(gpsi=GPSI))) == (503, "BACKEND_UNAVAILABLE")
        rig.create(PFD, pfds("a"))
        rig.create(QOS, qos(rig.inbox(QOS)))
        versions = {seen.path.split("/")[1]: seen.version for seen in rig.tap.seen}
        assert versions == {"nudr-dr": "2", "npcf-policyauthorization": "1.1"}
        assert (
            rig.gateway.metric("nefgate_southbound_requests_total", function="udm", outcome="unreachable")
            == 1
        )


def test_two_nodes_share_resources_their_locks_and_one_nf_instance(tmp_path, postgres):
    state = {"url": postgres}
    with Rig(tmp_path / "a", options=lambda url: {"nrf": {"url": url}}, state=state) as rig, rig.case():
        config = {"backends": {"core": rig.backend}, "apis": {"*": "core"}, "state": state}
        with Gateway(tmp_path / "b", policy=policy(), **config) as second, ThreadPoolExecutor(4) as pool:
            clients = (rig.af, rig.client("INV42", second))
            path = httpx.URL(rig.create(PFD, pfds("a"))["self"]).path
            merge = {"content-type": "application/merge-patch+json"}
            list(
                pool.map(lambda n: clients[n % 2].patch(path, json=pfds(f"app{n}"), headers=merge), range(8))
            )
            assert len(clients[1].get(path).json()["pfdDatas"]) == rig.held() == 9
            assert len(eventually(lambda: rig.world.instances.items)) == 1


def test_offboarding_an_af_frees_what_it_holds_in_the_core_and_no_more(tmp_path):
    with OpenCapifStandIn(tmp_path / "stand-in") as capif:
        section = unlimited(capif).section(release_after=0.1)
        with Rig(tmp_path, capif=section, aef_id=None, issuers=None, policy=ANYONE) as rig:
            eventually(lambda: capif.events.subscriptions)
            apis = [collection.split("/")[1] for collection in (TI, QOS, PFD)]
            leaving, staying = (StandInInvoker(capif).negotiate(*apis) for _ in range(2))

            def create(invoker, collection, body):
                client = rig.gateway.client(token=invoker.token(*apis))
                return rig.create(collection.replace("video-co", invoker.id), body, client)

            create(leaving, TI, routing(gpsi=GPSI))
            create(leaving, QOS, qos(rig.inbox(QOS)))
            create(leaving, PFD, pfds("a"))
            create(staying, PFD, pfds("b"))
            leaving.offboard()
            eventually(lambda: rig.held() == 1)
            assert rig.only("pfds")["applicationId"] == "b"


def test_the_conformance_page_places_every_api():
    native, _, proxied = (ROOT / "docs/reference/conformance.md").read_text().partition("### Proxied")
    named = [set(re.findall(r"`(3gpp-[\w-]+)`", part)) for part in (native, proxied)]
    assert named == [set(APIS), load_catalogue(()).apis.keys() - set(APIS)]


def test_the_simulator_finds_its_state_again(tmp_path):
    statuses = []
    for _ in range(2):
        core = SandboxCore(UES, tmp_path)
        with serve_app(core.app) as served:
            served.call(core.start(served.url))
            reply = httpx.put(f"{served.url}/nudr-dr/v2/application-data/pfds/a", json={}, trust_env=False)
            statuses.append(reply.status_code)
            served.call(core.stop())
    assert statuses == [201, 200]
    assert "simulator" in reply.headers["server"]


def test_the_sandbox_command_moves_a_ue_and_explains_what_it_cannot_do(rig, tmp_path):
    def run(*arguments):
        return CliRunner().invoke(control.app, [*arguments, "--dir", str(tmp_path)])

    assert "describes no demo" in run("move").output
    (tmp_path / "demo.json").write_text(json.dumps({"sandbox_url": rig.url}))
    assert "nobody is notified" in run("roam").output
    inbox = rig.inbox(TI)
    rig.create(TI, watching(inbox, gpsi=GPSI))
    assert run("move", "10.70.0.1", "--to", "mine").output.splitlines() == [
        f"Simulated: {GPSI} moved to mine.",
        "Reports that the gateway accepted: 2 of 2.",
    ]
    assert inbox.wait(2)[1]["targetDnai"] == "mine"
    assert json.loads(run("ues", "--json").output)[0]["site"] == "mine"
    assert "is already at mine" in run("move", "--to", "mine").output
    assert run("drop", GPSI, "--stay").exit_code == 0
    assert "sandbox connect" in run("move").output
    assert run("move", "nobody").exit_code == 1
