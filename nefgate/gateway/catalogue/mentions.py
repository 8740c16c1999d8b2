"""The subscribers that a reply or a notification mentions."""

from functools import cache
from typing import Any

from nefgate.gateway.catalogue.identifiers import INTERNAL
from nefgate.gateway.catalogue.members import find
from nefgate.gateway.catalogue.model import Api
from nefgate.gateway.catalogue.sites import tokens
from nefgate.gateway.catalogue.skimming import Contents, Skimmer
from nefgate.gateway.catalogue.strays import may_hold_ues
from nefgate.gateway.catalogue.vocabulary import fold
from nefgate.policies.request import Kind

Path = tuple[str, ...]
Mention = tuple[Path, str]
"""A place in a document, and the name, address or SUPI that stands there."""

_OF_A_UE = (Kind.UE, Kind.ADDRESS)
_SUPI_STARTS = ("imsi", "nai-", "gci-", "gli-")
_SUPI_MEMBER_ENDINGS = ("supi", "imsi")


def find_mentions(api: Api, document: Any) -> list[Mention]:
    if type(document) is dict:
        document = _members_that_matter(_ue_members(api), document)
    found = [
        (tuple(tokens(named.pointer)), named.value)
        for named in find(api, document)
        if named.kind in _OF_A_UE and named.value
    ]
    if isinstance(document, dict | list):
        _add_supis(found, document, (), Skimmer(_may_hold_supi))
    return found


class _UeMembers:
    """The members of an API that may hold a UE."""

    def __init__(self, api: Api) -> None:
        self.names = frozenset(
            name
            for name, by_parent in api.members.roles.items()
            if any(role.kind in _OF_A_UE or role.name == "internal" for role in by_parent.values())
        )
        self._folded = frozenset(map(fold, self.names))

    def may_be_in(self, contents: Contents) -> bool:
        """False if a walk would find no mention."""
        if contents.may_have_member(self._folded) or _may_hold_supi(contents):
            return True
        return any(map(may_hold_ues, contents.forms))


_ue_members = cache(_UeMembers)


def _members_that_matter(known: _UeMembers, document: dict[str, Any]) -> dict[str, Any]:
    """Most objects name their UE at the top. One scan of the rest then spares both walks through it."""
    for_ues, rest = {}, {}
    for name, value in document.items():
        if name in known.names:
            for_ues[name] = value
        else:
            rest[name] = value
    return for_ues if Skimmer(known.may_be_in).passes(rest) else document


def _add_supis(
    found: list[Mention], holder: dict[str, Any] | list[Any], path: Path, skimmer: Skimmer
) -> None:
    """A SUPI counts under any member name, and its digits alone under a name such as `ueImsi`."""
    for key, value in holder.items() if isinstance(holder, dict) else skimmer.others(holder):
        kind = type(value)
        if kind is dict or kind is list:
            _add_supis(found, value, (*path, str(key)), skimmer)
        elif kind is str and value[:4].lower() in _SUPI_STARTS:
            if len(value) < 1024 and INTERNAL.fullmatch(value):
                found.append(((*path, str(key)), value))
        elif type(key) is str and key[-4:].lower() in _SUPI_MEMBER_ENDINGS and str(value).isdecimal():
            digits = str(value).zfill(15) if kind is int else value
            found.append(((*path, key), f"imsi-{digits}"))


def _may_hold_supi(contents: Contents) -> bool:
    text = contents.text.lower()
    return "supi" in text or any(start in text for start in _SUPI_STARTS)
