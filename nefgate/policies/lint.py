"""Warnings about a policy that loads: rules that can never match, and grants that are wide open."""

import time
from collections.abc import Collection, Iterator, Sequence
from functools import lru_cache

from nefgate.files.errors import Fault
from nefgate.policies.conditions import CALL_LISTS, CONDITIONS, CONTENT_LISTS, About
from nefgate.policies.load import MONITORING_TYPES, unknown_api
from nefgate.policies.matching.ues import Ues, is_address
from nefgate.policies.methods import METHODS
from nefgate.policies.model import Policy, Terms
from nefgate.policies.rules import Rule

_EVERYONE = {"*", "msisdn-*", "extid-*@*", "extgroupid-*@*", "0.0.0.0/0", "::/0"}
_EVERYWHERE = {"0.0.0.0/0", "::/0"}

Finding = tuple[str, int, str]
"""A place in the policy, its line, and the warning."""


def warnings(
    policy: Policy, known_apis: Collection[str], to_af: Collection[str] | None = None
) -> list[Fault]:
    """`to_af` names the APIs that run from network to AF, where that is known."""
    found: set[Finding] = set()
    for name, line in policy.unused_profiles.items():
        found.add((f"profiles.{name}", line, "no AF uses this profile"))
    for af in policy.afs.values():
        if not af.invokers and not af.destinations:
            found.add((*af.terms.place("invokers"), "no invoker acts as this AF, so nothing here can match"))
        if af.suspended and policy.default and policy.default.allow:
            message = "under a new invoker id, this AF's owner would get the default profile"
            found.add((*af.terms.place("suspended"), message))
    if policy.default:
        found.update(_wide_open_default(policy.default))

    judged: set[tuple[tuple[Rule, ...], tuple[Rule, ...]]] = set()
    for terms in policy.all_terms():
        found.update(_wide_open(terms), _ineffective_keys(terms, to_af), _indirect_grants(terms, known_apis))
        if (terms.allow, terms.deny) not in judged:
            judged.add((terms.allow, terms.deny))
            found.update(_ineffective_grants(terms, known_apis))
    for rule in {rule for _, deny in judged for rule in deny}:
        found.update((rule.name, rule.line, message) for message in _deny_rule_warnings(rule))
    found.update(_blocked_partners(policy, known_apis))
    by_line = sorted((line, place, text) for place, line, text in found)
    doubts = [Fault(path, None, doubt) for path, each in policy.lists.items() for doubt in each.index.doubts]
    return [Fault(policy.path, line, f"{place}: {text}") for line, place, text in by_line] + doubts


def _wide_open_default(terms: Terms) -> Iterator[Finding]:
    for rule in terms.allow:
        if "*" in (rule.written.apis or ()) and not rule.shadow:
            yield rule.name, rule.line, "wide open: every authenticated invoker may call every API"
    if terms.may_learn:
        granted = ", ".join(terms.may_learn)
        yield *terms.place("may_learn"), f"wide open: every authenticated invoker may learn {granted}"
    if terms.allow and not terms.limits:
        yield terms.rule, terms.line, "wide open: every authenticated invoker may call without a limit"


def _wide_open(terms: Terms) -> Iterator[Finding]:
    if wide := _EVERYONE.intersection(terms.ues.patterns):
        yield *terms.place("ues"), f'wide open: "{min(wide)}" is not narrowed to a range or domain'
    if wide and "msisdn" in terms.may_learn:
        yield *terms.place("may_learn"), "wide open: `msisdn` reveals whatever number `ues` covers"
    enforced = {key for key, term in terms.keys.items() if not term.shadow}
    if terms.value("any_ue") and "dnns" not in enforced and "slices" not in enforced:
        yield *terms.place("any_ue"), "wide open: any UE on any DNN and slice; add `dnns` or `slices`"
    if any(url.host == "*" and url.scheme == "http" for url in terms.callbacks.patterns):
        yield *terms.place("callbacks"), "wide open: subscriber data may go unencrypted to any host"
    if _EVERYWHERE.intersection(terms.value("callback_networks", ())):
        yield *terms.place("callback_networks"), "wide open: callbacks may reach every internal address"
    if _EVERYWHERE.intersection(terms.value("sources", ())):
        yield *terms.place("sources"), "wide open: /0 is every address"
    for rule in terms.allow:
        if "*" in (rule.written.apis or ()) and rule.methods is None and not rule.shadow and not terms.limits:
            yield rule.name, rule.line, "wide open: every method of every API, without a limit"


def _ineffective_keys(terms: Terms, to_af: Collection[str] | None) -> Iterator[Finding]:
    if (expires := terms.value("expires")) and expires.timestamp() <= time.time():
        yield *terms.place("expires"), "has passed, so every request is refused"
    if terms.ues.listed and not terms.ues.listed.size:
        yield *terms.place("ues_from"), f"{terms.ues.listed.path.name} lists nobody"
    for row in CALL_LISTS:
        if terms.value(row.key) == []:
            yield (
                *terms.place(row.key),
                "is empty, so no request can match; remove the key to lift the restriction",
            )
    if terms.value("certificate_bound") and terms.value("security_methods") == ["PSK"]:
        yield *terms.place("certificate_bound"), "can never be met over PSK, which has no certificate"
    for name in set(terms.value("may_learn", ())).difference(terms.may_learn):
        yield *terms.place("may_learn"), f"{name} has no effect: an AF with `pseudonyms` learns no real name"
    for name, service in terms.value("services", {}).items():
        for key, value in (("dnns", service.dnn), ("slices", service.slice)):
            if value and key in terms.keys and not terms.keys[key].matcher.covers(value):
                yield *terms.place("services"), f"{name} can never be used: {value} is not in `{key}`"
    for api in terms.value("destinations", ()):
        if to_af is not None and api not in to_af:
            yield (
                *terms.place("destinations"),
                f"{api} is never used; it is none of {', '.join(sorted(to_af))}",
            )
    for name in terms.value("monitoring_types", ()):
        if name.replace(" ", "_") not in MONITORING_TYPES:
            yield *terms.place("monitoring_types"), f"{name} is not a monitoring type of Release 19"


