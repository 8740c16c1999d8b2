"""Finds what a document names, by member name, at any depth.

Names are looked for everywhere, not only where a schema has them: the gateway cannot know which
release, or which private extension, a backend reads. For the same reason, a value that is plainly a
UE counts under any name.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import orjson

from nefgate.common.problems import MAX_INVALID_PARAMS, Problem
from nefgate.gateway.catalogue.identifiers import INTERNAL, decoded, encodes_internal
from nefgate.gateway.catalogue.ims import is_sip
from nefgate.gateway.catalogue.model import Api
from nefgate.gateway.catalogue.roles import ROLES, UE_FORMS, Role
from nefgate.gateway.catalogue.sites import Site, escape
from nefgate.gateway.catalogue.skimming import RUN, Contents, Skimmer, runs
from nefgate.gateway.catalogue.strays import CANNOT_START, may_hold_ues, plain_ues
from nefgate.gateway.catalogue.vocabulary import TOP, Vocabulary, fold, is_internal_name
from nefgate.policies.request import Kind, Named

MAX_NAMED = 10_000
_MAX_POINTER = 2048
_IDENTIFIERS = (Kind.UE, Kind.GROUP)
_NEVER_STRAY = (*_IDENTIFIERS, Kind.AF_ID, Kind.LINK)
_SLICE_KEY = re.compile(r"[0-9]{1,3}(-[0-9A-Fa-f]{6})?")
_KEY_PREFIXES = ("msisdn-", "extid-", "extgroupid-")
_ADDRESS_MEMBERS = {"ipv4Addr", "ipv6Addr", "ipv6Prefix"}
_READ_AS_A_WHOLE = ("roamers", "qos_parameters")
_SHAPES = {"[]": (list, "must be a list"), "{}": (dict, "must be an object")}


def find(api: Api, document: Any) -> list[Named]:
    """What a reply or notification names. A misspelt member counts; an unreadable value does not."""
    finder = Finder(api.members, lenient=True)
    finder.walk(document)
    return finder.named


def _looks_internal(value: Any) -> bool:
    if type(value) is not str or value.removeprefix("msisdn-").isdigit():
        return False
    return INTERNAL.search(decoded(value[:1000])) is not None


def _holds_encoded(value: Any) -> bool:
    """An echo would be sealed like the real id, and so confirm a guess."""
    if type(value) is list:
        return any(map(_holds_encoded, value))
    return type(value) is str and encodes_internal(value)


def _may_name_something(members: Vocabulary, contents: Contents) -> bool:
    return contents.may_have_member(members.folded) or any(map(may_hold_ues, contents.forms))


def _has_short_pointers(items: Sequence[Any], pointer: str) -> bool:
    """A pointer into an item is at most twice as long as the item's text, with its index before it."""
    return len(pointer) + len("/1000000000") + 2 * max(map(len, map(orjson.dumps, items))) <= _MAX_POINTER


