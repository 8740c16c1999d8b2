"""The one function that decides. It has no I/O and no clock, so serving, testing and explaining share it."""

from collections.abc import Sequence

from nefgate.policies.conditions import CONDITIONS, DENIED, Refusal
from nefgate.policies.decision import Check, Decision
from nefgate.policies.disclosures import DISCLOSURES
from nefgate.policies.matching.names import Dnns, Slices
from nefgate.policies.model import Af, Policy
from nefgate.policies.request import SELF_SERVICE, Kind, Named, Request
from nefgate.policies.rules import Rule
from nefgate.policies.subject import Subject

__all__ = ["CAUSES", "Decision", "decide"]

# The refusals that the table of conditions does not hold.
_UNKNOWN = Refusal(
    "INVOKER_UNKNOWN", "This invoker belongs to no AF. Ask the operator to add it to the policy."
)
_OTHER_AF = Refusal("AF_ID_MISMATCH", "Use this invoker's own AF identifier.")
_METHOD = Refusal(
    "METHOD_NOT_ALLOWED_BY_POLICY", "This AF may not use this method on this API. Ask the operator."
)
_REFUSALS = (_UNKNOWN, _OTHER_AF, _METHOD, DENIED, *(row.refusal for row in CONDITIONS.values()))
CAUSES = tuple(dict.fromkeys(refusal.cause for refusal in _REFUSALS))

_UE_REMOVED = "Removing a UE may open the resource to any UE. Replace the whole resource instead."
_NO_UE_NAMED = "A request that names no UE applies to any UE. Name a UE or a group."
_CONTACT = "The network will contact this. Give a host that is approved for this AF's callbacks."


def decide(
    policy: Policy, request: Request, *, aliases: Sequence[str] = (), trace: list[Check] | None = None
) -> Decision:
    """A request is allowed if the AF is granted everything that it names and no deny rule matches it.

    `aliases` are other names of the request's UEs, which only deny rules look at. `trace` receives
    each check that was made.
    """
    af = policy.af_of(request.invoker)
    if af is None:
        if trace is not None:
            trace.append(Check("invoker", "refuse", "afs", policy.afs_line, _UNKNOWN.reason, _UNKNOWN.cause))
        return Decision(False, None, _UNKNOWN.cause, "afs", _UNKNOWN.reason, policy.afs_line)
    checks = _Checks(af, request, trace)
    try:
        checks.status()
        if not request.live:
            checks.call()
        if request.af_id is not None:
            checks.af_id(request.af_id, "")
        grant = None if request.api == SELF_SERVICE else checks.operation()
        checks.deny_rules_on_call()
        if request.content is not None:
            subject = Subject(request.content, af.services)
            checks.disclosures(subject)
            checks.ues(subject)
            checks.members(subject)
            # Last, so that a refusal tells an AF nothing about denied UEs outside its own range.
            checks.deny_rules_on_content(subject, aliases)
    except _Refused as refused:
        check = refused.check
        return Decision(
            False, af, check.cause, check.rule, check.reason, check.line, check.pointer, checks.shadow
        )
    rule, line = (grant.name, grant.line) if grant else (af.terms.rule, af.terms.line)
    return Decision(True, af, None, rule, "The policy allows this request.", line, "", checks.shadow)


class _Refused(Exception):
    def __init__(self, check: Check) -> None:
        self.check = check


