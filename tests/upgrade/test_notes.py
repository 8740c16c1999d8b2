"""docs/upgrading.md lists exactly the operations that the last release did not route."""

import re
from fnmatch import fnmatchcase

from nefgate.gateway.catalogue import load
from nefgate.policies.request import Kind
from tests.harness import ROOT
from tests.upgrade.release import released


def names(catalogue):
    return {(api.name, each.name) for api in catalogue.apis.values() for each in api.operations}


def test_the_table_of_new_operations_is_the_difference_between_the_catalogues(tmp_path, monkeypatch):
    today = load.load_catalogue()
    for path in load.BUILT_IN:
        (tmp_path / path.name).write_bytes(released(f"nefgate/gateway/catalogue/data/{path.name}"))
    monkeypatch.setattr(load, "BUILT_IN", [tmp_path / path.name for path in load.BUILT_IN])
    before = names(load.load_catalogue())
    assert before < names(today)

    listed = []
    text = (ROOT / "docs/upgrading.md").read_text()
    for api, pattern, needs in re.findall(r"(?m)^\| `(3gpp-[\w-]+)` \| `?([\w.*-]+)`? \|(.*)\|$", text):
        operations = [
            each for each in today.apis[api].operations if pattern == "all" or fnmatchcase(each.name, pattern)
        ]
        listed += [(api, each.name) for each in operations]
        expected = {f"may_learn: [{each.reveals}]" for each in operations if each.reveals}
        expected |= {"any_ue" for each in operations if Kind.UE in each.never_narrowed}
        assert set(re.findall(r"`(.*?)`", needs)) == expected, api
    assert sorted(listed) == sorted(names(today) - before)
