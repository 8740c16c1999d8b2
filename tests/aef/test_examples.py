"""The example configuration and the manual's fragments load."""

import re
import shutil

import pytest
import yaml

from nefgate.gateway.aef.settings import CapifSettings
from nefgate.gateway.runtime import load_gateway
from nefgate.gateway.settings import load_settings
from tests.harness import ROOT, Gateway


def test_the_example_configuration_and_the_manuals_sections_load(tmp_path, monkeypatch):
    monkeypatch.setenv("CAPIF_PASSWORD", "secret")
    files = Gateway(tmp_path)
    files.close()
    shutil.copy(files.ca, tmp_path / "capif-ca.crt")
    for name in ("opencapif.yaml", "policy.yaml", "subscribers.csv", "groups.csv"):
        shutil.copy(ROOT / "config" / name, tmp_path)
    assert load_gateway(load_settings(tmp_path / "opencapif.yaml")).capif is not None
    pages = "".join((ROOT / "docs" / name).read_text() for name in ("opencapif.md", "reference/capif.md"))
    blocks = re.findall(r"```yaml\n(.+?)```", pages, re.DOTALL)
    assert len(blocks) == 2
    for block in blocks:
        CapifSettings.model_validate(yaml.safe_load(block)["capif"], context={"base": tmp_path})


@pytest.mark.parametrize(
    ("section", "cause"),
    [
        ({}, "either `embedded` or `url`"),
        ({"url": "http://capifcore"}, "use https"),
        ({"url": "https://capifcore", "username": "u"}, "go together"),
        ({"url": "https://capifcore", "max_stale": 10}, "twice"),
        ({"embedded": {}, "security_methods": ["PSK"]}, "not PSK"),
    ],
)
def test_a_section_that_cannot_work_says_why(section, cause):
    with pytest.raises(ValueError, match=cause):
        CapifSettings.model_validate(section)
