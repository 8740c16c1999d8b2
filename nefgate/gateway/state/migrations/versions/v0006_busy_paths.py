"""What keeps the busy paths from reading more as the register and the queue grow."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.create_table(
        "notification_depths",
        sa.Column("af", sa.Text(), primary_key=True),
        sa.Column("depth", sa.Integer(), nullable=False),
    )
    op.execute("INSERT INTO notification_depths SELECT af, sum(depth) FROM notification_lanes GROUP BY af")
    op.add_column("notification_lanes", sa.Column("receiver", sa.Text()))
    op.add_column("notification_lanes", sa.Column("retry_at", sa.Double()))
    op.drop_index("ix_notification_lanes_af", "notification_lanes")
    op.create_index("ix_notification_lanes_af", "notification_lanes", ["af", "due"])
    _index_where(
        "receiver IS NOT NULL", "ix_notification_lanes_receiver", "notification_lanes", "receiver", "retry_at"
    )
    op.drop_index("resources_by_af", "resources")
    op.create_index("resources_by_af", "resources", ["af", "state", "api", "counted"])
    _index_where("key IS NULL", "resources_keyless", "resources", "state", "due")


def _index_where(condition: str, name: str, table: str, *columns: str) -> None:
    where = sa.text(condition)
    op.create_index(name, table, columns, sqlite_where=where, postgresql_where=where)
