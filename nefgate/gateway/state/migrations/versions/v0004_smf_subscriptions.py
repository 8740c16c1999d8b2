"""The subscriptions of SMFs to PFDs and to visitors' influence data."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.create_table(
        "core_smf_subscriptions",
        sa.Column("id", sa.Text(), primary_key=True),
        sa.Column("backend", sa.Text(), nullable=False),
        sa.Column("service", sa.Text(), nullable=False),
        sa.Column("document", sa.JSON(), nullable=False),
        sa.Column("told", sa.JSON(), nullable=False),
    )