@dataclass(slots=True)
class Finder:
    members: Vocabulary
    lenient: bool = False
    patch: bool = False
    """Null removes a member."""
    named: list[Named] = field(default_factory=list)
    faults: list[tuple[str, str]] = field(default_factory=list)
    internal: list[str] = field(default_factory=list)
    """Pointers to internal identifiers, and to the members that are meant for them."""
    _skimmer: Skimmer | None = None

    def walk(self, value: Any, pointer: str = "", parent: str | None = TOP) -> None:
        if len(pointer) > _MAX_POINTER:
            # Every pointer further in would be a copy of this one.
            pointer = pointer[:_MAX_POINTER]
            if not self.lenient:
                self._fault(pointer, "lies under member names that are too long")
                return
        if type(value) is list:
            for index, item in enumerate(value) if len(value) < RUN else self._skim(value, pointer):
                if type(item) is dict or type(item) is list:
                    self.walk(item, f"{pointer}/{index}", parent)
                elif type(item) is str and item[:1] not in CANNOT_START:
                    self.stray(value, index, pointer)
        elif type(value) is dict:
            members = self.members
            roles, ordinary = members.roles, members.ordinary
            for key, item in value.items():
                if key in roles:
                    self._member(value, key, key, members.role(key, parent), f"{pointer}/{escape(key)}")
                elif key in ordinary or self._is_no_member(value, key, parent, pointer):
                    if type(item) is dict or type(item) is list:
                        self.walk(item, f"{pointer}/{escape(key)}", key or None)
                    elif type(item) is str and item[:1] not in CANNOT_START:
                        self.stray(value, key, pointer)

    def _skim(self, items: list[Any], pointer: str) -> Iterator[tuple[int, Any]]:
        """The items of a long list that may name something, each with its index."""
        self._skimmer = skimmer = self._skimmer or Skimmer(partial(_may_name_something, self.members))
        for start, run in runs(items):
            if not (skimmer.passes(run) and (self.lenient or _has_short_pointers(run, pointer))):
                yield from enumerate(run, start)

    def stray(self, holder: Any, key: str | int, pointer: str) -> None:
        """Names the UEs that `holder[key]` plainly is, though its member is not known to hold any."""
        if type(text := holder[key]) is not str or text[:1] in CANNOT_START:
            return
        for kind, value in plain_ues(text):
            self.check_count()
            # Only a value that is the identifier and nothing else can be rewritten.
            writable = holder if value == text else {key: value}
            role = ROLES["gpsi" if kind is Kind.UE else "group"]
            site = Site(writable, key, str(key), role, {}, writable[key], is_stray=True)
            self.named.append(Named(kind, value, f"{pointer}/{escape(str(key))}", site))

    def _is_no_member(self, owner: dict[str, Any], key: str, parent: str | None, pointer: str) -> bool:
        """Deals with a name that is not spelt as a known one. False if it has been read as one."""
        members = self.members
        if (name := members.spellings.get(fold(key))) is not None:
            here = f"{pointer}/{escape(key)}"
            if not self.lenient:
                self._fault(here, f"must be spelt {name}")
            if self.lenient or members.is_internal(name):
                self._member(owner, key, name, members.role(name, parent), here)
            return False
        if key in members.ids:
            if _holds_encoded(owner[key]):
                self.internal.append(f"{pointer}/{escape(key)}")
        elif "-" in key or "%" in key:
            self._key(owner, key, parent or key, owner, pointer)
        elif is_internal_name(key):
            self.internal.append(f"{pointer}/{key}")
        else:
            members.note_ordinary(key)
        return True

    def check_count(self) -> None:
        if len(self.named) + len(self.internal) > MAX_NAMED and not self.lenient:
            detail = f"Name at most {MAX_NAMED} UEs, addresses and other identifiers in one request."
            raise Problem(413, "TOO_MANY_IDENTIFIERS", detail)

    def _fault(self, pointer: str, reason: str) -> None:
        if len(self.faults) < MAX_INVALID_PARAMS:
            self.faults.append((pointer, reason))

    def _member(self, owner: dict[str, Any], key: str, name: str, role: Role | None, pointer: str) -> None:
        self.check_count()
        value = owner[key]
        if (name in self.members.ids or (role and role.name == "link")) and _holds_encoded(value):
            self.internal.append(pointer)
        elif role is None or role.name == "plain" or (role.name == "link" and type(value) is not str):
            self.stray(owner, key, pointer.rpartition("/")[0])
            self.walk(value, pointer, name)
        elif role.name == "internal":
            self.internal.append(pointer)
        elif role.name in ("map", "slice_map"):
            self._map(owner, key, role, pointer)
        elif value is None and self.patch:
            site = Site(owner, key, key, role, owner, None)
            self.named.append(Named(role.kind or Kind.ADDRESS, None, pointer, site))
        elif role.shape or (self.lenient and type(value) is list):
            self._many(owner, key, name, role, pointer)
        else:
            self._one(Site(owner, key, key, role, owner, value), name, pointer)

    def _many(self, owner: dict[str, Any], key: str, name: str, role: Role, pointer: str) -> None:
        values = owner[key]
        if not self.lenient and type(values) is not _SHAPES[role.shape][0]:
            self._fault(pointer, _SHAPES[role.shape][1])
        elif type(values) is list:
            for index, value in enumerate(values):
                self._one(Site(values, index, key, role, owner, value), name, f"{pointer}/{index}")
        elif type(values) is dict:
            for label, value in values.items():
                self._key(values, label, key, owner, pointer)
                if value is not None or not self.patch:
                    self._one(
                        Site(values, label, key, role, owner, value), name, f"{pointer}/{escape(label)}"
                    )
        else:
            self._one(Site(owner, key, key, role, owner, values), name, pointer)

    def _one(self, site: Site, name: str, pointer: str) -> None:
        self.check_count()
        role, value = site.role, site.raw
        if role.kind is None:
            if type(value) is not dict or _ADDRESS_MEMBERS.isdisjoint(value):
                self._fault(pointer, "must be an object with ipv4Addr, ipv6Addr or ipv6Prefix")
            self.walk(value, pointer, name)
            return
        if not self.lenient and role.kind in _IDENTIFIERS and _looks_internal(value):
            self.internal.append(pointer)
        elif role.kind not in _NEVER_STRAY and type(value) is str:
            self.stray(site.holder, site.key, pointer.rpartition("/")[0])
        if role.name == "ims_id" and is_sip(value):
            self.named.append(Named(Kind.ANY_UE, True, pointer))
            return
        try:
            self.named.append(Named(role.kind, role.read(value), pointer, site))
        except ValueError as error:
            self._fault(pointer, str(error))
            if self.lenient:
                self._salvage(site, name, pointer)
        else:
            if role.name in _READ_AS_A_WHOLE:
                self.walk(value, pointer, name)

    def _salvage(self, site: Site, name: str, pointer: str) -> None:
        """A backend may spell an identifier in another member's way, and it must still be seen."""
        if type(site.raw) is not str:
            self.walk(site.raw, pointer, name)
        elif site.role.kind is Kind.UE:
            for role in UE_FORMS:
                try:
                    self.named.append(Named(Kind.UE, role.read(site.raw.removeprefix("+")), pointer, site))
                except ValueError:
                    continue
                return

    def _map(self, owner: dict[str, Any], key: str, role: Role, pointer: str) -> None:
        """The keys are the AF's own labels, so one that happens to be called `dnn` is no member."""
        entries = owner[key]
        if type(entries) is not dict:
            self.stray(owner, key, pointer.rpartition("/")[0])
            self.walk(entries, pointer, key)
            return
        for label, value in entries.items():
            here = f"{pointer}/{escape(label)}"
            self._key(entries, label, key, owner, pointer)
            if value is not None and type(value) is not dict and self._is_member(label, key):
                # Concealment would take it for that member.
                self._fault(here, "is the name of a member, so it can only label an object")
            if role.name == "slice_map" and _SLICE_KEY.fullmatch(label):
                self.named.append(Named(Kind.SLICE, label.lower(), here))
            self.stray(entries, label, pointer)
            self.walk(value, here, key)

    def _is_member(self, label: str, parent: str) -> bool:
        role = self.members.role(self.members.spelling(label) or label, parent)
        return is_internal_name(label) if role is None else role.name not in ("map", "plain")

    def _key(
        self, holder: dict[str, Any], key: str, member: str, owner: dict[str, Any], pointer: str
    ) -> None:
        if (start := key[:11].lower()).startswith(_KEY_PREFIXES):
            role = ROLES["group" if start == "extgroupid-" else "gpsi"]
            site = Site(holder, key, member, role, owner, key, "key", is_key=True)
            self._one(site, member, f"{pointer}/{escape(key)}")
        else:
            self.stray({key: key}, key, pointer)
