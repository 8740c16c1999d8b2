"""Notifications waiting to be sent. Any process may add one, and any serving process may send it."""

import time
from collections.abc import Collection
from typing import NamedTuple

from sqlalchemy import Connection, delete, func, insert, select, update

from nefgate.capif.ccf.calls import INVOKER, Json
from nefgate.capif.ccf.tables import outbox

MESSAGES_PER_SUBSCRIPTION = 1000
KEPT_FOR_PROVIDERS = 16
"""Of the messages in flight. Invokers that hang must not delay the news of a revocation."""
RETRY_SECONDS = (0.5, 2, 8, 30)
LEASE_SECONDS = 15
"""A message whose sender died is due again after this long."""


class Message(NamedTuple):
    id: int
    recipient: str
    url: str
    document: Json
    attempts: int


def add(db: Connection, recipient: str, url: str, document: Json, subscription: str | None = None) -> None:
    """A subscription that has fallen too far behind loses its oldest messages.

    A recipient's revocation notices have no subscription, so no flood of events pushes them out.
    """
    row = {"recipient": recipient, "subscription": subscription, "url": url, "document": document}
    db.execute(insert(outbox).values(**row, attempts=0, due=time.time()))
    newest_first = select(outbox.c.id).order_by(outbox.c.id.desc())
    its_own = newest_first.filter_by(recipient=recipient, subscription=subscription)
    db.execute(delete(outbox).where(outbox.c.id.in_(its_own.offset(MESSAGES_PER_SUBSCRIPTION))))


def recall_revocations(db: Connection, invoker_id: str) -> None:
    """An AEF that heard of a revocation only after it was lifted would go on refusing the invoker."""
    about = outbox.c.document["revokeInfo", "apiInvokerId"].as_string()
    db.execute(delete(outbox).where(outbox.c.subscription.is_(None), about == invoker_id))


def due(db: Connection, busy: Collection[str], most: int) -> list[int]:
    """The oldest due message for each URL that is not busy, so that a slow one holds up no other."""
    oldest = func.min(outbox.c.id)
    waiting = select(oldest).where(outbox.c.due <= time.time(), outbox.c.url.not_in(busy))
    waiting = waiting.group_by(outbox.c.url).order_by(oldest)
    to_invoker = outbox.c.recipient.startswith(INVOKER)
    found = list(db.scalars(waiting.where(~to_invoker).limit(most)))
    room = max(0, most - len(found) - KEPT_FOR_PROVIDERS)
    taken = select(outbox.c.url).where(outbox.c.id.in_(found))
    return found + list(db.scalars(waiting.where(to_invoker, outbox.c.url.not_in(taken)).limit(room)))


def claim(db: Connection, busy: Collection[str], most: int) -> list[Message]:
    lease = {"due": time.time() + LEASE_SECONDS, "attempts": outbox.c.attempts + 1}
    taken = outbox.c.id.in_(due(db, busy, most))
    db.execute(update(outbox).where(taken).values(lease))
    rows = db.execute(select(*(outbox.c[name] for name in Message._fields)).where(taken))
    return [Message(*row) for row in rows]


def settle(db: Connection, message: Message, *, retry: bool) -> bool:
    """Whether the message will be tried again."""
    if retry and message.attempts <= len(RETRY_SECONDS):
        again = time.time() + RETRY_SECONDS[message.attempts - 1]
        db.execute(update(outbox).where(outbox.c.id == message.id).values(due=again))
        return True
    db.execute(delete(outbox).where(outbox.c.id == message.id))
    return False
