"""Rows for a terminal, or as JSON."""

import json
from collections.abc import Mapping, Sequence
from textwrap import indent
from typing import Annotated, Any, Self

import typer

from nefgate.files.text import printable

JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON instead of text.")]


_MEASURED_ROWS = 1000


def show_rows(rows: Sequence[Mapping[str, Any]], as_json: bool, if_empty: str) -> None:
    with RowPrinter(as_json, if_empty) as printer:
        for row in rows:
            printer.add(row)


class RowPrinter:
    """Prints any number of rows in bounded memory. The first thousand set the widths of the columns."""

    def __init__(self, as_json: bool, if_empty: str) -> None:
        self._as_json = as_json
        self._if_empty = if_empty
        self._count = 0
        self._lines: list[list[str]] = []
        self._widths: list[int] = []

    def __enter__(self) -> Self:
        return self

    def add(self, row: Mapping[str, Any]) -> None:
        if self._as_json:
            typer.echo((",\n" if self._count else "[\n") + indent(json.dumps(row, indent=2), "  "), nl=False)
        else:
            if not self._count:
                self._lines.append([name.upper() for name in row])
            self._lines.append([_cell(value) for value in row.values()])
            if len(self._lines) > _MEASURED_ROWS:
                self._flush()
        self._count += 1

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        self._flush()
        if error:
            return  # JSON that is left open cannot be taken for the whole answer
        if self._as_json:
            typer.echo("\n]" if self._count else "[]")
        elif not self._count:
            typer.echo(self._if_empty, err=True)

    def _flush(self) -> None:
        self._widths = self._widths or [max(map(len, column)) for column in zip(*self._lines, strict=True)]
        for line in self._lines:
            typer.echo("  ".join(map(str.ljust, line, self._widths)).rstrip())
        self._lines.clear()


def _cell(value: object) -> str:
    if isinstance(value, list | tuple):
        value = ",".join(value) if len(value) <= 3 else f"{value[0]} and {len(value) - 1} more"
    return "-" if value in (None, "") else printable(str(value))
