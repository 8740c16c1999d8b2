"""The `nefgate` command."""

import sys
from importlib import import_module
from importlib.metadata import version
from typing import Annotated

import typer

from nefgate.cli.audited import audit_commands
from nefgate.cli.help import name_values_plainly
from nefgate.common.problems import Problem
from nefgate.files.errors import FileError, SettingError
from nefgate.gateway.service import StartError

# Only the command that was asked for is imported, so that a worker starts quickly.
COMMANDS = {
    "demo": "demo:demo",
    "init": "init:init",
    "check": "serve:check",
    "doctor": "doctor:doctor",
    "serve": "serve:serve",
    "backup": "backup:backup",
    "restore": "backup:restore",
    "apis": "apis:apis",
    "policy": "policy:app",
    "capif": "capif:app",
    "af": "af:app",
    "notifications": "notifications:app",
    "resources": "resources:app",
    "audit": "audit:app",
    "specs": "specs:app",
    "sandbox": "sandbox:app",
}


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"nefgate {version('nefgate')}")
        raise typer.Exit


def _root(
    show: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """A security gateway for the 5G NEF northbound APIs. Start with `nefgate demo`."""


def build_app(only: str | None = None) -> typer.Typer:
    name_values_plainly()
    # Typer's own tracebacks print local variables, which may hold secrets.
    app = typer.Typer(
        callback=_root,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for name in [only] if only in COMMANDS else COMMANDS:
        module, _, attribute = COMMANDS[name].partition(":")
        command = getattr(import_module(f"nefgate.cli.{module}"), attribute)
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name, no_args_is_help=True)
        else:
            app.command(name)(command)
    audit_commands(app)
    return app


def main() -> None:
    try:
        build_app(sys.argv[1] if len(sys.argv) > 1 else None)(prog_name="nefgate")
    except FileError as error:
        sys.exit("\n".join(f"error: {fault}" for fault in error.faults))
    except (StartError, SettingError, Problem) as error:
        sys.exit(f"error: {getattr(error, 'reason', '') or error}")
