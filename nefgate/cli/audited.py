"""An audit line for each operator's command that changes something.

A command that fails before it has changed anything gets no line, so a mistake leaves every file as it was.
"""

import getpass
import os
import stat
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial, wraps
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


@dataclass
class _Run:
    config: Path
    may_have_changed: bool = False


_current: ContextVar[_Run] = ContextVar("audited command")


def note_change() -> None:
    """From here on the command may have changed something, so it is audited even if it fails."""
    if (run := _current.get(None)) and not run.may_have_changed:
        run.may_have_changed = True
        with suppress(OSError, FileError):  # the command's own line warns of it
            _prepared_file(run.config)  # the change may write lines of its own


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
        outcome, this_run = "failed", _Run(options["config"])
        token = _current.set(this_run)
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
            _current.reset(token)
            is_changing = name in CHANGING or options[_CHANGING_WITH[name]]
            if is_changing and (outcome != "failed" or this_run.may_have_changed):
                _write(name, options, outcome)

    return run


def _write(name: str, options: dict[str, Any], outcome: str) -> None:
    """A log that cannot be written must not stop a revocation, so it only warns."""
    # Not at the top: `serve` must prepare the metrics before anything imports them.
    from nefgate.common.logs import LineWriter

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
        if (file := _prepared_file(config)) is None:
            return
        writer = LineWriter(None if file.name == "-" else file, name="audit", descriptor=2)
    except (OSError, FileError) as error:
        if outcome != "aborted":
            typer.echo(f"warning: this command is not in the audit log: {error}", err=True)
        return
    writer.write(orjson.dumps(line, default=str, option=orjson.OPT_UTC_Z))
    writer.close()


def _prepared_file(config: Path) -> Path | None:
    """The audit file. If root is the first to need it, it is made so that the gateway can write it too."""
    from nefgate.gateway.records.audit import audit_file

    file = audit_file(config)
    if file and file.name != "-" and os.geteuid() == 0 and not os.path.lexists(file):
        folder = file.parent.stat()
        owner = _state_folder_owner(config) or folder
        with suppress(FileExistsError), open(file, "xb", opener=partial(os.open, mode=0o640)) as made:
            os.fchown(made.fileno(), owner.st_uid, owner.st_gid)
            if owner.st_uid == 0 and folder.st_mode & stat.S_IWGRP:  # the gateway writes through its group
                os.fchmod(made.fileno(), 0o660)
    return file


def _state_folder_owner(config: Path) -> os.stat_result | None:
    """The state folder belongs to the gateway's user. None if it is missing, or is root's."""
    from nefgate.files.yaml import load_yaml
    from nefgate.gateway.state.settings import StateSettings

    document = load_yaml(config)
    section = document.data.get("state")
    named = (
        {"directory": section["directory"]} if isinstance(section, dict) and "directory" in section else {}
    )
    with suppress(OSError, FileError):
        found = document.validate(StateSettings, "state", data=named).directory.stat()
        return found if found.st_uid else None
    return None


def _user() -> str:
    try:
        return os.environ.get("SUDO_USER") or getpass.getuser()
    except (KeyError, OSError):  # a container may run under an id that has no name
        return str(os.getuid())
