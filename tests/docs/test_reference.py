"""docs/reference/ says what the code does, and no more."""

import ast
import json
import re

import pytest

from nefgate.gateway.concealment.errors import STANDARD_CAUSES
from nefgate.policies.decide import CAUSES
from tests.docs import causes, metrics, reference
from tests.docs.markdown import REFERENCE, code, pages, rows
from tests.harness import TI, Gateway, influence

BODIES = "common/bodies.py"  # both servers read requests with it


def sections(name):
    _, *parts = re.split(r"^## (.+)\n", (REFERENCE / name).read_text(encoding="utf-8"), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def listed(text):
    """The statuses of each cause in the tables."""
    found = {}
    for names, statuses, meaning, advice in rows(text):
        assert meaning and advice
        for cause in code(names):
            assert cause not in found
            found[cause] = {int(status) for status in statuses.split(",")}
    return found


@pytest.mark.parametrize("name", reference.PAGES)
def test_a_generated_page_is_current(name):
    page = (REFERENCE / name).read_text(encoding="utf-8")
    assert page.splitlines() == reference.rewritten(name).splitlines(), f"run {reference.COMMAND}"


def test_the_gateways_causes_and_statuses_are_those_listed():
    answers = "".join(text for title, text in sections("errors.md").items() if title.startswith("Answers"))
    assert listed(answers) == {cause: {403} for cause in CAUSES} | causes.raised(
        "gateway", "policies", BODIES
    )


def test_the_embedded_cores_causes_and_statuses_are_those_listed():
    assert listed(sections("errors.md")["The embedded CAPIF core"]) == causes.raised("capif", BODIES)


def test_the_causes_that_are_passed_on_are_those_listed():
    assert set(code(sections("errors.md")["3GPP's causes"])) - {"BACKEND_"} == STANDARD_CAUSES


def test_no_cause_is_written_in_a_way_that_these_tests_would_miss():
    assert list(causes.computed()) == []


def test_the_sample_error_is_a_real_one(tmp_path):
    (sample,) = re.findall(r"```json\n(.+?)```", (REFERENCE / "errors.md").read_text(), re.DOTALL)
    with Gateway(tmp_path) as gateway:
        body = influence(gpsi="msisdn-441700000003")
        assert gateway.client().post(f"/{TI}/v1/video-co/subscriptions", json=body).json() == json.loads(
            sample
        )


def test_every_label_is_explained_with_values_that_the_source_has():
    table = rows(sections("metrics.md")["Labels"])
    labels = {label for metric in metrics.registered().values() for label in metric._labelnames}
    assert {label for names, _ in table for label in code(names)} == labels
    literals = {node.value for _, node in causes.nodes("") if isinstance(node, ast.Constant)}
    assert {value for _, values in table for value in code(values)} - literals == set()


def test_the_manual_names_only_metrics_that_exist():
    known = metrics.registered()
    named = {
        (page.name, re.sub(r"_(bucket|count|sum)$", "", name))
        for page in pages()
        for name in re.findall(r"\bnefgate_[a-z_]+[a-z]\b(?![*/])", page.read_text(encoding="utf-8"))
    }
    assert {(page, name) for page, name in named if name not in known} == set()
