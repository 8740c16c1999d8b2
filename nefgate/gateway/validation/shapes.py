"""The parts that models are made of.

A model checks a document and mends deviations in place, and members that it does not know stay as
they are. One model serves a resource, its merge patch and its JSON Patch, where pydantic would need
a class for each and would build a copy.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from nefgate.gateway.catalogue.sites import escape
from nefgate.gateway.catalogue.vocabulary import fold
from nefgate.gateway.validation.deviations import Deviation

_MAX_FAULTS = 100


@dataclass(slots=True)
class Report:
    lenient: bool
    merging: bool = False
    """Inside a merge patch, and not inside one of its lists."""
    path: list[str | int] = field(default_factory=list)
    faults: list[tuple[str, str]] = field(default_factory=list)
    deviations: set[Deviation] = field(default_factory=set)
    discard: list[tuple[dict[str, Any], str]] = field(default_factory=list)
    """Members that only the network writes. They go once policy has been shown what they name."""

    def fault(self, reason: str, *steps: str | int) -> None:
        if len(self.faults) < _MAX_FAULTS:
            self.faults.append(("".join(f"/{escape(str(step))}" for step in (*self.path, *steps)), reason))

    def tolerates(self, deviation: Deviation) -> bool:
        if self.lenient:
            self.deviations.add(deviation)
        return self.lenient


class Shape:
    empty: Any = None
    """The value, besides null, that careless clients send for an absent member."""

    def check(self, value: Any, report: Report) -> Any:
        """The value to keep. Raises `ValueError`, or reports faults further in."""
        raise NotImplementedError

    def inner(self, step: str) -> Shape | None:
        """The shape one JSON Pointer token further in. None if unknown."""
        raise ValueError("has no members")

    def check_at(self, holder: Any, key: Any, report: Report) -> None:
        report.path.append(key)
        try:
            holder[key] = self.check(holder[key], report)
        except ValueError as error:
            report.fault(str(error))
        report.path.pop()


class Text(Shape):
    empty = ""

    def __init__(self, pattern: str | None = None, wanted: str = "a string") -> None:
        self.pattern = re.compile(pattern, re.ASCII) if pattern else None
        self.wanted = wanted

    def check(self, value: Any, report: Report) -> Any:
        if type(value) is not str or (self.pattern and not self.pattern.fullmatch(value)):
            raise ValueError(f"must be {self.wanted}")
        return value


class Format(Shape):
    """A string that a function checks, and may mend."""

    empty = ""

    def __init__(self, function: Callable[[str, Report], str]) -> None:
        self.function = function

    def check(self, value: Any, report: Report) -> Any:
        if type(value) is not str:
            raise ValueError("must be a string")
        return self.function(value, report)


class Flag(Shape):
    def check(self, value: Any, report: Report) -> Any:
        if type(value) is not bool:
            raise ValueError("must be true or false")
        return value


class Number(Shape):
    def __init__(self, low: int = 0, high: int = 2**63 - 1, *, whole: bool = True) -> None:
        self.low, self.high = low, high
        self.types = (int,) if whole else (int, float)
        bounds = f"of at least {low}" if high == 2**63 - 1 else f"from {low} to {high}"
        self.wanted = f"must be {'a 64-bit integer' if whole else 'a number'} {bounds}"

    def check(self, value: Any, report: Report) -> Any:
        if type(value) not in self.types or not self.low <= value <= self.high:
            raise ValueError(self.wanted)
        return value


class List(Shape):
    def __init__(self, item: Shape, least: int = 1, most: int | None = None) -> None:
        self.item, self.least, self.most = item, least, most
        self.empty = [] if least else None

    def check(self, value: Any, report: Report) -> Any:
        if type(value) is not list:
            raise ValueError("must be a list")
        if len(value) < self.least:
            raise ValueError(f"must have at least {self.least} item{'s' * (self.least > 1)}")
        if self.most and len(value) > self.most:
            raise ValueError(f"must have at most {self.most} items")
        merging, report.merging = report.merging, False
        for index in range(len(value)):
            self.item.check_at(value, index, report)
            if len(report.faults) >= _MAX_FAULTS:
                break
        report.merging = merging
        return value

    def inner(self, step: str) -> Shape | None:
        if not re.fullmatch(r"-|0|[1-9][0-9]*", step):
            raise ValueError("is a list, so its items are named by index")
        return self.item


class Map(Shape):
    def __init__(self, item: Shape, least: int = 1, key_member: str | None = None) -> None:
        self.item, self.least, self.key_member = item, least, key_member

    def check(self, value: Any, report: Report) -> Any:
        if type(value) is not dict or len(value) < self.least:
            raise ValueError("must be an object" + " with at least one entry" * self.least)
        for key, item in value.items():
            if item is not None or not report.merging:
                self.item.check_at(value, key, report)
            if self.key_member and type(item) is dict and item.get(self.key_member, key) != key:
                report.fault("must equal its key in the map", key, self.key_member)
        return value

    def inner(self, step: str) -> Shape | None:
        return self.item


class Reported(Shape):
    """A member that only the network writes. Clients that replace what they have read send it back."""

    def check(self, value: Any, report: Report) -> Any:
        return value

    def inner(self, step: str) -> Shape | None:
        raise ValueError("is written only by the network")


Rule = Callable[[dict[str, Any], Report], None]


class Object(Shape):
    """`rules` relate members to each other. A `partial` object may come in part in a merge patch."""

    def __init__(
        self,
        members: Mapping[str, Shape],
        *rules: Rule,
        required: Sequence[str] = (),
        nullable: Sequence[str] = (),
        partial: bool = False,
    ) -> None:
        self.members, self.rules, self.partial = members, rules, partial
        self.required, self.nullable = required, nullable
        self.spellings = {fold(name): name for name in members}

    def check(self, value: Any, report: Report) -> Any:
        if type(value) is not dict:
            raise ValueError("must be an object")
        members = self.members
        for name, item in list(value.items()):
            shape = members.get(name)
            if shape is None:
                if spelling := self.spellings.get(fold(name)):
                    report.fault(f"must be spelt {spelling}", name)
            elif type(shape) is Reported:
                report.discard.append((value, name))
            elif item or not self._absent(value, name, shape, report):
                shape.check_at(value, name, report)
        if not (report.merging and self.partial):
            for name in self.required:
                if name not in value:
                    report.fault("is required", name)
            for rule in self.rules:
                rule(value, report)
        return value

    def _absent(self, value: dict[str, Any], name: str, shape: Shape, report: Report) -> bool:
        item = value[name]
        if name in self.required:
            return False
        if item is None and (report.merging or name in self.nullable):
            return True
        if (item is None or item == shape.empty) and not report.merging:
            try:
                shape.check(item, report)
            except ValueError:
                if report.tolerates(Deviation.EMPTY_MEMBER):
                    del value[name]
                    return True
        return False

    def inner(self, step: str) -> Shape | None:
        if step not in self.members and (spelling := self.spellings.get(fold(step))):
            raise ValueError(f"has a member that must be spelt {spelling}")
        return self.members.get(step)


class Either(Shape):
    """A member whose type differs between releases. The JSON type of a value says which is meant."""

    def __init__(self, usual: Shape, *, if_object: Shape) -> None:
        self.usual, self.if_object = usual, if_object
        self.empty = usual.empty

    def check(self, value: Any, report: Report) -> Any:
        return (self.if_object if type(value) is dict else self.usual).check(value, report)

    def inner(self, step: str) -> Shape | None:
        return self.if_object.inner(step)


def each(shape: Shape, names: str) -> dict[str, Shape]:
    """Several members of one shape."""
    return dict.fromkeys(names.split(), shape)


def any_of(*names: str) -> Rule:
    def rule(value: dict[str, Any], report: Report) -> None:
        if all(value.get(name) is None for name in names):
            report.fault(f"one of {', '.join(names)} is required", names[0])

    return rule


def at_most_one(*names: str) -> Rule:
    def rule(value: dict[str, Any], report: Report) -> None:
        given = [name for name in names if value.get(name) is not None]
        for name in given[1:]:
            report.fault(f"cannot be given together with {given[0]}", name)

    return rule


def one_of(*names: str) -> Rule:
    some, single = any_of(*names), at_most_one(*names)

    def rule(value: dict[str, Any], report: Report) -> None:
        if len(value.keys() & names) != 1 or None in value.values():
            some(value, report)
            single(value, report)

    return rule
