"""One register of resources, in place of `owned_resources` and `notification_subscriptions`.

Neither table held what a resource names. Each entry is therefore due at once, and the running
gateway reads its facts from the backend.
"""

import secrets
import time
from collections.abc import Iterator
from hashlib import sha256
from typing import Any
from urllib.parse import quote, unquote_to_bytes

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

WEEK = 7 * 86400
LISTED = 1  # a flag of a sealed callback
FLAGS = 7  # the position of the flags in one


def upgrade() -> None:
    frozen = sa.text("frozen_since IS NOT NULL")
    table = op.create_table(
        "resources",
        sa.Column("id", sa.Text(), primary_key=True),
        sa.Column("af", sa.Text(), nullable=False),
        sa.Column("api", sa.Text(), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("path", sa.Text()),
        sa.Column("key", sa.Text().with_variant(sa.Text(collation="C"), "postgresql")),
        sa.Column("listed", sa.Boolean(), nullable=False),
        sa.Column("counted", sa.Boolean(), nullable=False),
        sa.Column("facts", sa.JSON(none_as_null=True)),
        sa.Column("pending", sa.JSON(), nullable=False),
        sa.Column("callbacks", sa.JSON(), nullable=False),
        sa.Column("moved", sa.JSON(), nullable=False),
        sa.Column("created", sa.Double(), nullable=False),
        sa.Column("due", sa.Double()),
        sa.Column("frozen_since", sa.Double()),
        sa.Column("attempts", sa.Integer(), nullable=False),
        sa.Column("version", sa.Integer(), nullable=False),
        sa.Column("document", sa.LargeBinary()),
    )
    rows = _entries(op.get_bind())
    for start in range(0, len(rows), 1000):
        op.bulk_insert(table, rows[start : start + 1000])
    op.create_index("resources_by_key", "resources", ["key", "af"], unique=True)
    op.create_index("resources_by_af", "resources", ["af", "api"])
    op.create_index("resources_by_due", "resources", ["due"])
    op.create_index("resources_frozen", "resources", ["af"], sqlite_where=frozen, postgresql_where=frozen)
    op.drop_table("owned_resources")
    op.drop_table("notification_subscriptions")


def _entries(db: sa.Connection) -> list[dict[str, Any]]:
    by_key: dict[tuple[str, str], dict[str, Any]] = {}
    others = []
    for row in _rows(db, "owned_resources"):
        if row.path.startswith("place:"):
            continue  # held for a request that was in progress
        entry = _entry(row.af, row.api, row.path) | {"counted": row.live or row.expires is not None}
        if row.path.startswith("tmgi:"):
            entry |= {"state": "tmgi", "path": None, "key": row.path, "due": None}
        elif row.contested:
            entry["state"] = "contested"
        elif row.expires is not None:
            entry |= {"state": "gone", "due": row.expires}
        by_key[entry["key"], row.af] = entry
    for row in _rows(db, "core_resources"):
        if row.state == "active":
            entry = _entry(row.af, row.api, row.document["self"]) | {"counted": True}
            by_key.setdefault((entry["key"], row.af), entry)
    subscribed = set()
    for row in sorted(_rows(db, "notification_subscriptions"), key=lambda row: -row.touched):
        entry = _entry(row.af, row.resource[1:].partition("/")[0], row.resource)
        place = (entry["key"], row.af)
        if row.ended:
            others.append(entry := entry | {"state": "ended", "key": None, "due": row.touched + WEEK})
        elif place in subscribed:
            # An earlier subscription of the same resource. Beneath it, it ends with it.
            others.append(entry := entry | {"key": f"{entry['key']}/*{row.id}"})
        else:
            subscribed.add(place)
            entry = by_key.setdefault(place, entry | {"counted": True})
        listed = any(callback[FLAGS] & LISTED for callback in row.current)
        entry |= {"id": row.id, "callbacks": row.current, "moved": row.moved, "listed": listed}
    return [*by_key.values(), *others]


def _rows(db: sa.Connection, name: str) -> Iterator[Any]:
    yield from db.execute(sa.Table(name, sa.MetaData(), autoload_with=db).select()).all()


def _entry(af: str, api: str, path: str) -> dict[str, Any]:
    segments = [quote(unquote_to_bytes(each), safe="") for each in path.rstrip("/").split("/")]
    keyed = [each if len(each) <= 200 else sha256(each.encode()).hexdigest() for each in segments]
    # After the API and its version comes the AF's id, if the path has one: `/afId/collection/id`.
    if len(segments) > 5 and segments[3] == quote(af, safe=""):
        keyed[3] = "*"
    return {
        "id": secrets.token_urlsafe(12),
        "af": af,
        "api": api,
        "state": "live",
        "path": "/".join(segments) or None,
        "key": "/".join(keyed),
        "listed": False,
        "counted": False,
        "facts": None,
        "pending": [],
        "callbacks": [],
        "moved": {},
        "created": time.time(),
        "due": time.time(),
        "frozen_since": None,
        "attempts": 0,
        "version": 0,
        "document": None,
    }
