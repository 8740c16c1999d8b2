"""Telling a SQLite database that was lost or damaged from one that has not been made yet."""

import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from nefgate.common.schemas import require_known

LOCK_SECONDS = 30


def find_damage(path: Path, versions: Sequence[str], made_later: Iterable[Path]) -> str | None:
    """What is wrong, in words that follow the file's name. It blocks, and changes no data.

    `versions` are the schemas that this release knows. `made_later` are files that exist only once the
    database has been in use. Raises `NewerSchemaError`.
    """
    try:
        if _draft_mark(path).exists():
            return None
        if not path.exists():
            if path.is_symlink():
                return "is a link to a file that is missing"
            sign = next(filter(Path.exists, [*made_later, _log(path)]), None)
            return f"is missing, although {sign} shows that it was in use" if sign else None
        # Asked before SQLite opens it, which would delete the log beside an empty file.
        if path.is_file() and path.stat().st_size == 0:
            return "is empty"
        return _read_through(path, versions)
    except OSError as error:
        return f"cannot be read: {error.strerror}"
    except sqlite3.OperationalError as error:
        return f"cannot be read: {error}"
    except sqlite3.Error as error:
        return f"is damaged: {error}"


@contextmanager
def making(path: Path) -> Iterator[None]:
    """Put this round the first migration, so that what a crash in it leaves is not taken for damage."""
    if not path.exists():
        _draft_mark(path).touch(mode=0o600)
    yield
    _draft_mark(path).unlink(missing_ok=True)


def _read_through(path: Path, versions: Sequence[str]) -> str | None:
    # Without a log nobody has it open, and `immutable` keeps SQLite from leaving side files behind.
    if not _log(path).exists():
        with suppress(sqlite3.Error):
            if _examine(path, "immutable=1", versions) is None:
                return None
    # A process that opened it meanwhile can make a sound file look damaged to a reader without locks.
    return _examine(path, "mode=rw", versions)


def _examine(path: Path, mode: str, versions: Sequence[str]) -> str | None:
    with closing(sqlite3.connect(f"{path.absolute().as_uri()}?{mode}", LOCK_SECONDS, uri=True)) as db:
        if (verdict := db.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
            return f"is damaged: {verdict.splitlines()[-1]}"
        versioned = db.execute("SELECT 1 FROM sqlite_master WHERE name = 'alembic_version'").fetchone()
        if not (row := versioned and db.execute("SELECT version_num FROM alembic_version").fetchone()):
            return "holds none of nefgate's data"
    require_known(row[0], versions)
    return None


def _log(path: Path) -> Path:
    return path.with_name(f"{path.name}-wal")


def _draft_mark(path: Path) -> Path:
    return path.with_name(f"{path.name}-unfinished")
