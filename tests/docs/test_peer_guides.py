"""The settings in each peer's guide, put into the folder that `nefgate init` writes, as the guide says."""

import asyncio
import re
import shutil

import pytest
import yaml

from nefgate.gateway.checking import check_all
from tests.harness import ROOT, run_nefgate

GUIDES = ("http-backend", "core-backend", "free5gc", "open5gs")
EXAMPLES = [
    pytest.param(block, id=f"{name}-{number}")
    for name in GUIDES
    for number, block in enumerate(
        re.findall(r"(?ms)^```yaml\n(.*?)^```$", (ROOT / f"docs/{name}.md").read_text(encoding="utf-8"))
    )
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """With the keys and secrets that the operator would supply."""
    folder = tmp_path_factory.mktemp("guides") / "gateway"
    assert run_nefgate("init", folder).returncode == 0
    copies = {"nef.crt": "server.crt", "nef.key": "server.key", "core-ca.crt": "capif-core/ca.crt"}
    for name, source in copies.items():
        shutil.copy(folder / source, folder / name)
    for name in ("nef-secret", "video-co-token", "emulator-token"):
        (folder / name).write_text("Bearer secret")
    return folder


@pytest.mark.parametrize("block", EXAMPLES)
def test_the_settings_pass_check(folder, block):
    settings = yaml.safe_load((folder / "nefgate.yaml").read_text()) | yaml.safe_load(block)
    path = folder / "guide.yaml"
    path.write_text(yaml.safe_dump(settings))
    faults, _ = asyncio.run(check_all(path))
    assert faults == []
