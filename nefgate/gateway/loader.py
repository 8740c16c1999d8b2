"""Finding a plugin's class from its `type:`."""

import sys
from functools import lru_cache
from importlib import import_module
from importlib.metadata import entry_points
from typing import Any, TypeVar

from nefgate.files.errors import SettingError

Plugin = TypeVar("Plugin")


@lru_cache(maxsize=1)
def _entry_points(search_path: tuple[str, ...]) -> Any:
    """It reads a file of every installed package, so it is done once for each `sys.path`."""
    return entry_points()


def load_plugin(group: str, name: str, base: type[Plugin]) -> type[Plugin]:
    """`name` is an entry point in `group` (such as `nefgate.backends`), or `module:Class`."""
    try:
        if ":" in name:
            module, _, attribute = name.partition(":")
            found = getattr(import_module(module), attribute)
        else:
            known = _entry_points(tuple(sys.path)).select(group=group)
            if name not in known.names:
                choices = ", ".join(sorted(known.names))
                raise SettingError(f"unknown type {name!r}; use one of {choices}, or module:Class", "type")
            found = known[name].load()
    except (ImportError, AttributeError, ValueError) as error:
        raise SettingError(f"cannot load {name!r}: {error}", "type") from None
    if not (isinstance(found, type) and issubclass(found, base)):
        raise SettingError(f"{name!r} is not a subclass of nefgate.plugins.{base.__name__}", "type")
    return found
