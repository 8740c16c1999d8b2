"""An index of the ids that the 5G core gave us, filled from the resources that exist."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    ids = op.create_table(
        "core_ids",
        sa.Column("resource", sa.Text(), nullable=False),
        sa.Column("url", sa.Text(), nullable=False),
        sa.Column("backend", sa.Text(), nullable=False),
        sa.Column("forgotten", sa.Boolean(), nullable=False),
        sa.Column("checked", sa.Double(), nullable=True),
        sa.PrimaryKeyConstraint("resource", "url"),
    )
    op.create_index("core_ids_by_url", "core_ids", ["backend", "url"], unique=False)
    op.create_index("core_ids_by_check", "core_ids", ["backend", "checked"], unique=False)
    query = sa.text("SELECT id, backend, placed, intent FROM core_resources ORDER BY created DESC")
    rows: list[dict[str, Any]] = []
    held: set[tuple[str, str]] = set()
    for resource, backend, placed, intent in op.get_bind().execute(
        query.columns(placed=sa.JSON, intent=sa.JSON)
    ):
        for piece in (intent | placed).values():
            if piece.get("id") is None:
                continue
            url = f"{piece['root'] or ''}{piece['path']}/{piece['id']}"
            forgotten = (backend, url) in held  # a newer resource got the same id
            held.add((backend, url))
            checked = 0 if forgotten or piece["kind"] == "session" else None
            rows.append(
                {
                    "resource": resource,
                    "url": url,
                    "backend": backend,
                    "forgotten": forgotten,
                    "checked": checked,
                }
            )
    if rows:
        op.bulk_insert(ids, rows)
