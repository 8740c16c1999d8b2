"""`nefgate demo`, as a newcomer meets it."""

import json
import os
import re
import shutil
import socket
import stat
import subprocess
import time

import httpx
import pytest

from nefgate.gateway.catalogue.load import load_catalogue
from tests.harness import TI, influence, need, run_nefgate
from tests.harness.demo import Demo


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    with Demo(tmp_path_factory.mktemp("demo") / "a folder") as running:
        yield running


@pytest.fixture(scope="module")
def invoker(demo, tmp_path_factory):
    return demo.onboard(tmp_path_factory.mktemp("af"))


def call(invoker, *arguments, **options):
    while (response := invoker.call(*arguments, **options)).status_code == 429:
        time.sleep(int(response.headers["retry-after"]))
    return response


def test_the_tour_shows_each_real_exchange_and_calls_the_simulator_one(demo):
    statuses = re.findall(r"^   \w+ (/[\w-]+)\S* -> (\d+)", demo.output, re.MULTILINE)
    assert ("/api-invoker-management", "201") in statuses
    assert [status for api, status in statuses if api == f"/{TI}"] == ["201", "200", "403", "429"]
    assert "simulator" in demo.output
    for secret in (demo.summary["capif"]["password"], "eyJ", "imsi-", "BEGIN"):
        assert secret not in demo.output


def test_demo_json_is_private_and_says_where_everything_is(demo):
    assert stat.S_IMODE((demo.directory / "demo.json").stat().st_mode) == 0o600
    assert demo.summary["api_root"] == f"https://localhost:{demo.port}"
    assert os.path.isabs(demo.summary["ca"])
    assert {"gpsi", "ipv4"} <= demo.summary["subscribers"][0].keys()
    assert httpx.get(f"{demo.summary['admin_url']}/readyz", trust_env=False).status_code == 200


def test_the_curl_lines_work_when_pasted(demo):
    need(shutil.which("curl"), "needs curl")
    time.sleep(1)  # the tour has just used up this AF's rate
    script = "\n".join(line for line in demo.output.splitlines() if line.startswith(("TOKEN=", "curl ")))
    output = subprocess.run(["bash", "-ec", script], capture_output=True, text=True, check=True).stdout
    assert re.match(r"HTTP/\S+ 201", output)
    assert len(json.loads(output[output.index("}[") + 1 :])) == 2


def test_every_api_is_published_and_each_list_answers(invoker):
    apis = [api for api in load_catalogue(()).apis.values() if not api.to_af]
    assert {api.name for api in apis} <= {service.name for service in invoker.discover()}
    paths = [op.api.root + op.template for api in apis for op in api.operations if op.lists]
    paths = [path for path in paths if "{" not in re.sub(r"\{(afId|scsAsId)\}", "", path)]
    assert len(paths) > 30
    answers = {path: call(invoker, "GET", path).json() for path in paths}
    # The simulated core serves these APIs, without the collections that Release 19 added to them.
    later = (
        "/3gpp-ueid/v1/{afId}/pp",
        "/3gpp-ue-address/v1/subscriptions",
        "/3gpp-ecs-address/v1/{afId}/configurations",
    )
    assert {answers.pop(path)["cause"] for path in later} == {"UNSUPPORTED_OPERATION"}
    assert answers == {path: [] for path in answers}


def test_the_sandbox_nef_keeps_what_it_is_given(demo, invoker):
    body = {"msisdn": demo.summary["subscribers"][0]["gpsi"].removeprefix("msisdn-"), "mtcProviderId": "6"}
    created = call(invoker, "POST", "/3gpp-nidd/v1/{scsAsId}/configurations", json=body)
    link = created.headers["location"]
    assert created.json() == {**body, "self": link} == call(invoker, "GET", link).json()
    patch = {"json": {"mtcProviderId": "7"}, "headers": {"content-type": "application/merge-patch+json"}}
    assert call(invoker, "PATCH", link, **patch).json() == {**body, "self": link, "mtcProviderId": "7"}
    assert [call(invoker, method, link).status_code for method in ("DELETE", "GET")] == [204, 404]


def test_a_busy_port_or_folder_is_a_clear_message(demo, tmp_path):
    busy = run_nefgate("demo", "--dir", tmp_path, "--port", demo.port)
    assert (busy.returncode, busy.stdout) == (1, "")
    assert f"port {demo.port} on 127.0.0.1 is already in use" in busy.stderr
    assert "--port" in busy.stderr
    twice = run_nefgate("demo", "--dir", demo.directory, "--port", Demo(tmp_path).port)
    assert "already running" in twice.stderr
    assert (demo.directory / "demo.json").exists()


def test_the_demo_does_not_overwrite_a_real_configuration(tmp_path):
    (tmp_path / "nefgate.yaml").write_text("mine")
    assert "not the demo's" in run_nefgate("demo", "--dir", tmp_path, "--port", Demo(tmp_path).port).stderr
    assert (tmp_path / "nefgate.yaml").read_text() == "mine"


def test_ctrl_c_leaves_nothing_and_a_restart_keeps_credentials_and_resources(tmp_path):
    with Demo(tmp_path / "demo") as demo:
        first, invoker = demo.summary, demo.onboard(tmp_path / "af")
        body = influence(gpsi=first["subscribers"][1]["gpsi"])
        created = invoker.call("POST", f"/{TI}/v1/{{afId}}/subscriptions", json=body)
        assert created.status_code == 201
        assert demo.interrupt() == 0
        assert "Traceback" not in demo.output
        with pytest.raises(ProcessLookupError):
            os.killpg(demo.process.pid, 0)
        demo.start()
        assert demo.summary == first
        assert invoker.call("GET", created.headers["location"]).json() == created.json()
        demo.interrupt()
        with socket.create_server(("127.0.0.1", first["capif"]["port"])):
            demo.start()
            assert demo.summary["capif"]["port"] != first["capif"]["port"]
            assert demo.summary["capif"]["password"] == first["capif"]["password"]
