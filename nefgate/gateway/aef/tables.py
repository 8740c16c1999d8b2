"""What workers and nodes share about CAPIF."""

from sqlalchemy import JSON, BigInteger, Column, Double, Integer, Table, Text

from nefgate.gateway.state.store import metadata

# One row. Writers lock it first, so revisions become visible in order.
provider = Table(
    "capif_provider",
    metadata,
    Column("id", Integer, primary_key=True, autoincrement=False),
    Column("registration", JSON),
    Column("registration_revision", BigInteger, nullable=False),
    Column("revision", BigInteger, nullable=False),
    Column("confirmed", Double, nullable=False),
    Column("next_poll", Double, nullable=False),
    Column("error", Text),
)

invokers = Table(
    "capif_invokers",
    metadata,
    Column("invoker", Text, primary_key=True),
    Column("revision", BigInteger, nullable=False, index=True),
    Column("standing", JSON, nullable=False),  # an `InvokerAccess`
    Column("forget_at", Double),
)
