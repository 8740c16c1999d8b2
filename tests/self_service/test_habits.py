"""What users expect of any command line."""

import json
import re

import pytest
import typer
import yaml

from nefgate.cli.main import build_app
from tests.docs.commands import leaves
from tests.harness import TI, Gateway, run_nefgate
from tests.self_service.support import POLICY


@pytest.fixture
def folder(tmp_path):
    """A gateway's files, with a policy that only its nefgate.yaml leads to."""
    gateway = Gateway(tmp_path, policy=POLICY)
    (tmp_path / "policy.yaml").rename(tmp_path / "rules.yaml")
    gateway.config["policy"] = "rules.yaml"
    gateway.save_config()
    gateway.close()
    return tmp_path


def as_json(folder, *arguments):
    result = run_nefgate(*arguments, "--json", cwd=folder)
    return result.returncode, json.loads(result.stdout)


def test_no_help_shows_a_python_type(capsys):
    root = typer.main.get_command(build_app())
    for name in ["", *(name for name, _ in leaves(root))]:
        root([*name.split(), "--help"], standalone_mode=False)
    text = capsys.readouterr().out
    assert "--header" in text
    assert re.findall(r"<(?:bool|str|int|float|path|list)\S*", text) == []


@pytest.mark.parametrize(
    ("typed", "offered"),
    [("pol", "policy"), ("af example 3gpp-traf", TI), ("check --js", "--json")],
)
def test_the_shell_completes(tmp_path, typed, offered):
    words = {"COMP_WORDS": f"nefgate {typed}", "COMP_CWORD": str(len(typed.split()))}
    result = run_nefgate(cwd=tmp_path, env={"_NEFGATE_COMPLETE": "complete_bash", **words})
    assert (result.stdout.split(), result.stderr) == ([offered], "")


def test_the_checks_find_the_configuration_and_answer_in_json(folder):
    status, answer = as_json(folder, "check")
    assert (status, answer["ok"], answer["errors"]) == (0, True, [])
    assert as_json(folder, "policy", "check")[1]["afs"] == len(POLICY["afs"])
    assert as_json(folder, "apis")[1][0]["backend"] == "nef"

    (folder / "rules.yaml").write_text("afs:\n  a: {alow: []}\n")
    for command in (["check"], ["policy", "check"], ["policy", "diff", "rules.yaml", "rules.yaml"]):
        status, answer = as_json(folder, *command)
        assert (status, answer["ok"], answer["errors"][0]["line"]) == (1, False, 2)


def test_cases_and_explain_take_an_afs_name(folder):
    ask = {"method": "DELETE", "api": TI}
    cases = [
        {"name": "by default", "expect": "allow", **ask},
        {"name": "by name", "af": "narrow", "expect": "deny", **ask},
        {"name": "misspelt", "af": "narow", "expect": "deny", **ask},
    ]
    (folder / "policy-tests.yaml").write_text(
        yaml.safe_dump({"defaults": {"invoker": "INV42"}, "cases": cases})
    )
    status, answer = as_json(folder, "policy", "test")
    assert (status, [case["ok"] for case in answer["cases"]]) == (1, [True, True, False])
    assert "did you mean narrow?" in answer["cases"][2]["failure"]
    explained = as_json(folder, "policy", "explain", "DELETE", TI, "--af", "narrow")[1]
    assert explained["cause"] == "METHOD_NOT_ALLOWED_BY_POLICY"


def test_a_diff_in_json(folder):
    changed = {"afs": POLICY["afs"] | {"slow": POLICY["afs"]["slow"] | {"suspended": True}}}
    (folder / "new.yaml").write_text(json.dumps(changed))
    (folder / "audit.jsonl").write_text("half a line\n")
    status, answer = as_json(folder, "policy", "diff", "rules.yaml", "new.yaml", "--audit", "audit.jsonl")
    assert (status, [group["afs"] for group in answer["changes"]]) == (0, [["slow"]])
    assert [request["line"] for request in answer["replay"]["requests"]] == [1]


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        (["traffic"], f"did you mean {TI}?"),
        ([TI, "x"], "subscriptions.create"),
        ([TI, "--set", "ue=1"], "gpsi"),
    ],
)
def test_af_example_explains_a_mistake(arguments, advice):
    result = run_nefgate("af", "example", *arguments)
    assert result.returncode and advice in result.stderr
