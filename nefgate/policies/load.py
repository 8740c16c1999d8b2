"""From a policy file to a `Policy`."""

import difflib
import gc
from collections.abc import Collection, Mapping, Sequence
from fnmatch import fnmatchcase
from hashlib import sha256
from pathlib import Path
from typing import Any

from nefgate.files.errors import Fault, FileError
from nefgate.files.yaml import Document, Key, dotted, load_yaml
from nefgate.policies.conditions import CONDITIONS
from nefgate.policies.matching.callbacks import Callbacks
from nefgate.policies.matching.ue_lists import UeList, read_list
from nefgate.policies.matching.ues import Ues
from nefgate.policies.model import Af, Policy, Term, Terms
from nefgate.policies.rules import Rule
from nefgate.policies.schema import AfEntry, AllowRule, DenyRule, PolicyFile, Profile

Keys = tuple[Key, ...]

# TS 29.122 5.3.2.4.3. Later releases add to it, so only a near miss is taken for a mistake.
MONITORING_TYPES = (
    "LOSS_OF_CONNECTIVITY",
    "UE_REACHABILITY",
    "LOCATION_REPORTING",
    "CHANGE_OF_IMSI_IMEI_ASSOCIATION",
    "ROAMING_STATUS",
    "COMMUNICATION_FAILURE",
    "AVAILABILITY_AFTER_DDN_FAILURE",
    "NUMBER_OF_UES_IN_AN_AREA",
    "PDN_CONNECTIVITY_STATUS",
    "DOWNLINK_DATA_DELIVERY_STATUS",
    "API_SUPPORT_CAPABILITY",
    "NUM_OF_REGD_UES",
    "NUM_OF_ESTD_PDU_SESSIONS",
    "AREA_OF_INTEREST",
    "GROUP_MEMBER_LIST_CHANGE",
    "APPLICATION_START",
    "APPLICATION_STOP",
    "SESSION_INACTIVITY_TIME",
    "TRAFFIC_VOLUME",
    "UL_DL_DATA_RATE",
    "STR_FWD_SAT_INFO",
    "UE_ENERGY",
    "PDU_SESSION_ENERGY",
    "SERVICE_FLOW_ENERGY",
    "UE_SNSSAI_ENERGY",
)
_PUBLIC_HTTPS = Callbacks()


def load_policy(
    path: Path, known_apis: Collection[str] | None = None, earlier: Policy | None = None
) -> Policy:
    """Raises `FileError` with every fault. A deny rule or limit on an API not in `known_apis` is one.

    A list of `earlier` is reused if its file is unchanged. So is one whose file is now faulty, with the
    faults in `Policy.stale`: a broken export must not hold back an urgent change of the policy.
    """
    # Nothing made here is cyclic, and with thousands of AFs the collector would take half the time,
    # in pauses that stall requests during a reload.
    collecting = gc.isenabled()
    gc.disable()
    try:
        return _Loader(load_yaml(path), known_apis, earlier.lists if earlier else {}).load()
    finally:
        if collecting:
            gc.enable()


def unknown_api(pattern: str, known_apis: Collection[str]) -> str | None:
    """What to tell the author, if a name or pattern stands for no API."""
    if pattern == "*" or pattern in known_apis or any(fnmatchcase(api, pattern) for api in known_apis):
        return None
    return f"no API is called {pattern!r}{_suggest(pattern.lower(), known_apis) or '; see `nefgate apis`'}"


def _suggest(word: str, words: Collection[str], cutoff: float = 0.6) -> str:
    close = difflib.get_close_matches(word, words, 1, cutoff)
    return f"; did you mean {close[0]}?" if close else ""


