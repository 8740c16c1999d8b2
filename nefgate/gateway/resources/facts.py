"""What policy judged about a resource, in the form that the register keeps."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Self

from nefgate.gateway.catalogue.members import find
from nefgate.gateway.catalogue.model import Operation
from nefgate.gateway.inspection.narrowing import gaps
from nefgate.policies.request import Kind, Named
from nefgate.policies.subject import TARGETS

_EXPIRY_MEMBERS = ("monitorExpireTime", "expiry", "expires", "expTime", "validityTime", "duration")
_KINDS = {kind.value: kind for kind in Kind}  # calling the enum takes ten times as long


@dataclass(slots=True)
class Facts:
    method: str
    """That of the request which creates such a resource."""
    named: list[Named]
    expected: frozenset[Kind]
    """As in `Content`: the kinds whose absence means "any"."""
    subscribers: dict[str, str] = field(default_factory=dict)
    """The SUPI or internal group id that each name or address stood for when it was judged."""
    former: list[Named] = field(default_factory=list, compare=False)
    """UEs that updates took out. A notification that was queued before `changed` may be about them."""
    changed: float = field(default=0, compare=False)
    consent_revoked: float = field(default=0, compare=False)
    """When a user last revoked their consent. No report that was queued by then is delivered."""

    @classmethod
    def of(cls, operation: Operation, named: Iterable[Named], subscribers: Mapping[str, str]) -> Self:
        """`operation` takes the whole resource, as a create does."""
        kept = [Named(each.kind, each.value, each.pointer) for each in named if each.kind is not Kind.LINK]
        return cls(operation.method, kept, operation.expected, dict(subscribers))

    @classmethod
    def of_document(cls, operation: Operation, document: dict[str, Any]) -> Self:
        """What a request to create this document would name."""
        named = find(operation.api, document)
        return cls.of(operation, named + gaps(operation, document, named), {})

    def targets(self) -> list[Named]:
        return [each for each in self.named if each.kind in TARGETS and each.value is not None]

    def values(self) -> set[tuple[Kind, str]]:
        """What it names, wherever it stands. Without callbacks, for which a backend holds our URLs."""
        return {(each.kind, str(each.value)) for each in self.named if each.kind is not Kind.CALLBACK}

    def to_json(self) -> dict[str, Any]:
        stored: dict[str, Any] = {
            "method": self.method,
            "named": _rows(self.named),
            "expected": sorted(self.expected),
            "subscribers": self.subscribers,
        }
        if self.consent_revoked:
            stored["consent_revoked"] = self.consent_revoked
        return stored | {"former": _rows(self.former), "changed": self.changed} if self.former else stored

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        return cls(
            stored["method"],
            _named(stored["named"]),
            frozenset(map(_KINDS.__getitem__, stored["expected"])),
            stored["subscribers"],
            _named(stored["former"]) if "former" in stored else [],
            stored.get("changed", 0),
            stored.get("consent_revoked", 0),
        )


def of_subscribers(subscribers: Mapping[str, str], names: Collection[str]) -> dict[str, str]:
    """The entries of the subscribers that have these names. A GPSI that only a BSF gave is among them."""
    holders = {held for name, held in subscribers.items() if name in names}
    return {name: held for name, held in subscribers.items() if held in holders}


def expiry_of(document: Any) -> float | None:
    """When the resource says that it ends. The backend is asked then, and has the last word."""
    for member in _EXPIRY_MEMBERS if isinstance(document, dict) else ():
        if isinstance(text := document.get(member), str):
            try:
                return datetime.fromisoformat(text).timestamp()
            except (ValueError, OverflowError):
                continue
    return None


def _rows(named: Iterable[Named]) -> list[list[Any]]:
    return [[each.kind, each.value, each.pointer] for each in named]


def _named(rows: Iterable[list[Any]]) -> list[Named]:
    return [Named(_KINDS[kind], value, pointer) for kind, value, pointer in rows]
