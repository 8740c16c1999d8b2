"""The keys in the state store. Times are seconds since the epoch."""

from enum import StrEnum

from sqlalchemy import JSON, BigInteger, Column, Double, Index, LargeBinary, Table, Text

from nefgate.gateway.state.store import metadata


class State(StrEnum):
    RUNNING = "running"
    ANSWERED = "answered"
    UNKNOWN = "unknown"
    """The backend was called, and nobody can tell whether it acted."""
    NOT_KEPT = "not_kept"
    """The answer was over `max_reply_bytes`."""


keys = Table(
    "idempotency_keys",
    metadata,
    Column("af", Text, primary_key=True),
    Column("key", Text, primary_key=True),
    # Counts up for each AF, so that the span of its numbers bounds how many keys it has.
    Column("number", BigInteger, nullable=False),
    Column("fingerprint", Text, nullable=False),
    Column("request_id", Text, nullable=False),
    Column("created", Double, nullable=False, index=True),
    Column("state", Text, nullable=False),
    # Its worker renews this while the request runs. Once it has passed, the outcome is unknown.
    Column("running_until", Double, nullable=False),
    Column("reply", JSON),
    Column("body", LargeBinary),
    Index("ix_idempotency_keys_number", "af", "number"),
)
