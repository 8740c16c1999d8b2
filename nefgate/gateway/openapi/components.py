"""The named schemas of one document."""

import re
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any

Schema = dict[str, Any]

ANY_OBJECT: Schema = {"type": "object", "additionalProperties": True}


@dataclass(slots=True)
class Bodies:
    """What one operation takes and gives."""

    request: Schema | None
    replies: dict[str, Schema | None]
    """By status. None for an answer without a body."""
    query: list[dict[str, Any]] = field(default_factory=list)
    """As OpenAPI's Parameter objects."""


class Components:
    def __init__(self) -> None:
        self.schemas: dict[str, Schema] = {}
        self._names: dict[Hashable, str] = {}

    def refer(self, identity: Hashable, hint: str, build: Callable[[], Schema]) -> Schema:
        """A reference to the schema with this identity. It is built once, and may refer to itself."""
        if identity not in self._names:
            name = self._names[identity] = self._free_name(hint)
            self.schemas[name] = {}
            self.schemas[name] = build()
        return {"$ref": f"#/components/schemas/{self._names[identity]}"}

    def _free_name(self, hint: str) -> str:
        """Generators make a class of each name, and fold its letter case."""
        name = stem = pascal_case(hint)
        taken, number = {each.lower() for each in self.schemas}, 1
        while name.lower() in taken:
            number += 1
            name = f"{stem}{number}"
        return name


def pascal_case(text: str) -> str:
    return "".join(word[0].upper() + word[1:] for word in re.findall(r"[A-Za-z0-9]+", text)) or "Value"


def array(item: Schema) -> Schema:
    return {"type": "array", "items": item}
