"""What the policy commands print."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from typing import Any

from nefgate.gateway.policy_tools.replay import CHANGED, SAME, UNASKED, UNKNOWN, Replayed

SHOWN = 5


def explanation(answer: dict[str, Any]) -> Iterator[str]:
    file = answer["file"]
    yield f"{answer['api']} {answer['operation']}, as {answer['af'] or 'no AF'}"
    rows = [
        (
            check["outcome"],
            f"{check['name']} {check['pointer']}".strip(),
            f"{file}:{check['line']}",
            check["rule"],
        )
        for check in answer["checks"]
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield "  " + "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
    verdict = "ALLOW" if answer["verdict"] == "allow" else f"DENY {answer['cause']}"
    yield f"{verdict} by {answer['rule']} ({file}:{answer['line']}): {answer['reason']}"
    if answer["limits"]:
        yield f"It counts towards: {'; '.join(answer['limits'])}."
    yield from answer["notes"]
    if answer["verdict"] == "allow":
        yield "Not judged here: the token, CAPIF's policy, limits, and who owns a resource."


def changes(groups: list[tuple[list[str], list[str]]], *, everything: bool) -> Iterator[str]:
    for afs, sentences in groups:
        yield _some(afs, len(afs), everything)
        yield from (f"  {sentence}" for sentence in sentences)
    if not groups:
        yield "No AF gains or loses anything."


def replayed(results: Iterable[Replayed], *, everything: bool) -> Iterator[str]:
    totals: Counter[str] = Counter()
    counts: Counter[tuple[str, str, str]] = Counter()
    examples: dict[tuple[str, str, str], list[str]] = {}
    for result in results:
        totals[result.outcome] += 1
        if result.outcome in (CHANGED, UNKNOWN):
            counts[group := (result.outcome, result.what, result.why)] += 1
            if everything or counts[group] <= SHOWN:
                examples.setdefault(group, []).append(f"{result.request_id} (line {result.line})".strip())
    yield (
        f"Of {totals.total()} recorded requests, {totals[CHANGED]} would end differently, "
        f"{totals[UNKNOWN]} cannot be replayed, {totals[SAME]} get the same verdict, "
        f"and {totals[UNASKED]} never reached the policy. Limits are not replayed."
    )
    for outcome, title in ((CHANGED, "Would end differently:"), (UNKNOWN, "Cannot be replayed:")):
        if totals[outcome]:
            yield title
        for group, count in counts.most_common():
            if group[0] == outcome:
                yield f"  {count} x {': '.join(filter(None, group[1:]))}"
                yield f"      {_some(examples[group], count, everything)}"


def diff_as_data(
    groups: list[tuple[list[str], list[str]]], results: Iterable[Replayed] | None
) -> dict[str, Any]:
    """Of the replayed requests, only those that would end differently or cannot be replayed are listed."""
    data: dict[str, Any] = {"changes": [{"afs": afs, "changes": sentences} for afs, sentences in groups]}
    if results is not None:
        totals, listed = dict.fromkeys((CHANGED, UNKNOWN, SAME, UNASKED), 0), []
        for result in results:
            totals[result.outcome] += 1
            if result.outcome in (CHANGED, UNKNOWN):
                listed.append(asdict(result))
        data["replay"] = {"totals": totals, "requests": listed}
    return data


def _some(names: list[str], total: int, everything: bool) -> str:
    shown = names if everything else names[:SHOWN]
    return ", ".join(shown) + (
        f" and {total - len(shown)} more (--all lists them)" if total > len(shown) else ""
    )
