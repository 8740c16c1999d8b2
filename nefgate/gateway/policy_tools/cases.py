"""Policy tests, written as data."""

from collections.abc import Container, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from nefgate.files.errors import FileError
from nefgate.files.fields import Section
from nefgate.files.yaml import load_yaml
from nefgate.gateway.policy_tools.explain import explain
from nefgate.gateway.policy_tools.question import Circumstances, Question
from nefgate.gateway.policy_tools.workspace import Workspace
from nefgate.policies.schema import Text


class Case(Question):
    name: Text
    """What the case shows."""
    expect: Literal["allow", "deny"]
    """The verdict. A request that the gateway would refuse as malformed meets neither."""
    cause: Text | None = None
    """The refusal's cause, such as UE_NOT_ALLOWED. Default: any but INVOKER_UNKNOWN."""
    rule: Text | None = None
    """The rule that decides, by its name or place. Default: any."""
    shadow: list[Text] | None = None
    """Exactly the shadow rules that match. Default: not checked."""


class CaseFile(Section):
    policy: Path = Path("policy.yaml")
    """The policy under test, relative to this file, unless the command names another."""
    defaults: Circumstances | None = None
    """For the cases that leave these keys out."""
    cases: list[Case] = Field(min_length=1)
    """The requests, each with the answer that it should get."""


@dataclass(frozen=True, slots=True)
class Result:
    name: str
    line: int
    failure: str | None


def run_cases(path: Path, workspace: Workspace, policy_path: Path | None = None) -> Iterator[Result]:
    document = load_yaml(path)
    file = document.validate(CaseFile)
    defaults = file.defaults.model_dump(exclude_unset=True) if file.defaults else {}
    cases = [_with_defaults(case, defaults) for case in file.cases]
    if nameless := [index for index, case in enumerate(cases) if not (case.invoker or case.af)]:
        raise FileError(
            *(document.fault("`af` or `invoker` is required", "cases", index) for index in nameless)
        )
    # A configuration that was merely found gives way to a policy that the file names, or has beside it.
    own = path.parent / file.policy
    prefers_own = "policy" in file.model_fields_set or (own.exists() and not path.parent.samefile("."))
    policy = workspace.load(policy_path or (None if prefers_own else workspace.policy_path) or own)
    for index, case in enumerate(cases):
        answer = explain(policy, workspace.catalogue, case, workspace.aliases)
        yield Result(
            " ".join(case.name.split()), document.line("cases", index), _failure(case, answer, policy.afs)
        )


def _with_defaults(case: Case, defaults: dict[str, Any]) -> Case:
    nobody = {"af": None, "invoker": None} if case.af or case.invoker else {}  # either replaces both
    return case.model_copy(update=defaults | nobody | case.model_dump(exclude_unset=True))


def _failure(case: Case, answer: dict[str, Any], listed: Container[str]) -> str | None:
    if answer["verdict"] == "invalid":
        return f"the request never reaches a policy decision: {answer['reason']}"
    decided = f"{answer['verdict']} by {answer['rule']} ({answer['file']}:{answer['line']})"
    if answer["cause"]:
        decided += f", {answer['cause']}"
    shadow = None if case.shadow is None else sorted(case.shadow)
    for key, wanted in (("verdict", case.expect), ("cause", case.cause), ("rule", case.rule)):
        if wanted is not None and answer[key] != wanted:
            return f"expected {wanted if key == 'verdict' else f'{key} {wanted}'}, got {decided}"
    if shadow is not None and sorted(answer["shadow"]) != shadow:
        return f"expected the shadow rules {shadow}, got {sorted(answer['shadow'])}"
    # Otherwise a misspelt invoker would pass every case that expects a refusal.
    if answer["cause"] == "INVOKER_UNKNOWN" and case.cause is None:
        return f"the policy has no invoker {case.invoker}; if that is the point, add `cause: INVOKER_UNKNOWN`"
    if answer["verdict"] == "deny" and answer["af"] not in listed and not (case.cause or case.rule):
        return (
            f"no AF lists the invoker {case.invoker}, so the default profile refused it; "
            f"if that is the point, add `cause: {answer['cause']}`"
        )
    return None