def _ineffective_grants(terms: Terms, known_apis: Collection[str]) -> Iterator[Finding]:
    if not terms.allow and not terms.value("destinations"):
        yield *terms.place("allow"), "nothing is granted, so every request is refused"
    outright = [rule for rule in terms.deny if denies_outright(rule)]
    for index, rule in enumerate(terms.allow):
        apis = rule.written.apis or ()
        for message in filter(None, (unknown_api(api, known_apis) for api in apis)):
            yield rule.name, rule.line, message
        if not apis or rule.methods == frozenset():
            yield rule.name, rule.line, "can never match: a list is empty"
        elif _covered_by(rule, [other for other in terms.allow[:index] if not other.shadow], known_apis):
            yield rule.name, rule.line, "can never match: earlier rules grant all that it does"
        elif _covered_by(rule, outright, known_apis):
            yield rule.name, rule.line, "can never match: deny rules cover all that it grants"


def _indirect_grants(terms: Terms, known_apis: Collection[str]) -> Iterator[Finding]:
    """A granted group or address may include a denied subscriber, and the gateway cannot tell."""
    granted = terms.value("ues", ()) or sorted(terms.ues.patterns)
    indirect = [name for name in granted if not name.startswith(("msisdn-", "extid-"))]
    for rule in terms.deny if indirect else ():
        if rule.shadow or rule.ues is None or not _denies_subscribers(rule.ues):
            continue
        ways = [name for name in indirect if not rule.ues.includes(name)]
        if ways and _overlaps_a_grant(rule, terms.allow, tuple(known_apis)):
            yield (
                *terms.place("ues"),
                f'"{ways[0]}" may reach subscribers that {rule.name} denies: a deny rule does not follow '
                "them into a group or to an address",
            )


def _denies_subscribers(ues: Ues) -> bool:
    return any(name.startswith(("msisdn-", "extid-")) for name in ues.entries())


def _blocked_partners(policy: Policy, known_apis: Collection[str]) -> Iterator[Finding]:
    """A request for any UE includes the denied ones, so a single denied number refuses it."""
    partners = {af.id: af.terms for af in policy.afs.values()}
    partners |= {"the default profile": policy.default} if policy.default else {}
    blocked: dict[Rule, list[str]] = {}
    for name, terms in partners.items():
        for rule in terms.deny if terms.value("any_ue") else ():
            names_ues = rule.ues is not None and rule.blocks_any_ue
            if names_ues and _overlaps_a_grant(rule, terms.allow, tuple(known_apis)):
                blocked.setdefault(rule, []).append(name)
    for rule, names in blocked.items():
        more = f" and {len(names) - 5} more" if len(names) > 5 else ""
        yield (
            rule.name,
            rule.line,
            f"blocks every request for any UE by {', '.join(names[:5])}{more}, despite `any_ue`: "
            "such a request includes the denied UEs; confine the rule with `apis`, or move it to other AFs",
        )


@lru_cache(maxsize=256)
def _overlaps_a_grant(denial: Rule, grants: tuple[Rule, ...], known_apis: tuple[str, ...]) -> bool:
    apis = [api for api in known_apis if denial.covers_api(api)]
    return any(not grant.shadow and grant.covers(api, "POST") for grant in grants for api in apis)


def denies_outright(rule: Rule) -> bool:
    """Whether a deny rule is enforced and names only APIs and methods."""
    return not rule.shadow and all(CONDITIONS[key].about is About.OPERATION for key in rule.conditions)


def _covered_by(rule: Rule, others: Sequence[Rule], known_apis: Collection[str]) -> bool:
    apis = [api for api in known_apis if rule.covers_api(api)] if others else []
    pairs = ((api, method) for api in apis for method in rule.methods or METHODS)
    return bool(apis) and all(any(other.covers(*pair) for other in others) for pair in pairs)


def _deny_rule_warnings(rule: Rule) -> Iterator[str]:
    if (
        rule.has_content_condition
        and rule.methods
        and "POST" in rule.methods
        and not {"PUT", "PATCH"} <= rule.methods
    ):
        yield "what it denies to POST can be had by PUT or PATCH; remove `methods`"
    only_delete = rule.methods == frozenset({"DELETE"})
    if only_delete and any(row.key in rule.conditions for row in CONTENT_LISTS):
        yield "can never match: a DELETE has no body to name these"
    for name in rule.conditions.get("monitoring_types", ()):
        if name.upper().replace(" ", "_") not in MONITORING_TYPES:
            yield f"{name} is not a monitoring type of Release 19"
    if rule.ues and rule.ues.listed and not rule.ues.listed.size:
        yield f"{rule.ues.listed.path.name} lists nobody"
    if rule.ues and (listed := rule.ues.listed):
        yield from (f"{listed.path.name}: {doubt}" for doubt in listed.index.doubts)
    if rule.ues and not rule.ues.is_empty and all(map(is_address, rule.ues.entries())):
        yield "it names addresses only: the same UEs can still be named by MSISDN or external id"
