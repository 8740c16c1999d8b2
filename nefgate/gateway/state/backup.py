"""Copying a node's folders into one ZIP file while it runs, and back into empty ones."""

import fcntl
import os
import re
import shutil
import zipfile
import zlib
from collections.abc import Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from tempfile import TemporaryDirectory

from nefgate.common.sqlite import connect

STATE, CCF = "state", "capif-core"
STORE = f"{STATE}/nefgate.db"
COUNTERS = f"{STATE}/limits/counters"
CCF_DATABASE = f"{CCF}/core.db"
_CCF_KEY = re.compile(rf"{CCF}/[\w-]+\.(crt|key)")

Folders = Mapping[str, Path]
"""Where `STATE` and `CCF` are on this node. Either may be missing."""


class BackupError(Exception):
    """The text is for the operator."""


def write_backup(archive: Path, folders: Folders, *, sqlite: bool) -> list[str]:
    """The names of what was copied. `sqlite` is false when the store is PostgreSQL."""
    databases = [STORE] if sqlite and STATE in folders else []
    databases += [CCF_DATABASE] if CCF in folders else []
    for name in databases:
        if not _place(name, folders).is_file():
            raise BackupError(f"{_place(name, folders)} does not exist: nefgate has not run with this file")
        if _place(name, folders).stat().st_size == 0:
            raise BackupError(f"{_place(name, folders)} is empty: keep the last backup, and restore it")
    if archive.exists():
        raise BackupError(f"{archive} exists: choose another name")
    names = [COUNTERS] if STATE in folders and _place(COUNTERS, folders).is_file() else []
    if CCF in folders:
        names += filter(_CCF_KEY.fullmatch, sorted(f"{CCF}/{path.name}" for path in folders[CCF].iterdir()))
    if not databases + names:
        raise BackupError("this node holds nothing to back up")

    with TemporaryDirectory(dir=archive.parent, prefix=".backup-") as scratch:
        draft = Path(scratch, "draft.zip")
        draft.touch(mode=0o600)
        copies = _snapshot({name: _place(name, folders) for name in databases}, Path(scratch))
        with zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED) as output:
            for name, copy in copies.items():
                output.write(copy, name)
            for name in names:
                with _place(name, folders).open("rb") as file:
                    fcntl.flock(file, fcntl.LOCK_SH)  # workers lock the counters to write them
                    content = file.read()
                output.writestr(name, content)
        _settle(draft, archive)
    return databases + names


def restore_backup(archive: Path, folders: Folders, *, sqlite: bool) -> list[Path]:
    """The files that were written. Nothing is replaced, and nothing is in place until all was read."""
    try:
        with zipfile.ZipFile(archive) as source, ExitStack() as stack:
            targets = {name: _target(name, folders, sqlite) for name in source.namelist()}
            if not targets:
                raise BackupError(f"{archive} is empty")
            drafts = {}
            for name, target in targets.items():
                folders[name.partition("/")[0]].mkdir(mode=0o700, parents=True, exist_ok=True)
                target.parent.mkdir(mode=0o700, exist_ok=True)
                scratch = stack.enter_context(TemporaryDirectory(dir=target.parent, prefix=".restore-"))
                draft = drafts[target] = Path(scratch, "draft")
                draft.touch(mode=0o644 if name == f"{CCF}/ca.crt" else 0o600)
                with source.open(name) as member, draft.open("wb") as file:
                    shutil.copyfileobj(member, file)
            for target, draft in drafts.items():
                _settle(draft, target)
    except (zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise BackupError(f"{archive} is damaged, or no backup: {error}") from None
    return list(drafts)


def _place(name: str, folders: Folders) -> Path:
    folder, _, rest = name.partition("/")
    return folders[folder] / rest


def _target(name: str, folders: Folders, sqlite: bool) -> Path:
    if name not in (STORE, COUNTERS, CCF_DATABASE) and not _CCF_KEY.fullmatch(name):
        raise BackupError(f"this is no backup by this release of nefgate: it holds {name!r}")
    if name.startswith(CCF) and CCF not in folders:
        raise BackupError("the backup holds an embedded core, and there is no `capif.embedded`")
    if name.startswith(STATE) and STATE not in folders:
        raise BackupError("the backup holds a gateway's state, and this file is for a CAPIF core alone")
    if name == STORE and not sqlite:
        raise BackupError("the backup holds a SQLite store, and `state.url` names PostgreSQL")
    target = _place(name, folders)
    # SQLite would apply a log that was left behind to the restored file.
    for path in (target, Path(f"{target}-wal")):
        if os.path.lexists(path):
            raise BackupError(f"{path} exists: stop nefgate and move its folder aside. Nothing was changed")
    return target


def _snapshot(databases: Mapping[str, Path], scratch: Path) -> dict[str, Path]:
    """Both are read as of one moment, since the CAPIF registration has a half in each."""
    copies = {name: scratch / path.name for name, path in databases.items()}
    with ExitStack() as stack:
        sources = {
            name: stack.enter_context(closing(connect(path, timeout=30))) for name, path in databases.items()
        }
        for source in sources.values():
            source.execute("BEGIN")
            source.execute("SELECT count(*) FROM sqlite_master").fetchone()
        for name, source in sources.items():
            with closing(connect(copies[name], timeout=30)) as copy:
                source.backup(copy)
                if copy.execute("PRAGMA quick_check(1)").fetchone()[0] != "ok":
                    raise BackupError(f"{databases[name]} is damaged: keep the last backup, and restore it")
    return copies


def _settle(draft: Path, target: Path) -> None:
    """Give a finished file its name, so that a power cut leaves all of it or none."""
    _sync(draft)
    draft.rename(target)
    _sync(target.parent)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
