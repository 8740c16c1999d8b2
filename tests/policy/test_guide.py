import os
import re
import shutil
import subprocess
import sys

from nefgate.policies import lint
from nefgate.policies.schema import AfEntry, DenyRule
from tests.harness import ROOT, TI, Gateway, eventually, influence
from tests.policy.support import APIS, CONFIG, policy

GUIDE = (ROOT / "docs" / "security-teams.md").read_text()


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", GUIDE, re.S)


def test_every_command_in_the_guide_prints_what_the_guide_shows(tmp_path):
    shutil.copytree(CONFIG, tmp_path / "config")
    full = (CONFIG / "policy-full.yaml").read_text()
    with Gateway(tmp_path, policy=full, audit={"file": "audit.jsonl"}) as gateway:
        assert gateway.client().post(f"/{TI}/v1/video-co/subscriptions", json=influence()).status_code == 201
        eventually((tmp_path / "audit.jsonl").read_text)
    steps = re.findall(r"^\$ ((?:.*\\\n)*.*)\n((?:[^$].*\n)*)", "".join(blocks("console")), re.M)
    assert len(steps) >= 8
    for command, shown in steps:
        script = f'nefgate() {{ "$PYTHON" -m nefgate "$@"; }}; {command}'
        env = {**os.environ, "PYTHON": sys.executable}
        done = subprocess.run(["sh", "-c", script], cwd=tmp_path, env=env, capture_output=True, text=True)
        assert (done.returncode, done.stderr) == (0, ""), command
        pattern = "(?s:.*)".join(map(re.escape, shown.split("...\n")))
        assert re.fullmatch(pattern, done.stdout), done.stdout


def test_the_guides_policy_loads_without_a_warning():
    loaded = policy(blocks("yaml")[0])
    assert loaded.af_of("INV42").id == "video-co"
    assert lint.warnings(loaded, APIS) == []


def test_the_guide_names_every_key():
    """tests/docs/test_reference.py holds the errors page to every cause."""
    for name in [*AfEntry.model_fields, *DenyRule.model_fields]:
        assert re.search(f"`{name}[`:]", GUIDE), name


def test_the_full_example_uses_every_key():
    text = (CONFIG / "policy-full.yaml").read_text()
    assert [key for key in AfEntry.model_fields if f" {key}:" not in text] == []


def test_the_threat_model_cites_tests_that_exist():
    cited = re.findall(r"`(\w+/test_\w+\.py)`", (ROOT / "docs" / "threat-model.md").read_text())
    assert len(cited) > 20
    assert [name for name in cited if not (ROOT / "tests" / name).exists()] == []
