"""What notifications keep in the state store. Times are seconds since the epoch."""

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Double,
    Index,
    Integer,
    LargeBinary,
    Table,
    Text,
    text,
)

from nefgate.gateway.state.store import metadata

_SERIAL = BigInteger().with_variant(Integer, "sqlite")
_DOWN = text("receiver IS NOT NULL")

lanes = Table(
    "notification_lanes",
    metadata,
    Column("subscription", Text, primary_key=True),
    Column("af", Text, nullable=False),
    Column("depth", Integer, nullable=False),
    Column("holder", Text),
    # When it may next be claimed: the end of a backoff, or of its holder's lease.
    Column("due", Double, nullable=False, index=True),
    # Until `socket_until`, only a worker that has this WebSocket open may claim it.
    Column("socket", Text),
    Column("socket_until", Double),
    # The receiver that its last attempt found down. While the lane is parked, `retry_at` is the end of its
    # own backoff, and `due` is later; see `receivers`.
    Column("receiver", Text),
    Column("retry_at", Double),
    Index("ix_notification_lanes_af", "af", "due"),
    Index(
        "ix_notification_lanes_receiver", "receiver", "retry_at", sqlite_where=_DOWN, postgresql_where=_DOWN
    ),
)

depths = Table(
    "notification_depths",
    metadata,
    Column("af", Text, primary_key=True),
    Column("depth", Integer, nullable=False),
)

queued = Table(
    "notification_queue",
    metadata,
    Column("position", _SERIAL, primary_key=True),
    Column("id", Text, nullable=False),
    Column("subscription", Text, nullable=False),
    Column("callback", JSON, nullable=False),
    Column("body", LargeBinary, nullable=False),
    Column("accepted", Double, nullable=False),
    Column("attempts", Integer, nullable=False),
    Column("awaited", Boolean, nullable=False),
    Column("first_accepted", Double),
    Column("failure", Text),
    Index("ix_notification_queue_lane", "subscription", "position"),
    sqlite_autoincrement=True,
)

answers = Table(
    "notification_answers",
    metadata,
    Column("id", Text, primary_key=True),
    Column("outcome", Text, nullable=False),
    Column("body", LargeBinary, nullable=False),
    Column("answered", Double, nullable=False),
)

given_up = Table(
    "notifications_given_up",
    metadata,
    Column("position", _SERIAL, primary_key=True),
    Column("id", Text, nullable=False, index=True),
    Column("af", Text, nullable=False, index=True),
    Column("callback", JSON, nullable=False),
    Column("body", LargeBinary, nullable=False),
    Column("accepted", Double, nullable=False),
    Column("attempts", Integer, nullable=False),
    Column("reason", Text, nullable=False),
    Column("ended", Double, nullable=False, index=True),
    Column("first_accepted", Double),
    Column("failure", Text),
    sqlite_autoincrement=True,
)
