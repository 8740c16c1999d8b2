"""Handles for rewriting a member where it was found."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from nefgate.gateway.catalogue.roles import ROLES, Role

# TS 29.122 keeps the two forms of a GPSI in members of their own, with parallel names.
_PARALLEL_NAMES = (("msisdn", "externalId"), ("Msisdn", "ExternalId"))
# By role: the prefix of the other form, and its role.
_OTHER_FORM = {"external_id": ("msisdn-", "msisdn"), "msisdn": ("extid-", "external_id")}


def sibling(member: str) -> str | None:
    """`externalId` for `msisdn`, `addedMsisdns` for `addedExternalIds`, and so on."""
    for one, other in _PARALLEL_NAMES:
        if one in member:
            return member.replace(one, other)
        if other in member:
            return member.replace(other, one)
    return None


def escape(name: str) -> str:
    """A member name as a JSON Pointer token."""
    return name.replace("~", "~0").replace("/", "~1")


def tokens(pointer: str) -> list[str]:
    if "~" not in pointer:
        return pointer.split("/")[1:]
    return [token.replace("~1", "/").replace("~0", "~") for token in pointer.split("/")[1:]]


@dataclass(slots=True, eq=False)
class Site:
    """Stays valid when other sites of the same list or map are replaced or removed."""

    holder: Any
    """The object or list in which the value is `holder[key]`."""
    key: Any
    member: str
    role: Role
    owner: dict[str, Any]
    """The object that has the member. It is the holder too, unless the member is a list or a map."""
    raw: Any
    """The value as it is spelt there."""
    place: str = "body"
    """body, key (the value is a key of the map `holder`), query or path."""
    is_key: bool = False
    is_stray: bool = False
    """The member is not known to hold a UE, and may be a mere label. No internal id goes beside it."""
    changed: Callable[[], None] | None = None
    """Writes a change through, where the holder is only a view of a query, a path or a JSON Patch."""

    @property
    def many(self) -> bool:
        return self.holder is not self.owner

    def replace(self, value: Any) -> None:
        """Put a value in policy's form here, or in the sibling member that can hold that form."""
        if self.role.name in _OTHER_FORM and value.startswith(_OTHER_FORM[self.role.name][0]):
            self._move(value)
            return
        spelt = self.role.spell(value, self.raw)
        if not self._present():
            return
        if self.is_key:
            self.holder[spelt] = self.holder.pop(self.key)
            self.key = spelt
        else:
            self.holder[self.key] = spelt
        self.raw = spelt
        self._write_through()

    def remove(self) -> None:
        if not self._present():
            return
        del self.holder[self.key]
        # 3GPP's lists and maps may be absent, but not empty.
        if self.many and not self.holder:
            self.owner.pop(self.member, None)
        self._write_through()

    def add_beside(self, name: str, value: Any) -> None:
        self.owner[name] = value
        self._write_through()

    def _move(self, value: str) -> None:
        prefix, role = _OTHER_FORM[self.role.name]
        many, changed, self.changed = self.many, self.changed, None
        self.remove()
        self.member = sibling(self.member) or self.member
        self.role, self.raw = replace(ROLES[role], shape=self.role.shape), value.removeprefix(prefix)
        if many:
            self.holder = self.owner[self.member] = self.owner.get(self.member) or []
            self.key = len(self.holder)
            self.holder.append(self.raw)
        else:
            self.key = self.member
            self.owner[self.member] = self.raw
        self.changed = changed
        self._write_through()

    def _present(self) -> bool:
        """Find the value again, as an earlier change may have moved it."""
        holder = self.holder
        if type(holder) is dict:
            if self.key not in holder and self.many and not self.is_key:
                self.key = next((key for key, value in holder.items() if value is self.raw), self.key)
            return self.key in holder
        if self.key >= len(holder) or holder[self.key] is not self.raw:
            if self.raw not in holder:
                return False
            self.key = holder.index(self.raw)
        return True

    def _write_through(self) -> None:
        if self.changed:
            self.changed()
