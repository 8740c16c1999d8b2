"""Idempotency keys, and what an AF may see of its undelivered notifications."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

# How earlier releases worded the failures at an AF's end. Other reasons are the policy's.
FAILURES = (
    "the AF answered %",
    "the AF did not %",
    "the AF's certificate %",
    "the AF's WebSocket %",
    "the WebSocket %",
    "the destination%",
    "the connection failed",
    "cannot connect",
    "%redirect%",
)


def upgrade() -> None:
    op.create_table(
        "idempotency_keys",
        sa.Column("af", sa.Text(), primary_key=True),
        sa.Column("key", sa.Text(), primary_key=True),
        sa.Column("number", sa.BigInteger(), nullable=False),
        sa.Column("fingerprint", sa.Text(), nullable=False),
        sa.Column("request_id", sa.Text(), nullable=False),
        sa.Column("created", sa.Double(), nullable=False, index=True),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("running_until", sa.Double(), nullable=False),
        sa.Column("reply", sa.JSON()),
        sa.Column("body", sa.LargeBinary()),
    )
    op.create_index("ix_idempotency_keys_number", "idempotency_keys", ["af", "number"])
    for table in ("notification_queue", "notifications_given_up"):
        op.add_column(table, sa.Column("first_accepted", sa.Double()))
        op.add_column(table, sa.Column("failure", sa.Text()))
    given_up = sa.table("notifications_given_up", sa.column("reason"), sa.column("failure"))
    at_the_afs_end = sa.or_(*(given_up.c.reason.like(pattern) for pattern in FAILURES))
    op.execute(given_up.update().where(at_the_afs_end).values(failure=given_up.c.reason))
