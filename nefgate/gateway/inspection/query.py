"""What a query names. It is passed on as it came, unless a stage rewrites one of its members."""

import re
from collections.abc import Callable
from typing import Any
from urllib.parse import quote

import orjson

from nefgate.common.problems import Problem
from nefgate.gateway.catalogue.members import Finder
from nefgate.gateway.catalogue.paths import decode
from nefgate.gateway.catalogue.roles import Role
from nefgate.gateway.catalogue.vocabulary import Vocabulary
from nefgate.gateway.inspection.parsing import parse
from nefgate.policies.request import Kind

_MAX_DEPTH = 16
_SUBSCRIPT = re.compile(r"[\[.].*", re.DOTALL)
_FLAGS = {"true": True, "false": False}


class Query:
    """A view of the parameters as a JSON object, so that the body's rules apply to them."""

    def __init__(self, text: str, members: Vocabulary, changed: Callable[[str], None]) -> None:
        self.members = members
        self.changed = changed
        self.finder = Finder(members)
        self.view: dict[str, Any] = {}
        self.spelt: dict[str, str] = {}
        """The parameter's name for each member of the view."""
        self.others: list[str] = []
        self.joined: set[str] = set()
        """The lists that came as one parameter."""
        for piece in filter(None, text.split("&")):
            self._add(piece)
        self.finder.walk(self.view)
        self.finder.faults = [(self._parameter(at), reason) for at, reason in self.finder.faults]
        self.finder.internal = [self._parameter(at) for at in self.finder.internal]
        for named in self.finder.named:
            named.pointer = self._parameter(named.pointer)
            if named.kind in (Kind.CALLBACK, Kind.CONTACT, Kind.AF_SERVICE_ID):
                self.finder.faults.append((named.pointer, "belongs in the body"))
            if named.site:
                named.site.place, named.site.changed = "query", self._write

    def _add(self, piece: str) -> None:
        try:
            name, _, text = (decode(part.replace("+", "%20")) for part in piece.partition("="))
        except ValueError as error:
            raise Problem(400, "INVALID_QUERY", f"The query {error}.") from None
        if not (name + text).isprintable():
            raise Problem(400, "INVALID_QUERY", "Remove the control characters from the query.")
        # `gpsis[0]` and `tgtUe.gpsi` are how some frameworks spell lists and objects.
        parts = filter(None, map(self.members.spelling, re.split(r"[\[\].]", name)))
        member = next(parts, None)
        role = self.members.role(member) if member else None
        if member and name not in (member, _kebab(member)):
            self.finder.faults.append(("/" + _SUBSCRIPT.sub("", name), f"must be spelt {member}"))
            if role and role.name == "internal":
                self.finder.internal.append(f"/{name}")
        elif member and role and role.name not in ("plain", "map", "link"):
            self._store(member, name, self._values(role, name, text), many=role.shape == "[]")
        elif text.lstrip().startswith(("{", "[")):
            self._store(member or name, name, [parse(text.encode(), _MAX_DEPTH, name)], many=False)
        else:
            self.others.append(piece)
            for part in (name, text):
                self.finder.stray({name: part}, name, "")

    def _values(self, role: Role, name: str, text: str) -> list[Any]:
        if role.name in ("ip", "slice"):
            value = parse(text.encode(), _MAX_DEPTH, name)
            if role.shape and type(value) is list:
                self.joined.add(name)
                return value
            return [value]
        if role.name == "any_ue":
            return [_FLAGS.get(text, text)]
        if "," not in text:
            return [text]
        self.joined.add(name)
        return text.split(",")

    def _store(self, member: str, name: str, values: list[Any], *, many: bool) -> None:
        if self.spelt.setdefault(member, name) != name or (not many and (member in self.view or values[1:])):
            self.finder.faults.append((f"/{member}", "is given more than once"))
        elif many:
            self.view.setdefault(member, []).extend(values)
        else:
            self.view[member] = values[0]

    def _parameter(self, pointer: str) -> str:
        member = pointer.split("/")[1]
        return self.spelt.get(member, member)

    def _write(self) -> None:
        pieces = list(self.others)
        for member, value in self.view.items():
            name = self.spelt.get(member, member)
            role = self.members.role(member)
            values = value if type(value) is list and role and (role.shape or name == "supis") else [value]
            if name in self.joined and all(type(item) is str for item in values):
                texts = [quote(",".join(values), safe="@:,")]
            else:
                texts = [_encode(values)] if name in self.joined else list(map(_encode, values))
            pieces += [f"{_encode(name)}={text}" for text in texts]
        self.changed("&".join(pieces))


def _kebab(member: str) -> str:
    return re.sub(r"[A-Z]", r"-\g<0>", member).lower()


def _encode(value: Any) -> str:
    return quote(value if type(value) is str else orjson.dumps(value), safe="@:")
