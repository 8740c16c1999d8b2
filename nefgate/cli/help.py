"""Help that names values in words, where Typer would show Python types such as `<list[str]>`."""

from functools import cache
from typing import Any

from typer.core import TyperArgument, TyperOption

_WORDS = {"str": "TEXT", "int": "NUMBER", "float": "NUMBER", "path": "PATH", "bool": ""}


@cache
def name_values_plainly() -> None:
    """Typer has no setting for this, and makes options such as --help itself, so its classes are changed."""
    typers_own = TyperOption.display_type

    def display_type(parameter: Any, ctx: Any) -> str:
        kind = typers_own(parameter, ctx).strip("<>")
        item = kind.removeprefix("list[").removesuffix("]")
        word = _WORDS.get(item.lower().removesuffix(" range"), item)
        return word if item == kind else f"{word}..."

    for each in (TyperOption, TyperArgument):
        each.display_type = display_type  # type: ignore[method-assign,assignment]
