"""Who gains or loses what between two policies, in plain words."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any

from nefgate.policies.conditions import CONDITIONS, SWITCHES, ValueList
from nefgate.policies.disclosures import DISCLOSURES
from nefgate.policies.lint import denies_outright
from nefgate.policies.matching.addresses import Networks
from nefgate.policies.matching.ue_lists import UeList
from nefgate.policies.matching.ues import Ues
from nefgate.policies.matching.windows import Windows
from nefgate.policies.methods import METHODS
from nefgate.policies.model import Af, Policy, Terms
from nefgate.policies.rules import Rule
from nefgate.policies.schema import Profile

OTHER_INVOKERS = "any other invoker (default profile)"

# In the order of the reference.
_LISTS = [row for key in Profile.model_fields if isinstance(row := CONDITIONS.get(key), ValueList)]
_SWITCHES = [
    *((row.key, row.allows_when, row.allows) for row in SWITCHES),
    ("pseudonyms", False, "sight of real UE identifiers (`pseudonyms`)"),
]


def diff(old: Policy, new: Policy, known_apis: Collection[str]) -> list[tuple[list[str], list[str]]]:
    """Pairs of AFs and sentences about them. AFs with the same changes share a pair."""
    groups: dict[tuple[str, ...], list[str]] = {}
    for af_id in {**old.afs, **new.afs}:
        before, after = old.afs.get(af_id), new.afs.get(af_id)
        changes = [*_invokers(before, after, old, new)]
        changes += _terms(before.terms if before else None, after.terms if after else None, known_apis)
        groups.setdefault(tuple(changes), []).append(af_id)
    groups.setdefault(tuple(_terms(old.default, new.default, known_apis)), []).append(OTHER_INVOKERS)
    return [(afs, list(changes)) for changes, afs in groups.items() if changes]


def _invokers(before: Af | None, after: Af | None, old: Policy, new: Policy) -> Iterator[str]:
    had, has = before.invokers if before else (), after.invokers if after else ()
    for invoker in has:
        if invoker not in had:
            yield f"gains the invoker {invoker}, which was {_owner(old, invoker)}"
    for invoker in had:
        if invoker not in has:
            yield f"loses the invoker {invoker}, which is now {_owner(new, invoker)}"


def _owner(policy: Policy, invoker: str) -> str:
    if (af := policy.af_of(invoker)) is None:
        return "refused"
    return "under the default profile" if af.terms is policy.default else f"{af.id}'s"


def _terms(old: Terms | None, new: Terms | None, known_apis: Collection[str]) -> Iterator[str]:
    if new is None:
        if old is not None:
            yield "loses all access: it is no longer in the policy"
    elif old is None:
        # A new AF had nothing before, so "loses" and "changes" are reworded.
        for sentence in _changes(None, new, known_apis):
            sentence = re.sub(r"^changes (.*?) from none to ", r"has \1: ", sentence)
            yield re.sub(r"^loses ", "is denied ", sentence)
    else:
        yield from _changes(old, new, known_apis)


def _changes(old: Terms | None, new: Terms, known_apis: Collection[str]) -> Iterator[str]:
    yield from _operations(old, new, known_apis)
    yield from _ues(old, new)
    yield from _disclosures(old.may_learn if old else [], new.may_learn)
    for row in _LISTS:
        yield from _restriction(row.noun, _enforced(old, row.key), _enforced(new, row.key), _inside(row))
    yield from _entries("callbacks to", _callbacks(old) if old else [], _callbacks(new))
    had, has = _enforced(old, "callback_networks") or [], new.value("callback_networks", [])
    yield from _entries("callbacks into the networks", had, has, lambda entries: Networks(entries).covers)
    blocked = _blocked(new, known_apis)
    gains_nothing = bool(blocked) and all(rule and rule.ues for rule in blocked.values())
    for key, allows_when, what in _SWITCHES:
        was_set, is_set = bool(_enforced(old, key)), bool(_enforced(new, key))
        if is_set != was_set and not (key == "any_ue" and is_set and gains_nothing):
            yield f"{'gains' if is_set == allows_when else 'loses'} {what}"
    yield from _blocking(old, new, known_apis)
    yield from _expiry(_enforced(old, "expires"), new.value("expires"))
    denied_before, denied_now = _denials(old), _denials(new)
    for text, rule, apart in _denied_only_by(denied_now, denied_before):
        yield f"loses requests with {text} (deny rule {rule.name}){apart}"
    for text, rule, apart in _denied_only_by(denied_before, denied_now):
        yield f"gains requests with {text} (was deny rule {rule.name}){apart}"
    yield from _services(_enforced(old, "services"), new.value("services"))
    for what, describe in (("limits", _limits), ("destinations", _destinations), ("shadow rules", _shadows)):
        if (before := describe(old) if old else []) != (after := describe(new)):
            yield f"changes {what} from {'; '.join(before) or 'none'} to {'; '.join(after) or 'none'}"


def _disclosures(had: Sequence[str], has: Sequence[str]) -> Iterator[str]:
    for name, meaning in DISCLOSURES.items():
        if (name in had) != (name in has):
            yield f"{'gains' if name in has else 'loses'} the right to learn {meaning} (`may_learn`: {name})"


def _ues(old: Terms | None, new: Terms) -> Iterator[str]:
    before, after = old.ues if old else Ues(()), new.ues
    had, has = old.value("ues", []) if old else [], new.value("ues", [])
    if not (before.listed or after.listed):
        yield from _entries("UEs", had, has, lambda patterns: Ues(patterns).includes)
        return
    for verb, written, these, others in (("gains", has, after, before), ("loses", had, before, after)):
        if changed := [entry for entry in written if not others.includes(entry)]:
            yield f"{verb} UEs {_join(changed)}"
        # A list is counted and not quoted: it may be long, and a diff is often pasted into a review.
        if these.listed and (count := _count_outside(these.listed, others)):
            yield f"{verb} {_counted(count)} listed in {these.listed.path.name}"


@lru_cache(maxsize=8)  # AFs that share a profile share its list
def _count_outside(listed: UeList, others: Ues) -> int:
    if others.everyone or (others.listed and others.listed.same_as(listed)):
        return 0
    return sum(not others.includes(entry) for entry in Ues((), listed).entries())


def _counted(count: int) -> str:
    return f"{count:,} UE{'' if count == 1 else 's'}"


def _blocked(terms: Terms | None, known_apis: Collection[str]) -> dict[str, Rule | None]:
    """The APIs in which an AF with `any_ue` may create, each with a deny rule that blocks any UE."""
    if terms is None or not terms.value("any_ue"):
        return {}
    return {
        api: next((rule for rule in terms.deny if rule.blocks_any_ue and rule.covers(api, method)), None)
        for api, method in sorted(_granted(terms, known_apis))
        if method == "POST"
    }


def _blocking(old: Terms | None, new: Terms, known_apis: Collection[str]) -> Iterator[str]:
    """A request for any UE includes the denied ones, so a single denied number refuses it."""
    before, after = _blocked(old, known_apis), _blocked(new, known_apis)
    newly: dict[tuple[Rule, bool], list[str]] = {}
    for api, rule in after.items():
        if rule and rule.ues and before.get(api) is None:
            newly.setdefault((rule, api in before), []).append(api)
    for (rule, was_open), apis in newly.items():
        where = "every API" if len(apis) == len(after) else _join(apis)
        verb = "loses" if was_open else "is still refused"
        yield (
            f"{verb} every request for any UE on {where}: deny rule {rule.name} blocks them "
            "despite `any_ue`, as they include its UEs"
        )


def _enforced(terms: Terms | None, key: str) -> Any:
    term = terms.keys.get(key) if terms else None
    return None if term is None or term.shadow else term.value


def _operations(old: Terms | None, new: Terms, known_apis: Collection[str]) -> Iterator[str]:
    if old and [r.written for r in old.allow + old.deny] == [r.written for r in new.allow + new.deny]:
        return
    had, has = _granted(old, known_apis) if old else set(), _granted(new, known_apis)
    for verb, pairs in (("gains", has - had), ("loses", had - has)):
        by_methods: dict[str, list[str]] = {}
        for api in sorted({api for api, _ in pairs}):
            methods = [method for method in METHODS if (api, method) in pairs]
            words = "every method" if methods == list(METHODS) else _join(methods)
            by_methods.setdefault(words, []).append(api)
        for words, apis in by_methods.items():
            rest = sorted(set(known_apis).difference(apis))
            most = f"every API but {_join(rest)}" if rest else "every API"
            yield f"{verb} {words} on {most if len(rest) + 1 < len(apis) else _join(apis)}"


def _granted(terms: Terms, known_apis: Collection[str]) -> set[tuple[str, str]]:
    def pairs(rules: Iterable[Rule]) -> set[tuple[str, str]]:
        return {
            (api, method)
            for rule in rules
            for api in filter(rule.covers_api, known_apis)
            for method in (METHODS if rule.methods is None else rule.methods)
        }

    return pairs(rule for rule in terms.allow if not rule.shadow) - pairs(filter(denies_outright, terms.deny))


Inside = Callable[[Sequence[str]], Callable[[str], bool]]
"""Given a list, returns a test of whether an entry lies inside it."""


def _listed(entries: Sequence[str]) -> Callable[[str], bool]:
    return set(entries).__contains__


def _inside(row: ValueList) -> Inside:
    if row.matcher is Windows:
        return _listed  # it matches moments, not other windows, so windows are compared as text
    return lambda entries: row.matcher(entries).covers


def _entries(what: str, had: Sequence[str], has: Sequence[str], inside: Inside = _listed) -> Iterator[str]:
    if had == has:
        return
    for verb, these, others in (("gains", has, had), ("loses", had, has)):
        among_others = inside(others)
        if changed := [entry for entry in these if not among_others(entry)]:
            same = list(filter(inside(changed), others))
            yield f"{verb} {what} {_join(changed)}" + (f", apart from {_join(same)}" if same else "")


def _restriction(noun: str, had: Any, has: Any, inside: Inside = _listed) -> Iterator[str]:
    """For a list whose absence (None) allows every value."""
    if had is not None and has is not None:
        yield from _entries(noun, had, has, inside)
    elif has is not None:
        yield f"loses all {noun}" + (f" but {_join(has)}" if has else "")
    elif had is not None:
        yield f"gains all {noun}, where it had {_join(had) or 'none'}"


def _callbacks(terms: Terms) -> list[str]:
    patterns: list[str] = terms.value("callbacks", ["any public https address"])
    return patterns


def _expiry(had: Any, has: Any) -> Iterator[str]:
    if has is not None and (had is None or has < had):
        yield f"loses access from {has.isoformat()}"
    elif had is not None and had != has:
        yield f"gains access from {had.isoformat()} " + (f"until {has.isoformat()}" if has else "without end")


def _services(had: Any, has: Any) -> Iterator[str]:
    def described(services: Any) -> list[str] | None:
        if services is None:
            return None
        return [f"{name} (DNN {s.dnn or 'any'}, slice {s.slice or 'any'})" for name, s in services.items()]

    return _restriction("afServiceIds", described(had), described(has))


def _conditions(rule: Rule) -> str:
    words = {
        key: "any UE" if value is True else f"{key} {' or '.join(sorted(value))}"
        for key, value in rule.conditions.items()
        if key != "ues_from"
    }
    if listed := rule.ues and rule.ues.listed:
        in_file = f"the {_counted(listed.size)} listed in {listed.path.name}"
        words["ues"] = f"{words['ues']} or {in_file}" if "ues" in words else in_file
    return " and ".join(words.values())


def _denied_only_by(these: dict[str, Rule], others: dict[str, Rule]) -> Iterator[tuple[str, Rule, str]]:
    """Each of `these` that denies something new: its conditions, itself, and what `others` deny of it."""
    for text, rule in these.items():
        is_kept = text in others and "ues_from" not in rule.conditions
        if is_kept or any(_denies_all_of(other, rule) for other in others.values()):
            continue
        narrower = [words for words, other in others.items() if _denies_all_of(rule, other)]
        yield text, rule, f", apart from those with {'; or '.join(narrower)}" if narrower else ""


def _denies_all_of(wide: Rule, narrow: Rule) -> bool:
    """Whether `wide` matches every request that `narrow` does."""
    if narrow.ues and narrow.ues.is_empty:
        return True
    if wide.ues and not _denies_ues_of(wide.ues, narrow):
        return False
    for key, wide_value in wide.conditions.items():
        if key in ("ues", "ues_from"):
            continue
        if key not in narrow.conditions:
            return False
        if wide_value is True:
            continue  # a switch, which both rules have
        includes = wide.covers_api if key == "apis" else _listed(wide_value)
        if not all(map(includes, narrow.conditions[key])):
            return False
    return True


@lru_cache(maxsize=64)  # a rule for everyone is compared again for each AF
def _denies_ues_of(denied: Ues, narrow: Rule) -> bool:
    if "any_ue" in narrow.conditions:
        return not denied.is_empty  # a request for any UE includes whoever is denied
    return narrow.ues is not None and denied.includes_all(narrow.ues)


def _denials(terms: Terms | None) -> dict[str, Rule]:
    """Enforced deny rules by their conditions. `_operations` reports those with only APIs and methods."""
    rules = terms.deny if terms else ()
    return {_conditions(rule): rule for rule in rules if not rule.shadow and not denies_outright(rule)}


def _limits(terms: Terms) -> list[str]:
    return sorted(limit.description for limit in terms.limits if not limit.shadow)


def _destinations(terms: Terms) -> list[str]:
    return sorted(f"{url} for {api}" for api, url in terms.value("destinations", {}).items())


def _shadows(terms: Terms) -> list[str]:
    rules = (("allow", terms.allow), ("deny", terms.deny))
    return sorted(
        [f"{verb} {_conditions(rule)}" for verb, listed in rules for rule in listed if rule.shadow]
        + [
            f"{key} {_join(term.value) if isinstance(term.value, list) else term.value}"
            for key, term in terms.keys.items()
            if term.shadow
        ]
        + [f"limit {limit.description}" for limit in terms.limits if limit.shadow]
    )


def _join(words: Sequence[str]) -> str:
    return ", ".join(words)
