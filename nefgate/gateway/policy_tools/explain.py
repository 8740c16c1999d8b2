"""Why one request passes or fails, as data."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from difflib import get_close_matches
from typing import Any

from pydantic import ValidationError

from nefgate.capif.invoker.self_service import fill_content, fill_url
from nefgate.common.problems import Problem
from nefgate.files.yaml import dotted
from nefgate.gateway.catalogue.model import Catalogue
from nefgate.gateway.policy_tools.question import Question
from nefgate.policies.decide import decide
from nefgate.policies.decision import Check
from nefgate.policies.matching.ues import Ues
from nefgate.policies.model import Af, Policy
from nefgate.policies.request import Kind, Request

Aliases = Callable[[str], Sequence[str] | None]


def explain(
    policy: Policy,
    catalogue: Catalogue,
    question: Question | Mapping[str, Any],
    aliases: Aliases | None = None,
) -> dict[str, Any]:
    """A mapping has the keys of `Question`. `aliases` gives all the names of a UE, if it knows them.

    The result always has `verdict` (allow, deny, or invalid where the request would never reach a
    policy decision), `cause`, `reason`, `checks` and `notes`. With allow and deny it also has `af`,
    `api`, `operation`, `rule`, `file`, `line`, `pointer`, `shadow` and `limits`.
    """
    try:
        question = Question.model_validate(question)
    except ValidationError as error:
        faults = (
            f"{dotted(e['loc']) or 'request'}: {e['msg'].removeprefix('Value error, ')}"
            for e in error.errors()
        )
        return _invalid(None, "; ".join(faults))
    try:
        question = _as_sent(policy, question)
    except ValueError as error:
        return _invalid(None, str(error))
    trace: list[Check] = []
    notes: list[str] = []
    try:
        operation, request = question.head(catalogue)
        # As in the gateway, the body of a request that is already refused is never read.
        decision = decide(policy, request, trace=trace)
        if decision.allowed and decision.af:
            request.content = question.content(catalogue, operation)
            names, some_unknown = list(question.aliases), False
            if decision.af.denies_ues and not names:
                names, some_unknown = _other_names(request, aliases)
            trace.clear()
            decision = decide(policy, request, aliases=names, trace=trace)
            notes += _in_lists(decision.af, request, names) if decision.af else []
            if decision.allowed and some_unknown:
                notes.append(
                    "The gateway also tries deny rules on a UE's other names, which are not known here."
                )
            if decision.cause == "UE_NOT_ALLOWED" and decision.af and decision.af.pseudonyms:
                notes.append("The gateway judges a pseudonym as the UE behind it. Give that UE here.")
            if not decision.allowed and names and decide(policy, request).allowed:
                notes.append(
                    "The rule names the UE by another name, so the AF is told 404, as for an unknown UE."
                )
    except Problem as problem:
        faults = (f"{at} {why}" for at, why in problem.invalid if f"{at}: {why}" not in problem.detail)
        return _invalid(problem.cause, " ".join([f"{problem.status}: {problem.detail}", *faults]))
    limits = decision.af.limits if decision.af and decision.allowed else ()
    return {
        "verdict": "allow" if decision.allowed else "deny",
        "af": decision.af and decision.af.id,
        "api": request.api,
        "operation": operation.name,
        "cause": decision.cause,
        "rule": decision.rule,
        "reason": decision.reason,
        "file": str(policy.path),
        "line": decision.line,
        "pointer": decision.pointer,
        "checks": [asdict(check) for check in trace],
        "shadow": [check.rule for check in decision.shadow],
        "limits": [
            limit.description + (" (shadow)" if limit.shadow else "")
            for limit in limits
            if limit.covers(request.api, request.method)
        ],
        "notes": notes,
    }


def _as_sent(policy: Policy, question: Question) -> Question:
    """With its invoker, and its own AF for `{afId}`, which would otherwise be refused as another AF's id."""
    invoker = _invoker(policy, question)
    own = af.id if (af := policy.af_of(invoker)) else invoker
    body = question.body
    if body is not None:
        text = body if isinstance(body, str) else json.dumps(body)
        body = fill_content(text.encode(errors="replace"), own).decode()
    path = question.path and fill_url(question.path, own)
    return question.model_copy(update={"invoker": invoker, "path": path, "body": body})


def _invoker(policy: Policy, question: Question) -> str:
    if question.af is None:
        if question.invoker is None:
            raise ValueError("invoker: say who asks")
        return question.invoker
    # Not the default profile's, or a misspelt name would pass every case that expects a refusal.
    if (af := policy.afs.get(question.af)) is None:
        close = get_close_matches(question.af, policy.afs, 1)
        raise ValueError(
            f"af: the policy has no AF {question.af}" + (f"; did you mean {close[0]}?" if close else "")
        )
    if not af.invokers:
        raise ValueError(f"af: {af.id} has no invokers, so nobody can ask as it")
    if question.invoker not in (None, *af.invokers):
        raise ValueError(f"invoker: {question.invoker} is not among the invokers of {af.id}")
    return question.invoker or af.invokers[0]


def _other_names(request: Request, aliases: Aliases | None) -> tuple[list[str], bool]:
    """The other names of the request's UEs, and whether any of those UEs is unknown."""
    named = request.content.named if request.content else []
    found = [
        aliases and aliases(each.value) for each in named if each.kind in (Kind.UE, Kind.GROUP) and each.value
    ]
    return [name for names in found if names for name in names], not all(found)


def _in_lists(af: Af, request: Request, aliases: Sequence[str]) -> list[str]:
    """Which `ues_from` files hold the request's UEs. The policy's own lines do not show that."""
    named = request.content.named if request.content else []
    names = [each.value for each in named if each.kind in (Kind.UE, Kind.GROUP) and each.value]
    notes = []
    if names and (listed := af.terms.ues.listed):
        count = sum(map(Ues((), listed).covers, names))
        notes.append(f"{listed.path} (`ues_from`) grants {count} of the {len(names)} UEs named.")
    for rule in af.terms.deny:
        listed = rule.ues.listed if rule.ues else None
        if listed and any(map(Ues((), listed).may_cover, [*names, *aliases])):
            notes.append(f"{listed.path} (`ues_from` of {rule.name}) lists a UE that is named.")
    return notes


def _invalid(cause: str | None, reason: str) -> dict[str, Any]:
    return {"verdict": "invalid", "cause": cause, "reason": reason, "checks": [], "notes": []}
