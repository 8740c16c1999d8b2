"""The members that each mapped API of the `core` backend carries out, from its own declaration."""

import sys

from nefgate.gateway.backends.core.served import MAPPED
from nefgate.gateway.validation.shapes import List, Map, Object
from tests.docs.markdown import prose, table


def _inner(shape):
    while isinstance(shape, List | Map):
        shape = shape.item
    return shape.members if isinstance(shape, Object) else {}


def _names(names):
    return ", ".join(f"`{name}`" for name in names)


def _section(kind):
    summary = prose(sys.modules[kind.__module__].__doc__.partition("\n\n")[0])
    rows = [
        [
            f"`{name}`",
            "yes" * (name in kind.shape.required),
            "yes" * (name in kind.fixed),
            _names(_inner(shape)),
        ]
        for name, shape in kind.shape.members.items()
    ]
    members = table(["Member", "Required", "Fixed", "Its own members"], rows)
    return f"## {kind.api}\n\n{summary} Needs {_names(kind.services)}.\n\n{members}"


def describe():
    return "\n\n".join(_section(kind) for kind in sorted(MAPPED, key=lambda kind: kind.api))
