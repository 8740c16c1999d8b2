"""`nefgate backup` and `nefgate restore`."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from nefgate.cli.audited import note_change
from nefgate.cli.common import DEFAULT_CONFIG, ConfigOption, fail
from nefgate.gateway.limits import counter_file
from nefgate.gateway.state.backup import (
    CCF,
    COUNTERS,
    STATE,
    BackupError,
    Folders,
    restore_backup,
    write_backup,
)

Archive = Annotated[Path, typer.Argument(help="The backup, a ZIP file. It holds keys and subscriber data.")]


def backup(file: Archive, config: ConfigOption = DEFAULT_CONFIG) -> None:
    """Copy the state folder and the embedded CAPIF core into one file. The gateway may be running."""
    folders, sqlite = _folders(config)
    if not sqlite:
        typer.echo("warning: the store is in PostgreSQL and is not included: use pg_dump", err=True)
    if not file.parent.is_dir():
        fail(f"the folder {file.parent} does not exist")
    with _explained():
        names = write_backup(file, folders, sqlite=sqlite)
        if COUNTERS in names:
            _warn_of_damage(folders[STATE].joinpath(*Path(COUNTERS).parts[1:]))
    typer.echo(f"Wrote {file}: {', '.join(names)}")


def restore(file: Archive, config: ConfigOption = DEFAULT_CONFIG) -> None:
    """Unpack a backup into the folders that the configuration names. It never replaces a file."""
    folders, sqlite = _folders(config)
    with _explained():
        paths = restore_backup(file, folders, sqlite=sqlite)
    note_change()
    typer.echo(f"Restored {len(paths)} files. Revocations made after the backup must be made again.")


def _warn_of_damage(counters: Path) -> None:
    try:
        counter_file.verify(counters)
    except counter_file.DamagedCountersError as error:
        typer.echo(f"warning: {error}", err=True)


def _folders(config: Path) -> tuple[Folders, bool]:
    """Only two sections are read, so that a node can be restored before its other files are back."""
    from nefgate.capif.ccf.settings import CcfSettings
    from nefgate.files.yaml import load_yaml
    from nefgate.gateway.settings import Settings
    from nefgate.gateway.state.settings import StateSettings

    document = load_yaml(config)
    if not isinstance(data := document.data, dict):
        fail(document.fault("should be a mapping of `key: value` pairs"))
    if strange := [key for key in data if key not in Settings.model_fields]:
        fail(document.fault("unknown key; is this file the gateway's configuration?", strange[0]))
    folders = {}
    if isinstance(capif := data.get("capif"), dict) and (embedded := capif.get("embedded")) is not None:
        folders[CCF] = document.validate(CcfSettings, "capif", "embedded", data=embedded).directory
        if data.keys() == {"capif"}:  # the file of `nefgate capif core`
            return folders, True
    state = document.validate(StateSettings, "state", data=data.get("state") or {})
    return {**folders, STATE: state.directory}, state.url is None


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except BackupError as error:
        fail(error)
    except sqlite3.Error as error:
        fail(f"a database cannot be copied: {error}")
    except OSError as error:
        fail(f"{error.filename}: {error.strerror}" if error.filename else error.strerror)
