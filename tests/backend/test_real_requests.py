"""Requests as real AFs send them, and seeded fuzzing, against a core set up as the demo's is."""

import json
import os
import shutil
import subprocess

import pytest

from nefgate.demo.sandbox.core.service import demo_backend
from tests.backend import bodies
from tests.backend.conformance import FILES
from tests.backend.fuzzing import bundle
from tests.backend.rig import MONITOR, PFD, QOS, SPONSOR, TI, Rig, policy
from tests.harness import GPSI, need, shared


@pytest.fixture(scope="module")
def open_rig(tmp_path_factory):
    def options(url):
        return demo_backend(url) | {"ip_domains": {"campus": ["*"]}}

    rig = Rig(tmp_path_factory.mktemp("open"), options=options)
    # The fuzzer may invent any URL, so none but our own listener's is allowed.
    rig.gateway.write("policy.yaml", policy(ues=["*"], callbacks=[f"{rig.listener.url}/"]))
    with rig:
        yield rig


def existing(rig, application="app_1900000001"):
    """One resource in each collection."""
    return {
        TI: rig.create(TI, bodies.routing(gpsi=GPSI)),
        QOS: rig.create(QOS, bodies.qos(rig.inbox(QOS))),
        SPONSOR: rig.create(SPONSOR, bodies.sponsoring(rig.inbox(SPONSOR))),
        MONITOR: rig.create(MONITOR, bodies.monitoring(rig.inbox(MONITOR))),
        PFD: rig.create(PFD, bodies.pfds(application)),
    }


def test_each_recorded_request_gets_its_expected_outcome(open_rig):
    rig, outcomes, expected = open_rig, {}, {}
    for file in sorted(shared("requests").glob("*.json")):
        text = (
            file.read_text().replace("{callback}", f"{rig.listener.url}/real").replace("af-demo", "video-co")
        )
        request = json.loads(text)
        parts = request["path"].split("/")
        if "/".join(parts[:3]) not in FILES:
            continue
        with rig.case():
            if len(parts) > 5:
                parts[5] = existing(rig)["/".join(parts[:5])]["self"].rpartition("/")[2]
            headers = {"content-type": request["content_type"]} if request["content_type"] else {}
            content = request["body"] and json.dumps(request["body"])
            reply = rig.af.request(request["method"], "/".join(parts), content=content, headers=headers)
        expected[file.name] = request["expect"]
        names = request.get("names_one_of", ())
        named = not names or any(name in str(reply.json().get("invalidParams")) for name in names)
        outcomes[file.name] = (
            "accept" if reply.is_success else str(reply.status_code) if named else reply.text
        )
    assert outcomes == expected != {}


@pytest.mark.timeout(900)
def test_schemathesis_finds_no_5xx_and_no_reply_outside_the_schema(open_rig, tmp_path):
    # It needs an older jsonschema-rs than the gateway does, so it lives in an environment of its own.
    program = need(os.environ.get("SCHEMATHESIS") or shutil.which("schemathesis"), "needs schemathesis")
    shared("3gpp/rel-18")
    with open_rig.case() as rig:
        ids = [
            {path: resource["self"].rpartition("/")[2] for path, resource in made.items()}
            for made in (existing(rig), existing(rig, "doomed"))
        ]
        (tmp_path / "apis.json").write_text(json.dumps(bundle(*ids, f"{rig.listener.url}/fuzz")))
        before = len(rig.tap.seen)
        options = {
            "--url": rig.gateway.url,
            "--tls-verify": rig.gateway.ca,
            "--header": f"Authorization: Bearer {rig.gateway.token()}",
            "--checks": "not_a_server_error,content_type_conformance,response_schema_conformance",
            "--phases": "fuzzing",
            "--seed": os.environ.get("FUZZ_SEED", 1),
            "--max-examples": os.environ.get("FUZZ_EXAMPLES", 8),
            "--max-redirects": 0,
            "--generation-database": "none",
            "--suppress-health-check": "all",
        }
        command = [
            program,
            "run",
            "apis.json",
            "--no-shrink",
            *(f"{name}={value}" for name, value in options.items()),
        ]
        run = subprocess.run(
            command, cwd=tmp_path, capture_output=True, text=True, env=os.environ | {"NO_PROXY": "*"}
        )
        print(run.stdout, run.stderr)
        assert run.returncode == 0
        written = {
            seen.path.split("/")[1]
            for seen in rig.tap.seen[before:]
            if seen.method in ("POST", "PUT", "PATCH")
        }
        assert written >= {"npcf-policyauthorization", "nudr-dr", "nudm-ee"}
