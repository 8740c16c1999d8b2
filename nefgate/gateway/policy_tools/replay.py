"""Decides the requests of an audit log again, under another policy."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from itertools import chain
from pathlib import Path
from typing import Any

import orjson

from nefgate.gateway.policy_tools.hashes import unhash
from nefgate.gateway.policy_tools.workspace import Workspace
from nefgate.gateway.records.audit import HASHED
from nefgate.gateway.records.audit_search import lines_of
from nefgate.policies.conditions import CONDITIONS
from nefgate.policies.decide import decide
from nefgate.policies.decision import Decision
from nefgate.policies.matching.ues import Ues
from nefgate.policies.model import Af, Policy
from nefgate.policies.request import Content, Kind, Named, Request
from nefgate.policies.subject import TARGETS, TOP_LEVEL

SAME, CHANGED, UNKNOWN, UNASKED = "same", "changed", "unknown", "unasked"

# The key of a policy that looks at each kind of value.
_KEYS = {kind: row.key for row in CONDITIONS.values() for kind in row.kinds}
_NO_BODY = "the refusal is lifted, but the body was never read"
_FROZEN = "it was refused as its resource was frozen; `resources list --policy` judges resources"
_NO_UE = "a hashed UE or address is in no subscriber file or policy"
_NO_KEY = "a value is hashed, and the audit key was not given (-c or --key-file)"
_NO_ALIASES = "a deny rule may know the UE by another name, which no subscriber file gives"


@dataclass(frozen=True, slots=True)
class Replayed:
    line: int
    outcome: str
    """UNASKED is a request that ended before the policy was asked, so no policy would change it."""
    request_id: str = ""
    what: str = ""
    why: str = ""


class _Unknown(Exception):
    pass


def replay(
    log: Path, old: Policy, new: Policy, workspace: Workspace, key: bytes | None
) -> Iterator[Replayed]:
    """`old` must be the policy that wrote the log.

    A hashed value that `old` allowed is taken to be allowed still if the keys that judge it are unchanged.
    """
    wanted: set[str] = set()
    invokers: set[str] = set()
    for _, _, request in _read(log):
        if request:
            invokers.add(request.invoker)
            values = [request.af_id, *(named.value for named in _named(request))]
            wanted.update(str(value) for value in values if _is_hashed(value))
    names = chain(invokers, workspace.names())
    known = unhash(wanted, key, (old, new), names) if key and wanted else {}
    replayer = _Replayer(old, new, workspace, known, has_key=key is not None)
    for number, entry, request in _read(log):
        if entry is None:
            yield Replayed(number, UNKNOWN, why="the line is not a whole audit line")
        elif request is None:
            yield Replayed(number, UNASKED, entry["request_id"])
        else:
            what = f"{entry['af'] or request.invoker}: {request.method} {request.api} {entry['operation']}"
            outcome, why = replayer.compare(request, entry)
            yield Replayed(number, outcome, entry["request_id"], what, why)


def _read(log: Path) -> Iterator[tuple[int, dict[str, Any] | None, Request | None]]:
    for number, line in lines_of(log):
        entry, request = _parse(line)
        if entry is None or entry.get("type", "request") == "request":
            yield number, entry, request


def _parse(line: bytes) -> tuple[dict[str, Any] | None, Request | None]:
    try:
        entry = orjson.loads(line)
        if entry.get("type", "request") != "request":
            return entry, None
        if not {"request_id", "verdict", "af", "operation", "rule"} <= entry.keys():
            return None, None
        if (facts := entry.get("policy")) is None:
            return entry, None
        request = Request(
            str(entry["invoker"]),
            str(entry["api"]),
            str(entry["method"]),
            facts.get("af_id"),
            facts["security_method"],
            facts["certificate_bound"],
            str(entry["source"]),
            datetime.fromisoformat(entry["time"]).timestamp(),
        )
        if "named" in facts:
            named = [Named(Kind(kind), value) for kind, values in facts["named"].items() for value in values]
            request.content = Content(named, frozenset(map(Kind, facts["expected"])))
    except (ValueError, KeyError, TypeError, AttributeError):
        return None, None
    return entry, request


def _named(request: Request) -> list[Named]:
    return request.content.named if request.content else []


def _ues(request: Request) -> list[str]:
    return [named.value for named in _named(request) if named.kind in (Kind.UE, Kind.GROUP)]


def _is_hashed(value: Any) -> bool:
    return isinstance(value, str) and value.startswith(HASHED)


@dataclass
class _Replayer:
    old: Policy
    new: Policy
    workspace: Workspace
    known: dict[str, str]
    has_key: bool

    def compare(self, request: Request, entry: dict[str, Any]) -> tuple[str, str]:
        refused = entry["policy"].get("refused")
        try:
            decision = self._decide(request, entry["policy"])
        except _Unknown as unknown:
            return UNKNOWN, str(unknown)
        if entry.get("frozen"):
            # The line has the request's facts, and it was the resource's that were refused.
            return (SAME, "") if decision and not decision.allowed else (UNKNOWN, _FROZEN)
        was_allowed = not refused
        if decision is None or decision.allowed == was_allowed:
            return SAME, ""
        if decide(self.old, request, aliases=self._aliases(request)).allowed == decision.allowed:
            return (
                UNKNOWN,
                "OLD does not give the recorded verdict either; did another policy write this line?",
            )
        if refused:
            return CHANGED, f"was refused by {entry['rule']}, now allowed by {decision.rule}"
        return CHANGED, f"was allowed, now refused by {decision.rule} ({decision.cause})"

    def _decide(self, request: Request, facts: dict[str, Any]) -> Decision | None:
        """None if the request cannot be decided again, but no key that judged it has changed."""
        content, request.content = request.content, None
        passed = not facts.get("refused")
        before, after = self.old.af_of(request.invoker), self.new.af_of(request.invoker)
        if _is_hashed(request.af_id) and not self.has_key and before and after and before.id != after.id:
            raise _Unknown(_NO_KEY)
        request.af_id = self.known.get(request.af_id or "", request.af_id)
        decision = decide(self.new, request)
        if not decision.allowed or after is None or (content is None and passed):
            return decision
        if content is None:
            raise _Unknown(_NO_BODY)

        def unchanged(key: str) -> bool:
            return before is not None and _settings_for(before, key) == _settings_for(after, key)

        try:
            if facts.get("truncated"):
                raise _Unknown("the request named more than an audit line holds")
            still_allowed = {key for key in set(_KEYS.values()) if passed and unchanged(key)}
            return self._decide_content(request, content, after, still_allowed)
        except _Unknown:
            if before and before.id == after.id and all(map(unchanged, {*_KEYS.values(), "any_ue"})):
                return None
            raise

    def _decide_content(
        self, request: Request, content: Content, af: Af, still_allowed: set[str]
    ) -> Decision:
        """Decides without the values that cannot be read back. Raises `_Unknown` if they could matter.

        `still_allowed` has the unchanged keys that this request passed when it was logged.
        """
        readable, why_unknown = [], None
        left_out: set[Kind] = set()
        for named in content.named:
            value = self.known.get(named.value, named.value) if isinstance(named.value, str) else named.value
            unreadable = named.kind in _KEYS and (_is_hashed(value) or _needs_path(af, named.kind, value))
            if not unreadable:
                readable.append(Named(named.kind, value, TOP_LEVEL.get(named.kind, "")))
                continue
            left_out |= TARGETS if named.kind in TARGETS else {named.kind}
            if _KEYS[named.kind] not in still_allowed and not _allows_any_value(af, _KEYS[named.kind]):
                why_unknown = self._why_unreadable(named.kind)
        request.content = Content(readable, content.expected - left_out)
        if (
            _denials(af, "ues")
            and "ues" not in still_allowed
            and not all(map(self.workspace.aliases, _ues(request)))
        ):
            why_unknown = why_unknown or _NO_ALIASES
        decision = decide(self.new, request, aliases=self._aliases(request))
        # The patch was decided without some of its values, so a deny rule's match may be an artefact.
        if left_out and request.method == "PATCH" and decision.cause == "DENIED_BY_RULE":
            raise _Unknown(why_unknown or _NO_UE)
        if why_unknown and (decision.allowed or Kind.AF_SERVICE_ID in left_out):
            raise _Unknown(why_unknown)
        return decision

    def _aliases(self, request: Request) -> list[str]:
        return [alias for name in _ues(request) for alias in self.workspace.aliases(name) or ()]

    def _why_unreadable(self, kind: Kind) -> str:
        if _KEYS[kind] == "callbacks":
            return "the log does not keep a whole callback URL"
        if not self.has_key:
            return _NO_KEY
        return _NO_UE if kind in TARGETS else "a value was hashed because it might have held a UE"


def _needs_path(af: Af, kind: Kind, origin: Any) -> bool:
    """Whether the verdict on a callback depends on its path, which the log does not keep."""
    if kind is not Kind.CALLBACK or origin is None or af.callbacks.permits(origin):
        return False
    return any(pattern.path != "/" for pattern in af.callbacks.patterns)


def _denials(af: Af, key: str) -> list[Any]:
    rules = [rule for rule in af.terms.deny if not rule.shadow]
    if key == "ues":
        return [(rule.written, _list_of(rule.ues)) for rule in rules if rule.ues]
    return [rule.written for rule in rules if key in rule.conditions]


def _list_of(ues: Ues) -> str | None:
    return ues.listed.digest if ues.listed else None


def _settings_for(af: Af, key: str) -> list[Any]:
    """All in a policy that bears on the values of one key."""
    terms = (af.terms.keys.get(name) for name in (key, "services", "callback_networks"))
    listed = _list_of(af.terms.ues) if key == "ues" else None
    return [_denials(af, key), listed, *(term and (term.value, term.shadow) for term in terms)]


def _allows_any_value(af: Af, key: str) -> bool:
    if key == "callbacks" or _denials(af, key):
        return False
    if key == "ues":
        return "*" in af.terms.value("ues", ())
    return key not in af.terms.keys and not af.services
