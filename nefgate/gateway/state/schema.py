"""Bringing a store's schema to this release's version."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, Engine

from nefgate.common import schemas
from nefgate.common.sqlite import exclusive
from nefgate.gateway.service import StartError

VERSIONS = ("0001", "0002")
"""Oldest first. Listed here so that a start with nothing to migrate need not import Alembic."""
MIGRATION_SECONDS = 600


def migrate(engine: Engine) -> None:
    """All of it or none, and by one process however many start together."""
    with _exclusive(engine) as connection:
        try:
            if not schemas.is_current(connection, VERSIONS):
                schemas.upgrade(connection, "nefgate.gateway.state")
        except schemas.NewerSchemaError as error:
            advice = "Upgrade nefgate, or restore a backup. Nothing was changed."
            raise StartError(f"the state store {error}. {advice}") from None


@contextmanager
def _exclusive(engine: Engine) -> Iterator[Connection]:
    if engine.dialect.name == "postgresql":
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
        return
    with exclusive(Path(str(engine.url.database)).parent), engine.begin() as connection:
        yield connection
