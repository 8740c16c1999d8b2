"""What the commands share."""

import json
import os
from collections.abc import Callable, Iterable
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any, NoReturn, TypeVar

import typer

from nefgate.files.errors import Fault, FileError

T = TypeVar("T")

DEFAULT_CONFIG = Path("nefgate.yaml")


def fail(message: object, status: int = 1) -> NoReturn:
    typer.echo(f"error: {message}", err=True)
    raise typer.Exit(status)


def _found(context: typer.Context, config: Path) -> Path:
    if context.resilient_parsing:  # the shell is completing a word
        return config
    if config == DEFAULT_CONFIG and not os.path.lexists(config):
        fail(f"this folder has no {config}: name the file with -c, or write one with `nefgate init DIR`")
    if os.path.isdir(config):
        fail(f"{config} is a folder: name the file, as in -c {config / DEFAULT_CONFIG}")
    return config


ConfigOption = Annotated[
    Path,
    typer.Option(
        "--config", "-c", envvar="NEFGATE_CONFIG", callback=_found, help="The gateway's configuration file."
    ),
]


def with_any_config(config: Path | None, load: Callable[[Path | None], T]) -> T:
    """For a command that works without a configuration: it takes the one named, or this folder's, or none."""
    if config or not DEFAULT_CONFIG.is_file():
        return load(config)
    try:
        return load(DEFAULT_CONFIG)
    except FileError as error:
        typer.echo(f"warning: going on without {DEFAULT_CONFIG}: {error.faults[0]}", err=True)
        return load(None)


def api_names(incomplete: str) -> list[str]:
    """For shell completion."""
    from nefgate.gateway.catalogue.examples import load_examples

    return [name for name in load_examples() if name.startswith(incomplete)]


def show_json(document: Any) -> None:
    typer.echo(json.dumps(document, indent=2))


def as_data(faults: Iterable[Fault]) -> list[dict[str, Any]]:
    return [{"file": str(fault.path), "line": fault.line, "message": fault.message} for fault in faults]


def is_valid(kind: Any, value: str) -> bool:
    from pydantic import TypeAdapter, ValidationError

    try:
        TypeAdapter(kind).validate_python(value)
    except ValidationError:
        return False
    return True


def moment(seconds: float) -> str:
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%SZ}"
