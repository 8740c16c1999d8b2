"""Notifications that an earlier release gave up."""

from importlib import import_module

import sqlalchemy as sa
from alembic.migration import MigrationContext
from alembic.operations import Operations


def test_only_failures_at_the_afs_end_become_visible_to_it():
    visible = ["the AF answered 410", "cannot connect", "a redirect is not a URL"]
    hidden = ["The AF is not in the policy.", "The AF may not use this API.", "it cannot be judged yet (X)"]
    versions = "nefgate.gateway.state.migrations.versions"
    with sa.create_engine("sqlite://").begin() as db, Operations.context(MigrationContext.configure(db)):
        import_module(f"{versions}.v0001_first_schema").upgrade()
        table = sa.Table("notifications_given_up", sa.MetaData(), autoload_with=db)
        row = {"id": "1", "af": "a", "callback": [], "body": b"{}", "accepted": 0, "attempts": 1, "ended": 0}
        db.execute(table.insert(), [row | {"reason": reason} for reason in visible + hidden])
        import_module(f"{versions}.v0005_self_service").upgrade()
        failures = db.scalars(sa.text("SELECT failure FROM notifications_given_up ORDER BY position")).all()
    assert failures == visible + [None] * len(hidden)
