"""The member names of one API that the gateway must see, and their roles."""

import re
from collections.abc import Iterable, Mapping
from functools import lru_cache

from nefgate.gateway.catalogue.roles import ROLES, Role

TOP = ""
"""The parent of a document's own members."""

_IP_MEMBERS = {"ipv4Addr": ROLES["ipv4"], "ipv6Addr": ROLES["ipv6"], "ipv6Prefix": ROLES["ipv6"]}
_MAX_ORDINARY = 1024
_INTERNAL_NAME = re.compile(r"[a-z]+(Supi|Imsi|Suci)s?")
_INTERNAL_ENDINGS = ("Supi", "Supis", "Imsi", "Imsis", "Suci", "Sucis")
_IGNORED = re.compile(r"[-_\s\x00-\x1f\u0307]+")
_IGNORED_IN_ASCII = bytes(code for code in range(128) if _IGNORED.match(chr(code)))


def fold(name: str) -> str:
    """One spelling for all the names that some JSON decoder takes for the same member.

    Go folds case by Unicode rules, Java also folds the Turkish i's, and others accept snake_case.
    """
    return _fold_short(name) if len(name) < 64 else _fold(name)


def _fold(name: str) -> str:
    if name.isascii():  # much faster, which counts for the whole text of a long list
        return name.lower().encode().translate(None, _IGNORED_IN_ASCII).decode()
    return _IGNORED.sub("", name.casefold().replace("\u0131", "i"))


_fold_short = lru_cache(maxsize=4096)(_fold)


def is_internal_name(name: str) -> bool:
    """Whether a member that no API lists is called like one for a SUPI, as `targetSupi` is."""
    return name.endswith(_INTERNAL_ENDINGS) and _INTERNAL_NAME.fullmatch(name) is not None


class Vocabulary:
    """Built from `name`, `parent/name` and `/name` (top level only) entries. Lists are no parents."""

    def __init__(
        self, entries: Mapping[str, Role], plain: Iterable[str] = (), ids: Iterable[str] = ()
    ) -> None:
        self.ids = frozenset(ids)
        """The members that may hold the id of a resource."""
        self.roles: dict[str, dict[str | None, Role]] = {name: {} for name in plain}
        """By name, then by parent. None stands for any other parent."""
        for entry, role in entries.items():
            parent, slash, name = entry.rpartition("/")
            self.roles.setdefault(name, {})[parent if slash else None] = role
            if parent:
                self.roles.setdefault(parent, {})
            if role.name == "ip":
                for inner, inner_role in _IP_MEMBERS.items():
                    self.roles.setdefault(inner, {})[name] = inner_role
        self.spellings = {fold(name): name for name in self.roles}
        self.folded = frozenset(map(fold, (*self.roles, *self.ids)))
        """Every name that means something, as `fold` spells it."""
        self.ordinary: set[str] = set()
        """Names lately found to mean nothing to the gateway. Most members of most requests are among them."""

    def note_ordinary(self, name: str) -> None:
        if len(self.ordinary) >= _MAX_ORDINARY:
            self.ordinary.clear()
        if len(name) < 64:
            self.ordinary.add(name)

    def role(self, name: str, parent: str | None = TOP) -> Role | None:
        by_parent = self.roles.get(name)
        return (by_parent.get(parent) or by_parent.get(None)) if by_parent else None

    def spelling(self, name: str) -> str | None:
        """The known member that a backend might take this name for."""
        return name if name in self.roles else self.spellings.get(fold(name))

    def is_internal(self, name: str) -> bool:
        role = self.role(self.spelling(name) or name)
        return is_internal_name(name) if role is None else role.name == "internal"
