"""The keys, members and causes that the manual puts in code spans exist in the product."""

import re
from pathlib import Path

import pytest

from tests.docs.markdown import code, pages
from tests.harness import ROOT

# Names with an underscore or a capital inside: `max_stale`, `afAppId`, `UE_NOT_FOUND`.
NAME = re.compile(r"[a-z]+(_[a-z0-9]+)+|[a-z]+([A-Z][a-z0-9]*)+|[A-Z]+(_[A-Z0-9]+)+")
# The manual names these to say that the product ignores or lacks them.
FOREIGN = {"HTTPS_PROXY", "update_provider", "visitedPlmnId", "onPathN6SigInfo", "hHndlgControInfo"}
SUFFIXES = {".py", ".yaml", ".js", ".sh"}


@pytest.fixture(scope="module")
def words():
    """Tests count too: they name the members that the gateway refuses because it does not know them."""
    files = [
        path for folder in ("nefgate", "deploy", "bench", "tests") for path in (ROOT / folder).rglob("*")
    ]
    texts = [
        path.read_text(encoding="utf-8")
        for path in files
        if path.suffix in SUFFIXES and path != Path(__file__)
    ]
    return set(re.findall(r"\w+", " ".join(texts)))


def test_the_manual_names_nothing_that_the_code_lacks(words):
    unknown = {
        (page.name, name)
        for page in pages()
        for name in code(re.sub(r"(?ms)^ *```.*?```$", "", page.read_text(encoding="utf-8")))
        if NAME.fullmatch(name) and name not in words and name not in FOREIGN
    }
    assert unknown == set()
