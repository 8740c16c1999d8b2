"""An AF's answer to a notification, on its way back to the backend that waits for it.

Any worker may deliver the notification, so the answer travels through the store.
"""

import asyncio
import time
from contextlib import suppress
from functools import partial
from typing import Any

from sqlalchemy import Connection, delete, select

from nefgate.common.events import Events
from nefgate.common.messages import Reply
from nefgate.common.offload import by_size
from nefgate.common.problems import Problem
from nefgate.gateway.catalogue.members import Finder
from nefgate.gateway.catalogue.model import Api
from nefgate.gateway.concealment.scanner import Scanner
from nefgate.gateway.concealment.service import Concealer
from nefgate.gateway.inspection.parsing import parse
from nefgate.gateway.notifications.metrics import ANSWERS
from nefgate.gateway.notifications.queue import Notification
from nefgate.gateway.notifications.results import Result
from nefgate.gateway.notifications.scalars import scalars
from nefgate.gateway.notifications.tables import answers as table
from nefgate.gateway.state.store import Store, StoreError
from nefgate.policies.model import Af
from nefgate.policies.request import Kind

events = Events(__name__)


def leave(db: Connection, notification: Notification, result: Result, wait: float) -> None:
    """Only a first attempt is waited for."""
    if notification.attempts <= 1 and time.time() < notification.accepted + wait:
        db.execute(delete(table).where(table.c.id == notification.id))
        row = {"id": notification.id, "outcome": result.outcome, "body": result.body, "answered": time.time()}
        db.execute(table.insert(), row)


def sweep(db: Connection, wait: float) -> None:
    db.execute(delete(table).where(table.c.answered < time.time() - 2 * wait))


class Answers:
    def __init__(self, store: Store, concealer: Concealer, wait_seconds: float, max_depth: int) -> None:
        self._store = store
        self._concealer = concealer
        self._wait_seconds = wait_seconds
        self._max_depth = max_depth

    async def relay(self, af: Af, api: Api, notification: Notification, *, wait: bool) -> Reply:
        """The reply to the backend. The notification is stored, so none of them asks for a resend."""
        if not notification.awaited:
            return Reply(204)
        required = api.answer == "data"
        seconds = self._wait_seconds if wait else 0
        outcome, body = await _await(self._store, notification.id, seconds)
        if outcome == "retried":
            ANSWERS.labels("late").inc()
            return Reply(202 if required else 204)
        if outcome == "given_up" and required:
            raise Problem(
                502, "AF_REFUSED", "The AF did not take it. `nefgate notifications list` shows why."
            )
        if not body:
            return Reply(204)
        try:
            document = await by_size(len(body), partial(self._inspect, af, api, body))
        except ValueError as error:
            ANSWERS.labels("refused").inc()
            events.warning(
                "the answer of AF '%s' to notification %s was dropped: %s",
                af.id,
                notification.id,
                error,
                key=(af.id, str(error)),
            )
            if required:
                raise Problem(
                    502, "AF_ANSWER_INVALID", f"The AF took it, but its answer is dropped: {error}."
                ) from None
            return Reply(204)
        ANSWERS.labels("relayed").inc()
        return Reply(200, document)

    def _inspect(self, af: Af, api: Api, body: bytes) -> dict[str, Any]:
        """An answer is AF input like a request. The `ValueError` that refuses it quotes none of it."""
        finder, scanner = Finder(api.members), self._concealer.scanner()
        try:
            document = parse(body, self._max_depth)
            finder.walk(document)
        except Problem:
            document = None
        if not isinstance(document, dict):
            raise ValueError("it is not a well-formed JSON object within the limits of a request")
        if finder.internal or any(_is_internal(scanner, value) for value in scalars(document)):
            raise ValueError("it holds an internal identifier")
        if finder.faults:
            raise ValueError("a member is misspelt or malformed")
        for named in finder.named:
            if named.kind in (Kind.UE, Kind.GROUP, Kind.ADDRESS) and not af.may_know(named.value, api.name):
                raise ValueError("it names a UE outside the AF's policy")
            if named.kind is Kind.AF_ID and named.value != af.id:
                raise ValueError("it names another AF")
            if named.kind in (Kind.CALLBACK, Kind.CONTACT) or (named.kind is Kind.ANY_UE and named.value):
                raise ValueError("it asks for what only a request may ask for")
        return document


async def _await(store: Store, notification_id: str, seconds: float) -> tuple[str, bytes]:
    query = select(table.c.outcome, table.c.body).where(table.c.id == notification_id)
    pause = 0.01
    with suppress(TimeoutError, StoreError):
        async with asyncio.timeout(seconds):
            while True:
                await asyncio.sleep(pause)
                pause = min(pause * 1.5, 0.1)
                if row := await store.read(lambda db: db.execute(query).first()):
                    return row.outcome, row.body
    return "retried", b""


def _is_internal(scanner: Scanner, value: Any) -> bool:
    if isinstance(value, str):
        return scanner.has_identifier(value)
    return isinstance(value, int | float) and scanner.may_be_imsi(value)
