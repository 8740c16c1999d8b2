import json
import re

import pytest

from nefgate.files.errors import FileError
from nefgate.gateway.catalogue.load import load_catalogue
from nefgate.gateway.catalogue.members import find
from nefgate.gateway.catalogue.roles import ROLES
from tests.harness import ROOT, TI, run_nefgate

PAGE = ROOT / "docs/reference/apis.md"


def load(tmp_path, text):
    (tmp_path / "own.yaml").write_text(text)
    return load_catalogue([tmp_path / "own.yaml"])


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ("/things/{id}: [fetch]", "should be 'list', 'create'"),
        ("/things: [create]", "write the path of one item"),
        ("/things/{id}: {verbs: [create], narrowed_by: [device]}", "device has no role"),
        ("/things/{id}: [replace, upsert]", "clashes with"),
        ("/{id}/things/{id}: [read]", "a name of its own"),
        ("/../things: [call]", "should match pattern"),
    ],
)
def test_a_mistake_in_a_catalogue_file_is_named_with_its_line(tmp_path, entry, words):
    with pytest.raises(FileError) as raised:
        load(tmp_path, f"apis:\n  acme:\n    resources:\n      {entry}\n")
    assert f"{tmp_path / 'own.yaml'}:4:" in str(raised.value)
    assert words in str(raised.value)


def test_an_unknown_role_is_answered_with_the_known_ones(tmp_path):
    with pytest.raises(FileError, match="'phone' is not a role; use one of gpsi, msisdn"):
        load(tmp_path, "members: {phone: [number]}")


def test_an_operators_shared_member_counts_in_the_built_in_apis(tmp_path):
    api = load(tmp_path, "members: {'msisdn[]': [phones]}").apis[TI]
    assert [named.value for named in find(api, {"phones": ["12345"]})] == ["msisdn-12345"]


def test_the_manuals_example_loads_and_every_role_is_explained(tmp_path):
    page = PAGE.read_text()
    example = next(block for block in re.findall(r"```yaml\n(.*?)```", page, re.DOTALL) if "apis:" in block)
    operation, _ = load(tmp_path, example).resolve("POST", "/acme-alarms/v1/video-co/alarms")
    assert (operation.name, operation.expected) == ("alarms.create", {"ue", "dnn"})
    assert [name for name in ROLES if f"`{name}`" not in page] == []


def test_the_apis_command_lists_apis_and_operations():
    assert len(run_nefgate("apis").stdout.splitlines()) == len(load_catalogue().apis) + 1
    rows = json.loads(run_nefgate("apis", TI, "--json").stdout)
    assert [row["method"] for row in rows] == ["GET", "POST", "GET", "PUT", "PATCH", "DELETE"]
    assert f"did you mean {TI}?" in run_nefgate("apis", "TrafficInfluence").stderr
