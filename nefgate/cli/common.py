"""What the commands share."""

import os
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer

DEFAULT_CONFIG = Path("nefgate.yaml")


def fail(message: object, status: int = 1) -> NoReturn:
    typer.echo(f"error: {message}", err=True)
    raise typer.Exit(status)


def _found(config: Path) -> Path:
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


def is_valid(kind: Any, value: str) -> bool:
    from pydantic import TypeAdapter, ValidationError

    try:
        TypeAdapter(kind).validate_python(value)
    except ValidationError:
        return False
    return True


def moment(seconds: float) -> str:
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%SZ}"
