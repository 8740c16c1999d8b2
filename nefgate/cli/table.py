"""Rows for a terminal, or as JSON."""

import json
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import typer

from nefgate.files.text import printable

JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")]


def show_rows(rows: Sequence[Mapping[str, Any]], as_json: bool, if_empty: str) -> None:
    if as_json:
        typer.echo(json.dumps(rows, indent=2))
    elif not rows:
        typer.echo(if_empty, err=True)
    else:
        lines = [
            [name.upper() for name in rows[0]],
            *([_cell(value) for value in row.values()] for row in rows),
        ]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        for line in lines:
            typer.echo("  ".join(map(str.ljust, line, widths)).rstrip())


def _cell(value: object) -> str:
    if isinstance(value, list | tuple):
        value = ",".join(value) if len(value) <= 3 else f"{value[0]} and {len(value) - 1} more"
    return "-" if value in (None, "") else printable(str(value))