class _Loader:
    def __init__(
        self, document: Document, known_apis: Collection[str] | None, earlier: Mapping[Path, UeList]
    ) -> None:
        self.document = document
        self.known_apis = known_apis
        self.faults: list[Fault] = []
        self.file = document.validate(PolicyFile)
        self.lists: dict[Path, UeList] = {}
        self.stale: list[Fault] = []
        self.read_lists(earlier)
        self.deny_for_all = self.rules(self.file.deny, ("deny",))
        self.profiles = {
            name: self.block(block, ("profiles", name)) for name, block in self.file.profiles.items()
        }
        self.unused = {name: document.line("profiles", name) for name in self.profiles}

    def load(self) -> Policy:
        afs = {af_id: self.af(af_id, entry) for af_id, entry in self.file.afs.items()}
        self.check_invokers()
        default = None
        if name := self.file.default_profile:
            default = self.terms(self.profile(name, ("default_profile",)), {}, ("default_profile",))
        if self.faults:
            raise FileError(
                *sorted(set(self.faults), key=lambda fault: (fault.path, fault.line or 0, fault.message))
            )
        document = self.document
        version = sha256(repr([document.data, *(each.digest for each in self.lists.values())]).encode())
        return Policy(
            document.path,
            afs,
            default,
            self.unused,
            document.line("afs"),
            document.closed,
            self.lists,
            tuple(self.stale),
            version.hexdigest()[:12],
        )

    def read_lists(self, earlier: Mapping[Path, UeList]) -> None:
        blocks = [*self.file.profiles.values(), *self.file.afs.values()]
        rules = [*self.file.deny, *(rule for block in blocks for rule in block.deny or ())]
        denying = {rule.ues_from for rule in rules if rule.ues_from}
        for path in sorted(denying | {block.ues_from for block in blocks if block.ues_from}):
            try:
                self.lists[path] = read_list(path, earlier.get(path), denies=path in denying)
            except FileError as error:
                if path in earlier:
                    self.lists[path] = earlier[path]
                    self.stale += error.faults
                else:
                    self.faults += error.faults

    def refuse(self, message: str, keys: Keys) -> None:
        self.faults.append(self.document.fault(message, *keys))

    def af(self, af_id: str, entry: AfEntry) -> Af:
        at = ("afs", af_id)
        inherited = self.profile(entry.profile, (*at, "profile")) if entry.profile else {}
        return Af(af_id, af_id, self.terms(inherited, self.block(entry, at), at), tuple(entry.invokers))

    def check_invokers(self) -> None:
        owners: dict[str, str] = {}
        for af_id, entry in self.file.afs.items():
            for index, invoker in enumerate(entry.invokers):
                if (owner := owners.setdefault(invoker, af_id)) != af_id:
                    message = f"{invoker} already acts as {owner}, and an invoker belongs to one AF"
                    self.refuse(message, ("afs", af_id, "invokers", index))

    def profile(self, name: str, at: Keys) -> dict[str, Term]:
        self.unused.pop(name, None)
        if name not in self.profiles:
            self.refuse(f"no profile is called {name!r}{_suggest(name.lower(), self.profiles)}", at)
        return self.profiles.get(name, {})

    def terms(self, inherited: dict[str, Term], own: dict[str, Term], at: Keys) -> Terms:
        keys = inherited | own
        if "ues" in own and "ues_from" not in own:
            keys.pop("ues_from", None)
        # Deny rules add up: an AF's own rule must not lift its profile's.
        deny = self.deny_for_all + tuple(
            rule for block in (inherited, own) for rule in _matcher(block, "deny", ())
        )
        callbacks = _PUBLIC_HTTPS
        if "callbacks" in keys or "callback_networks" in keys:
            callbacks = Callbacks(_matcher(keys, "callbacks", None), _matcher(keys, "callback_networks", ()))
        for api, url in _matcher(keys, "destinations", {}).items():
            if not callbacks.permits(url):
                message = f"{dotted(at)}: the destination of {api} is not a URL within `callbacks`"
                self.faults.append(Fault(self.document.path, keys["destinations"].line, message))
        allow, limits = _matcher(keys, "allow", ()), _matcher(keys, "limits", ())
        return Terms(keys, allow, deny, callbacks, limits, dotted(at), self.document.line(*at))

    def block(self, block: Profile, at: Keys) -> dict[str, Term]:
        shadow: Sequence[str] = block.shadow or ()
        for index, key in enumerate(shadow):
            if key not in block.model_fields_set:
                self.refuse(f"this block has no `{key}` to run in shadow mode", (*at, "shadow", index))
        terms, prefix = {}, dotted(at)
        for key in block.model_fields_set:
            value, place = getattr(block, key), (*at, key)
            matcher = self.build_matcher(key, value, place)
            terms[key] = Term(f"{prefix}.{key}", self.document.line(*place), value, matcher, key in shadow)
        if block.ues_from:
            # `ues` then stands for both keys, so that whatever asks about UEs also sees the list.
            ues, patterns = terms.get("ues") or terms["ues_from"], block.ues or []
            terms["ues"] = Term(ues.rule, ues.line, patterns, Ues(patterns, self.lists.get(block.ues_from)))
        return terms

    def build_matcher(self, key: str, value: Any, at: Keys) -> Any:
        if key in ("allow", "deny"):
            return self.rules(value, at)
        if key == "limits":
            for index, limit in enumerate(value):
                self.check_apis(limit.apis, (*at, index, "apis"))
            return tuple(value)
        build = CONDITIONS[key].matcher if key in CONDITIONS else None
        return build(value) if build else value

    def rules(self, written: Sequence[AllowRule | DenyRule], at: Keys) -> tuple[Rule, ...]:
        rules = []
        for index, rule in enumerate(written):
            place, listed = (*at, index), None
            # A misspelt allow rule grants nothing, so lint only warns. A misspelt deny rule would let
            # through what it was meant to refuse, so it is an error.
            if isinstance(rule, DenyRule):
                self.check_apis(rule.apis or (), (*place, "apis"))
                self.check_monitoring_types(rule.monitoring_types or (), (*place, "monitoring_types"))
                listed = self.lists.get(rule.ues_from) if rule.ues_from else None
            rules.append(Rule(rule, dotted(place), self.document.line(*place), listed))
        return tuple(rules)

    def check_apis(self, patterns: Sequence[str], at: Keys) -> None:
        for index, pattern in enumerate(patterns):
            if self.known_apis is not None and (message := unknown_api(pattern, self.known_apis)):
                self.refuse(message, (*at, index))

    def check_monitoring_types(self, types: Sequence[str], at: Keys) -> None:
        for index, written in enumerate(types):
            name = written.upper().replace(" ", "_")
            if name not in MONITORING_TYPES and (hint := _suggest(name, MONITORING_TYPES, 0.8)):
                self.refuse(f"no monitoring type is called {written!r}{hint}", (*at, index))


def _matcher(keys: dict[str, Term], key: str, default: Any) -> Any:
    return keys[key].matcher if key in keys else default
