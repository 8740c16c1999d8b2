"""Bringing a database's schema up to date with Alembic. The caller holds the lock and the transaction."""

from collections.abc import Sequence

from sqlalchemy import Connection, inspect


class NewerSchemaError(Exception):
    """The text goes after the database's name."""


def is_current(connection: Connection, versions: Sequence[str]) -> bool:
    """`versions` are those that this release knows, oldest first."""
    version = None
    if inspect(connection).has_table("alembic_version"):
        version = connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar()
    if version:
        require_known(version, versions)
    return version == versions[-1]


def require_known(version: str, versions: Sequence[str]) -> None:
    if version not in versions:
        raise NewerSchemaError(
            f"was written by a newer nefgate (schema {version}; this one knows up to {versions[-1]})"
        )


def upgrade(connection: Connection, package: str) -> None:
    """Run the scripts in the `migrations` folder of `package`."""
    # Imported here, so that a start with nothing to migrate does not pay for it.
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", f"{package}:migrations")
    command.upgrade(config, "head")
