"""A loaded policy, in the form that `decide` reads."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from nefgate.files.errors import Fault
from nefgate.policies.conditions import CALL_LISTS, CONTENT_LISTS, CallList, ContentList
from nefgate.policies.disclosures import REAL_NAMES
from nefgate.policies.limits.model import Limit
from nefgate.policies.matching import Matcher
from nefgate.policies.matching.callbacks import Callbacks
from nefgate.policies.matching.ue_lists import UeList
from nefgate.policies.matching.ues import Ues
from nefgate.policies.rules import Rule
from nefgate.policies.schema import AfService

DEFAULT_LABEL = "(default)"
_NOBODY = Ues(())
_MAX_GRANTS = 512


@dataclass(frozen=True, slots=True)
class Term:
    """One key of an AF or a profile."""

    rule: str
    line: int
    value: Any
    """What the file says, normalised."""
    matcher: Any = None
    shadow: bool = False


@dataclass(slots=True)
class Terms:
    """All that applies to an AF, once its profile and the rules for everyone are folded in."""

    keys: Mapping[str, Term]
    allow: tuple[Rule, ...]
    deny: tuple[Rule, ...]
    callbacks: Callbacks
    limits: tuple[Limit, ...]
    rule: str
    """Where the AF or the default profile is in the file. A refusal for a missing key points here."""
    line: int
    # Each request asks for these several times.
    suspended: bool = field(init=False)
    expires: float | None = field(init=False)
    ues: Ues = field(init=False)
    """All that `ues` and `ues_from` grant."""
    pseudonyms: bool = field(init=False)
    services: Mapping[str, AfService] = field(init=False)
    denies_ues: bool = field(init=False)
    call_lists: tuple[tuple[CallList, Matcher], ...] = field(init=False)
    content_lists: tuple[tuple[ContentList, Matcher], ...] = field(init=False)
    _denied_ues: dict[str | None, tuple[Ues, ...]] = field(default_factory=dict, init=False, compare=False)
    _grants: dict[tuple[str, str], Rule] = field(default_factory=dict, init=False, compare=False)

    def __post_init__(self) -> None:
        self.suspended = bool(self.value("suspended"))
        self.expires = expires.timestamp() if (expires := self.value("expires")) else None
        self.ues = self.keys["ues"].matcher if "ues" in self.keys else _NOBODY
        self.pseudonyms = bool(self.value("pseudonyms"))
        self.services = self.value("services") or {}
        self.denies_ues = any(rule.ues is not None for rule in self.deny)
        keys = self.keys
        self.call_lists = tuple((row, keys[row.key].matcher) for row in CALL_LISTS if row.key in keys)
        self.content_lists = tuple((row, keys[row.key].matcher) for row in CONTENT_LISTS if row.key in keys)

    def value(self, key: str, default: Any = None) -> Any:
        term = self.keys.get(key)
        return default if term is None else term.value

    def grant(self, api: str, method: str) -> Rule | None:
        """The first enforced allow rule that covers them. Worked out once for each that is granted."""
        if (rule := self._grants.get((api, method))) is None:
            rule = next((each for each in self.allow if not each.shadow and each.covers(api, method)), None)
            if rule is not None and len(self._grants) < _MAX_GRANTS:
                self._grants[api, method] = rule
        return rule

    @property
    def may_learn(self) -> list[str]:
        """The entries of `may_learn` that are in force."""
        written = dict.fromkeys(self.value("may_learn", ()))
        return [each for each in written if not (self.pseudonyms and each in REAL_NAMES)]

    def denied_ues(self, api: str | None) -> tuple[Ues, ...]:
        """The UEs of each enforced deny rule for this API, or for any. Worked out once for each API."""
        if api not in self._denied_ues:
            rules = (rule for rule in self.deny if not rule.shadow and (api is None or rule.covers_api(api)))
            self._denied_ues[api] = tuple(rule.ues for rule in rules if rule.ues is not None)
        return self._denied_ues[api]

    def place(self, key: str) -> tuple[str, int]:
        term = self.keys.get(key)
        return (f"{self.rule}.{key}", self.line) if term is None else (term.rule, term.line)


@dataclass(slots=True)
class Af:
    id: str
    label: str
    """For metrics: the id, except that every AF under the default profile shares one."""
    terms: Terms
    invokers: tuple[str, ...]

    @property
    def limits(self) -> tuple[Limit, ...]:
        return self.terms.limits

    @property
    def callbacks(self) -> Callbacks:
        return self.terms.callbacks

    @property
    def suspended(self) -> bool:
        return self.terms.suspended

    @property
    def pseudonyms(self) -> bool:
        return self.terms.pseudonyms

    @property
    def destinations(self) -> Mapping[str, str]:
        return self.terms.value("destinations") or {}

    @property
    def services(self) -> Mapping[str, AfService]:
        return self.terms.services

    @property
    def denies_ues(self) -> bool:
        """Whether a deny rule names UEs. If none does, a UE's other names need not be looked up."""
        return self.terms.denies_ues

    def active(self, time: float) -> bool:
        terms = self.terms
        return not terms.suspended and (terms.expires is None or time < terms.expires)

    def hides(self, identifier: str, api: str | None = None) -> bool:
        """Whether a deny rule for this API names this UE, whatever other conditions the rule has."""
        for ues in self.terms.denied_ues(api):  # noqa: SIM110 (a list asks this for each of its names)
            if ues.may_cover(identifier):
                return True
        return False

    def may_know(self, identifier: str, api: str | None = None) -> bool:
        """Whether a reply or notification may name this UE or group. `any_ue` does not widen it."""
        terms = self.terms
        return terms.ues.covers(identifier) and not (terms.denies_ues and self.hides(identifier, api))


@dataclass
class Policy:
    path: Path
    afs: dict[str, Af]
    default: Terms | None = None
    unused_profiles: Mapping[str, int] = field(default_factory=dict)
    """Each with its line."""
    afs_line: int = 1
    closed: bool = False
    """The file ends with YAML's end marker, so it is known to be whole."""
    lists: Mapping[Path, UeList] = field(default_factory=dict)
    """The files that `ues_from` names."""
    stale: tuple[Fault, ...] = ()
    """Why some of `lists` are those of the earlier policy, and not what their files now hold."""
    version: str = ""
    """A short hash of what the file says and of its lists. It is the same on every node."""

    def __post_init__(self) -> None:
        self._by_invoker = {invoker: af for af in self.afs.values() for invoker in af.invokers}
        self._listed_ids = {af_id.casefold() for af_id in self.afs}

    def all_terms(self) -> list[Terms]:
        return [*(af.terms for af in self.afs.values()), *filter(None, [self.default])]

    def af_of(self, invoker: str) -> Af | None:
        return self._by_invoker.get(invoker) or self._by_default(invoker)

    def af(self, af_id: str) -> Af | None:
        return self.afs.get(af_id) or (None if af_id in self._by_invoker else self._by_default(af_id))

    def _by_default(self, name: str) -> Af | None:
        # An invoker that is merely called like a listed AF must not inherit that AF's resources.
        if self.default is None or not name or name.casefold() in self._listed_ids:
            return None
        return Af(name, DEFAULT_LABEL, self.default, (name,))
