"""docs/af-developers.md and af-clients.md, run as written against `nefgate demo`."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.harness import ROOT, eventually, free_port, launch, need, run_nefgate

GUIDE = "".join((ROOT / f"docs/{name}.md").read_text() for name in ("af-clients", "af-developers"))
ENVIRONMENT = {
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    "no_proxy": "localhost,127.0.0.1",
}


def code(heading, language="sh"):
    section = GUIDE.partition(f"# {heading}\n")[2].partition("\n## ")[0].partition("\n# For AF")[0]
    blocks = re.findall(rf"^```{language}\n(.*?)^```$", section, re.DOTALL | re.MULTILINE)
    assert blocks
    return "".join(blocks)


def run(folder, *command):
    result = subprocess.run(
        command, cwd=folder, env=os.environ | ENVIRONMENT, capture_output=True, text=True, timeout=150
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return result


def shell(folder, script):
    return run(folder, "bash", "-euo", "pipefail", "-c", script)


def invokers(folder):
    listed = run_nefgate("capif", "invokers", "list", "--json", "-c", folder / "nefgate-demo/nefgate.yaml")
    return [row["id"] for row in json.loads(listed.stdout)]


def sdk_python():
    return need(os.environ.get("NEFGATE_SDK_PYTHON"), "needs NEFGATE_SDK_PYTHON: a python with opencapif-sdk")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("guide")
    output = folder / "demo.out"
    with output.open("w") as file:
        command = [sys.executable, "-m", "nefgate", "demo", "--port", str(free_port())]
        demo = subprocess.Popen(command, cwd=folder, stdout=file, stderr=file)
    try:
        eventually(lambda: "Ctrl-C" in output.read_text() or demo.poll() is not None, timeout=120)
        assert demo.poll() is None, output.read_text()
        shell(folder, code("Other clients"))
        yield folder
    finally:
        demo.terminate()
        demo.wait(60)


def test_the_guide_from_onboarding_to_offboarding(folder):
    port, output = free_port(), folder / "listener.out"

    def follow(heading):
        own_port = f'nefgate() {{ command nefgate "$@" | sed s,:9100/,:{port}/,; }}\n'
        return shell(folder, own_port + code(heading))

    def statuses(result):
        return re.findall(r"^\d{3}(?= )", result.stderr, re.MULTILINE)

    onboarded = follow("Onboard").stdout
    invoker = onboarded.split()[0]
    assert f'"afId": "{invoker}"' in onboarded
    with output.open("w") as file:
        listener = launch(
            "nefgate", "af", "listen", "--port", str(port), cwd=folder, stdout=file, stderr=file
        )
    try:
        eventually(lambda: "Signatures are checked" in output.read_text())
        called = follow("Make a call")
        assert statuses(called) == ["201", "200"]
        assert called.stdout.count('"gpsi": "msisdn-15555550101"') == 2
        repeated = follow("Repeat a create safely")
        assert statuses(repeated) == ["201", "201"]
        assert len(set(re.findall("Location: .*", repeated.stderr))) == 1
        follow("Get a notification")
        eventually(lambda: '"targetDnai": "edge-b"' in output.read_text())
        follow("Verify a notification")
        assert (folder / "secret.txt").read_text().startswith("whsec_")
        assert follow("Recover missed notifications").stdout == "0 queued again.\n"
        follow("Generate a client")
        assert json.loads((folder / "openapi.json").read_text())["info"]["title"] == "TrafficInfluence"
        assert (folder / "token.txt").read_text().count(".") == 2
        shell(folder, "nefgate sandbox drop 10.45.0.2")
        eventually(lambda: "SESSION_TERMINATION" in output.read_text())
        follow("Renew and leave")
        assert invoker not in invokers(folder)
    finally:
        listener.kill()
        listener.wait()


def test_the_curl_walk(folder):
    need(all(map(shutil.which, ("curl", "jq", "openssl"))), "needs curl, jq and openssl")
    assert re.search(r"HTTP/\S+ 201", shell(folder, code("With curl")).stdout)
    assert json.loads((folder / "onboarded.json").read_text())["apiInvokerId"] not in invokers(folder)


@pytest.mark.parametrize("wanted", ["3gpp-traffic-influence", ""], ids=["as written", "for every API"])
def test_the_unmodified_opencapif_sdk_onboards_discovers_calls_and_offboards(folder, wanted):
    script = code("With OpenCAPIF's SDK", "python")
    script = script.replace('"api-name": "3gpp-traffic-influence"', f'"api-name": "{wanted}"')
    status, location = run(folder, sdk_python(), "-c", script).stdout.split()[-2:]
    assert status == "201"
    assert re.search(r"/v1/(INV\w+)/subscriptions/", location)[1] not in invokers(folder)
