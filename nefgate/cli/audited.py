"""An audit line for each operator's command that changes something."""

import getpass
import os
from collections.abc import Callable
from datetime import UTC, datetime
from functools import wraps
from pathlib import Path
from typing import Any

import orjson
import typer

from nefgate.files.errors import FileError

CHANGING = frozenset(
    {
        "restore",
        "resources end",
        "notifications retry",
        "notifications drop",
        "capif register",
        "capif withdraw",
        "capif certificate",
        "capif credentials issue",
        "capif credentials remove",
        "capif invokers revoke",
        "capif invokers restore",
    }
)
_CHANGING_WITH = {"resources list": "adopt"}


def audit_commands(app: typer.Typer, path: tuple[str, ...] = ()) -> None:
    for command in app.registered_commands:
        if command.callback and not hasattr(command.callback, "__wrapped__"):
            name = " ".join([*path, command.name or command.callback.__name__.replace("_", "-")])
            if name in CHANGING or name in _CHANGING_WITH:
                command.callback = _audited(name, command.callback)
    for group in app.registered_groups:
        if group.typer_instance:
            names = [name for name in (group.name, group.typer_instance.info.name) if isinstance(name, str)]
            audit_commands(group.typer_instance, (*path, *names[:1]))


def _audited(name: str, command: Callable[..., None]) -> Callable[..., None]:
    @wraps(command)
    def run(**options: Any) -> None:
        outcome = "failed"  # it may still have done a part
        try:
            command(**options)
            outcome = "done"
        except typer.Abort:
            outcome = "aborted"
            raise
        except typer.Exit as ending:
            outcome = "failed" if ending.exit_code else "done"
            raise
        finally:
            if name in CHANGING or options[_CHANGING_WITH[name]]:
                _write(name, options, outcome)

    return run


def _write(name: str, options: dict[str, Any], outcome: str) -> None:
    """A log that cannot be written must not stop a revocation, so it only warns."""
    # Not at the top: `serve` must prepare the metrics before anything imports them.
    from nefgate.common.logs import LineWriter
    from nefgate.gateway.records.audit import audit_file

    config: Path = options.pop("config")
    # The lines of the resources that were ended hold the hashes of their UEs.
    given = {key: "(a UE)" if key == "ue" else value for key, value in options.items() if value}
    line = {
        "time": datetime.now(UTC),
        "type": "command",
        "command": name,
        "user": _user(),
        "af": options.get("af"),
        "options": given,
        "outcome": outcome,
    }
    try:
        if (file := audit_file(config)) is None:
            return
        writer = LineWriter(None if file.name == "-" else file, name="audit", descriptor=2)
    except (OSError, FileError) as error:
        if outcome == "done":
            typer.echo(f"warning: this command is not in the audit log: {error}", err=True)
        return
    writer.write(orjson.dumps(line, default=str, option=orjson.OPT_UTC_Z))
    writer.close()


def _user() -> str:
    try:
        return os.environ.get("SUDO_USER") or getpass.getuser()
    except (KeyError, OSError):  # a container may run under an id that has no name
        return str(os.getuid())
