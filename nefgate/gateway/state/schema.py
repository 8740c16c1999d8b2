"""Bringing a store's schema to this release's version."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, Engine, inspect

from nefgate.common import schemas
from nefgate.common.sqlite import exclusive
from nefgate.common.sqlite_damage import find_damage, making
from nefgate.gateway.service import StartError
from nefgate.gateway.state.settings import LIMITS_FOLDER

log = logging.getLogger(__name__)

VERSIONS = ("0001", "0002", "0003", "0004", "0005", "0006")
"""Oldest first. Listed here so that a start with nothing to migrate need not import Alembic."""
MIGRATION_SECONDS = 600
_UPGRADE = "Upgrade nefgate, or restore a backup. Nothing was changed."


def find_problem(path: Path) -> str | None:
    """Why a SQLite store must not be opened and what to do, in words that follow its name."""
    try:
        damage = find_damage(path, VERSIONS, [path.with_name(LIMITS_FOLDER)])
    except schemas.NewerSchemaError as error:
        return f"{error}. {_UPGRADE}"
    advice = "Restore a backup, or move the folder aside to start again with new keys and no resources"
    return damage and f"{damage}. {advice}"


def migrate(engine: Engine, directory: Path) -> None:
    """All of it or none, and by one process however many start together."""
    postgresql = engine.dialect.name == "postgresql"
    with (_lock_postgresql if postgresql else _lock_sqlite)(engine) as connection:
        try:
            if schemas.is_current(connection, VERSIONS):
                return
        except schemas.NewerSchemaError as error:
            raise StartError(f"the state store {error}. {_UPGRADE}") from None
        is_new = not inspect(connection).has_table("alembic_version")
        if is_new and postgresql:
            _check_search_path(connection)
        schemas.upgrade(connection, "nefgate.gateway.state")
    if not is_new:
        log.info("the state store was migrated to schema %s", VERSIONS[-1])
    elif (directory / LIMITS_FOLDER).exists():
        log.warning(
            "the database at state.url was empty, although this node has run before: "
            "it starts with new keys and no resources"
        )
    else:
        log.info("made a new state store, with new keys")


def _check_search_path(connection: Connection) -> None:
    if connection.exec_driver_sql("SELECT current_schema()").scalar() is None:
        raise StartError("no schema in the search_path of state.url exists, or may be used: create it first")
    # Release 0.1 ignored `options`, so its tables are in `public` whatever the URL said.
    readable = "SELECT has_table_privilege(to_regclass('public.alembic_version'), 'SELECT')"
    if (
        inspect(connection).has_table("shared_values", "public")
        and connection.exec_driver_sql(readable).scalar()
        and connection.exec_driver_sql("SELECT version_num FROM public.alembic_version").scalar() == "0001"
    ):
        raise StartError(
            "the state store is in the schema `public`, which the search_path of state.url leaves out. "
            "Take search_path out of the URL, or move each table with ALTER TABLE ... SET SCHEMA"
        )


@contextmanager
def _lock_postgresql(engine: Engine) -> Iterator[Connection]:
    with engine.connect() as connection:
        driver: Any = connection.connection.driver_connection
        usual, driver.patience = driver.patience, MIGRATION_SECONDS + 1
        try:
            with connection.begin():
                connection.exec_driver_sql(f"SET LOCAL statement_timeout = '{MIGRATION_SECONDS}s'")
                connection.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = '1min'")
                connection.exec_driver_sql("SELECT pg_advisory_xact_lock(29522)")
                yield connection
        finally:
            driver.patience = usual


@contextmanager
def _lock_sqlite(engine: Engine) -> Iterator[Connection]:
    path = Path(str(engine.url.database))
    with exclusive(path.parent):
        if problem := find_problem(path):
            raise StartError(f"the state store {path} {problem}")
        with making(path), engine.begin() as connection:
            yield connection
