"""The files in config/."""

import asyncio
import shutil

import pytest

from nefgate.files.sheets.index import build_index
from nefgate.files.yaml import load_yaml
from nefgate.gateway.checking import check_all
from nefgate.gateway.policy_tools.cases import run_cases
from nefgate.gateway.policy_tools.workspace import Workspace
from tests.harness import ROOT, SUPI, TI, Gateway, influence

EXAMPLES = ROOT / "config"


@pytest.fixture
def site(tmp_path, monkeypatch):
    """The examples, beside the keys and secrets that an operator would supply."""
    monkeypatch.setenv("CAPIF_PASSWORD", "secret")
    gateway = Gateway(tmp_path)
    certificate, key = gateway.authority.issue_server(["localhost", "nef.operator.example"])
    gateway.write("server.crt", certificate)
    gateway.write("server.key", key)
    shutil.copytree(EXAMPLES, tmp_path, dirs_exist_ok=True)
    shutil.copy(gateway.ca, tmp_path / "capif-ca.crt")
    yield gateway
    gateway.close()


@pytest.mark.parametrize("name", sorted(path.name for path in EXAMPLES.iterdir()))
def test_each_file_loads(site, name):
    path = site.directory / name
    if path.suffix == ".csv":
        assert build_index(path, path.stem).rows
    elif "cases" in (keys := load_yaml(path).data):
        assert {result.failure for result in run_cases(path, Workspace(None))} == {None}
    elif "afs" in keys:
        assert Workspace(None).load(path).afs
    else:
        assert asyncio.run(check_all(path)) == ([], [])


def test_the_example_without_capif_serves_the_example_policy_and_subscribers(site):
    example = load_yaml(site.config_path).data
    example["backends"]["nef"]["url"] = site.upstream.url
    site.config = example | {key: site.config[key] for key in ("listen", "api_root", "admin", "internal")}
    client = site.start().client()
    assert client.post(f"/{TI}/v1/video-co/subscriptions", json=influence()).status_code == 201
    assert site.upstream.requests[-1].json["supi"] == SUPI
    refused = client.post(f"/{TI}/v1/video-co/subscriptions", json=influence(gpsi="msisdn-441700000003"))
    assert refused.json()["cause"] == "UE_NOT_ALLOWED"
