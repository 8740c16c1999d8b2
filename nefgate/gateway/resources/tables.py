"""The register's table. `model.Resource` explains the columns."""

from sqlalchemy import JSON, Boolean, Column, Double, Index, Integer, LargeBinary, Table, Text, text

from nefgate.gateway.state.store import metadata

# Keys are compared byte by byte, so that everything beneath a resource is one range of the index.
_KEY = Text().with_variant(Text(collation="C"), "postgresql")
_FROZEN = text("frozen_since IS NOT NULL")
_KEYLESS = text("key IS NULL")

resources = Table(
    "resources",
    metadata,
    Column("id", Text, primary_key=True),
    Column("af", Text, nullable=False),
    Column("api", Text, nullable=False),
    Column("state", Text, nullable=False),
    Column("path", Text),
    Column("key", _KEY),
    Column("listed", Boolean, nullable=False),
    Column("counted", Boolean, nullable=False),
    Column("facts", JSON(none_as_null=True)),
    Column("pending", JSON, nullable=False),
    Column("callbacks", JSON, nullable=False),
    Column("moved", JSON, nullable=False),
    Column("created", Double, nullable=False),
    Column("due", Double),
    Column("frozen_since", Double),
    Column("attempts", Integer, nullable=False),
    Column("version", Integer, nullable=False),
    # The body as policy judged it. A patch is applied to it, to see what the resource would become.
    Column("document", LargeBinary),
    Index("resources_by_key", "key", "af", unique=True),
    Index("resources_by_af", "af", "state", "api", "counted"),
    Index("resources_keyless", "state", "due", sqlite_where=_KEYLESS, postgresql_where=_KEYLESS),
    Index("resources_by_due", "due"),
    Index("resources_frozen", "af", sqlite_where=_FROZEN, postgresql_where=_FROZEN),
)
