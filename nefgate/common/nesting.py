"""How deeply a JSON document is nested."""

from typing import Any

_CONTAINERS = frozenset({dict, list})


def deeper_than(document: Any, limit: int) -> bool:
    """Whether objects and lists lie within each other to more than `limit` levels."""
    level = [document] if type(document) in _CONTAINERS else []
    for _ in range(limit):
        level = [
            item
            for value in level
            if value
            for item in (value.values() if type(value) is dict else value)
            if type(item) in _CONTAINERS
        ]
    return bool(level)
