"""Everything that a JSON document says, without its structure."""

from collections.abc import Iterator
from typing import Any


def scalars(document: Any) -> Iterator[Any]:
    """Each member name, and each value that is neither an object nor an array."""
    values = [document]
    for value in values:
        if isinstance(value, dict):
            values += [*value, *value.values()]
        elif isinstance(value, list):
            values += value
        else:
            yield value
