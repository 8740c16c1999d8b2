"""Notifications that could not be delivered, kept for their AF or an operator to look at and retry."""

import time
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from sqlalchemy import ColumnElement, Connection, delete, func, select

from nefgate.gateway.notifications.callbacks import Callback
from nefgate.gateway.notifications.depths import QueueFull
from nefgate.gateway.notifications.queue import Notification, Queue
from nefgate.gateway.notifications.settings import NotificationSettings
from nefgate.gateway.notifications.tables import given_up as table

RETRY_ROWS = 100


@dataclass(frozen=True, slots=True)
class Selection:
    """Those of one AF, those with certain ids, or all."""

    af: str | None = None
    ids: Collection[str] = ()

    def clauses(self) -> list[ColumnElement[bool]]:
        by_af = [table.c.af == self.af] if self.af is not None else []
        return [*by_af, table.c.id.in_(self.ids)] if self.ids else by_af


def add(db: Connection, notification: Notification, reason: str, settings: NotificationSettings) -> None:
    af = notification.callback.af
    row = {
        "id": notification.id,
        "af": af,
        "callback": list(notification.callback),
        "body": notification.body,
        "accepted": notification.accepted,
        "attempts": notification.attempts,
        "reason": reason,
        "ended": time.time(),
        "first_accepted": notification.first_accepted,
        "failure": notification.failure,
    }
    db.execute(table.insert(), row)
    _trim(db, settings.max_given_up_per_af, table.c.af == af)


def count(db: Connection, selection: Selection) -> int:
    return db.scalar(select(func.count()).select_from(table).where(*selection.clauses())) or 0


def newest(db: Connection, selection: Selection, limit: int) -> list[dict[str, Any]]:
    """Without their bodies, which name subscribers."""
    columns = (column for column in table.c if column is not table.c.body)
    query = select(*columns).where(*selection.clauses()).order_by(table.c.position.desc()).limit(limit)
    return [{**row, "callback": Callback(*row["callback"])} for row in db.execute(query).mappings()]


def last_position(db: Connection) -> int:
    return db.scalar(select(func.max(table.c.position))) or 0


def retry(db: Connection, queue: Queue, selection: Selection, up_to: int) -> tuple[int, bool]:
    """Queue the oldest few again. Returns how many, and whether the queue then had no more room."""
    query = select(table).where(*selection.clauses(), table.c.position <= up_to).order_by(table.c.position)
    rows = db.execute(query.limit(RETRY_ROWS).with_for_update()).all()
    again = [
        Notification(
            Callback(*row.callback), row.body, id=row.id, first_accepted=row.first_accepted or row.accepted
        )
        for row in rows
    ]
    outcomes = zip(rows, queue.add_each(db, again), strict=True)
    done = [row.position for row, outcome in outcomes if not isinstance(outcome, QueueFull)]
    db.execute(delete(table).where(table.c.position.in_(done)))
    return len(done), len(done) < len(rows)


def drop(db: Connection, selection: Selection) -> int:
    return db.execute(delete(table).where(*selection.clauses())).rowcount


def sweep(db: Connection, settings: NotificationSettings) -> None:
    db.execute(delete(table).where(table.c.ended < time.time() - settings.given_up_retention))
    _trim(db, settings.max_queued)


def _trim(db: Connection, keep: int, *clauses: ColumnElement[bool]) -> None:
    newest_surplus = select(table.c.position).where(*clauses).order_by(table.c.position.desc()).offset(keep)
    if (position := db.scalar(newest_surplus.limit(1))) is not None:
        db.execute(delete(table).where(*clauses, table.c.position <= position))