class _Checks:
    """Each check returns if the request passes it, and raises `_Refused` if not."""

    __slots__ = ("af", "keys", "request", "shadow", "terms", "trace")

    def __init__(self, af: Af, request: Request, trace: list[Check] | None) -> None:
        self.af = af
        self.terms = af.terms
        self.keys = af.terms.keys
        self.request = request
        self.trace = trace
        self.shadow: tuple[Check, ...] = ()

    def status(self) -> None:
        """The AF must be neither suspended nor expired."""
        if self.trace is not None:
            self.passed("invokers", "The invoker acts as this AF.")
        if self.terms.suspended:
            self.refuse("suspended")
        if self.terms.expires is not None:
            self.require(self.request.time < self.terms.expires, "expires")

    def call(self) -> None:
        """How, when and from where the AF may call."""
        request = self.request
        for row, matcher in self.terms.call_lists:
            self.require(matcher.covers(getattr(request, row.field)), row.key)
        if "certificate_bound" in self.keys and self.keys["certificate_bound"].value:
            # With PKI the certificate is the credential, which is all that binding is meant to prove.
            self.require(request.certificate_bound or request.security_method == "PKI", "certificate_bound")

    def af_id(self, value: object, pointer: str) -> None:
        rule, line = self.terms.rule, self.terms.line
        if value != self.af.id:
            self.record(Check("af_id", "refuse", rule, line, _OTHER_AF.reason, _OTHER_AF.cause, pointer))
        elif self.trace is not None:
            self.record(Check("af_id", "pass", rule, line, "It is the AF's own.", None, pointer))

    def operation(self) -> Rule:
        """Returns the first allow rule that grants the API and method."""
        api, method, rules = self.request.api, self.request.method, self.terms.allow
        if grant := self.terms.grant(api, method):
            if self.trace is not None:
                self.record(Check("allow", "pass", grant.name, grant.line, "It grants this API and method."))
            return grant
        for rule in rules:
            if rule.shadow and rule.covers(api, method):
                reason = "It would grant this API and method."
                self.record(Check("allow", "shadow", rule.name, rule.line, reason))
        api_is_granted = any(not rule.shadow and rule.covers_api(api) for rule in rules)
        cause, reason = _METHOD if api_is_granted else CONDITIONS["allow"].refusal
        check = Check("allow", "refuse", *self.terms.place("allow"), reason, cause)
        if self.trace is not None:
            self.trace.append(check)
        raise _Refused(check)

    def deny_rules_on_call(self) -> None:
        """The deny rules that can be judged before the body is read."""
        for rule in self.terms.deny:
            if not rule.has_content_condition:
                if rule.matches_call(self.request):
                    self.deny(rule)
                elif self.trace is not None:
                    self.not_denied(rule)

    def deny_rules_on_content(self, subject: Subject, aliases: Sequence[str]) -> None:
        """The other deny rules: those with a condition on what the request names."""
        request = self.request
        patch = request.method == "PATCH" and not (request.content and request.content.whole)
        for rule in self.terms.deny:
            if rule.has_content_condition:
                if rule.matches_call(request) and rule.matches_content(subject, aliases, patch=patch):
                    self.deny(rule)
                elif self.trace is not None:
                    self.not_denied(rule)

    def deny(self, rule: Rule) -> None:
        outcome = "shadow" if rule.shadow else "refuse"
        self.record(Check("deny", outcome, rule.name, rule.line, DENIED.reason, DENIED.cause))

    def not_denied(self, rule: Rule) -> None:
        self.record(Check("deny", "pass", rule.name, rule.line, "The rule does not cover this request."))

    def disclosures(self, subject: Subject) -> None:
        for named in subject.named.get(Kind.DISCLOSURE, ()):
            if named.value in self.terms.may_learn:
                self.passed("may_learn", f"It grants {named.value}.")
            elif named.value in self.terms.value("may_learn", ()):
                self.refuse("may_learn", reason="An AF that gets pseudonyms cannot learn real identifiers.")
            else:
                what = f"{DISCLOSURES[named.value]} ({named.value})"
                self.refuse("may_learn", reason=f"This AF may not learn {what}. Ask the operator.")

    def ues(self, subject: Subject) -> None:
        for named in subject.named.get(Kind.AF_ID, ()):
            self.af_id(named.value, named.pointer)
        for target in subject.targets:
            self.require(self.terms.ues.covers(target.value), "ues", target.pointer)
        if subject.any_ue is not None:
            allowed = bool(self.terms.value("any_ue"))
            self.require(allowed, "any_ue", subject.any_ue.pointer, _any_ue_reason(subject.any_ue))

    def members(self, subject: Subject) -> None:
        """Everything else that the request names: services, DNNs, slices, callbacks and so on."""
        if "services" in self.keys:
            self.services(subject)
        for row, matcher in self.terms.content_lists:
            for named in subject.of(row.kind):
                self.require(matcher.covers(named.value), row.key, named.pointer)
        callbacks = self.terms.callbacks
        for named in subject.named.get(Kind.CALLBACK, ()):
            if named.value is not None:
                self.require(callbacks.permits(named.value), "callbacks", named.pointer)
        for named in subject.named.get(Kind.CONTACT, ()):
            if named.value is not None:
                self.require(callbacks.permits_contact(named.value), "callbacks", named.pointer, _CONTACT)

    def services(self, subject: Subject) -> None:
        """Each afServiceId must be the AF's, and the request may name only that service's DNN and slice."""
        for named in subject.services():
            if named.value is None:
                continue
            service = self.af.services.get(named.value) if isinstance(named.value, str) else None
            ok = (
                service is not None
                and (not service.dnn or _covers_all(Dnns([service.dnn]), subject.of(Kind.DNN)))
                and (not service.slice or _covers_all(Slices([service.slice]), subject.of(Kind.SLICE)))
            )
            self.require(ok, "services", named.pointer)

    def require(self, ok: bool, key: str, pointer: str = "", reason: str | None = None) -> None:
        if not ok:
            self.refuse(key, pointer, reason)
        elif self.trace is not None:
            self.passed(key, "The request is within it.", pointer)

    def passed(self, key: str, reason: str, pointer: str = "") -> None:
        if self.trace is not None:
            self.record(Check(key, "pass", *self.terms.place(key), reason, None, pointer))

    def refuse(self, key: str, pointer: str = "", reason: str | None = None) -> None:
        """Refuses with the key's cause and, unless `reason` is given, the key's own reason."""
        cause, usual_reason = CONDITIONS[key].refusal
        outcome = "shadow" if key in self.keys and self.keys[key].shadow else "refuse"
        self.record(Check(key, outcome, *self.terms.place(key), reason or usual_reason, cause, pointer))

    def record(self, check: Check) -> None:
        """Adds a check to the trace. A refusal is raised; a shadow match is kept, once for each rule."""
        if self.trace is not None:
            self.trace.append(check)
        if check.outcome == "refuse":
            raise _Refused(check)
        if check.outcome == "shadow" and all(check.rule != earlier.rule for earlier in self.shadow):
            self.shadow += (check,)


def _any_ue_reason(member: Named) -> str | None:
    """None if the AF asked for any UE in so many words, which the table's own reason answers."""
    if member.value:
        return None
    return _UE_REMOVED if member.pointer else _NO_UE_NAMED


def _covers_all(matcher: Dnns | Slices, members: list[Named]) -> bool:
    return all(matcher.covers(named.value) for named in members)
