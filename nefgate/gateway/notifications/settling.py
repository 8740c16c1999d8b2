"""Writing what came of attempts to the store, many in one transaction."""

import random
import time
from dataclasses import replace
from typing import NamedTuple

from sqlalchemy import Connection

from nefgate.gateway.notifications import answers, given_up, receivers, subscriptions
from nefgate.gateway.notifications.callbacks import Callback
from nefgate.gateway.notifications.queue import Notification, Pause, Queue
from nefgate.gateway.notifications.results import Result
from nefgate.gateway.notifications.settings import NotificationSettings


class Attempt(NamedTuple):
    notification: Notification
    callback: Callback
    """The one that was in force."""
    result: Result
    last: bool
    """The lane's turn is over, so it is let go even if more is in it."""


class Settled(NamedTuple):
    more: bool = False
    """This worker still holds the lane, and more is in it."""
    left: str | None = None
    """The receiver that the lane had found down, and now waits for no longer."""


def backoff(settings: NotificationSettings, attempts: int, retry_after: float = 0) -> float:
    doubled: float = min(settings.first_backoff * 2 ** min(attempts - 1, 40), settings.max_backoff)
    return min(max(doubled * random.uniform(0.8, 1), retry_after), settings.max_backoff)


class Settling:
    def __init__(self, settings: NotificationSettings, queue: Queue) -> None:
        self._settings = settings
        self._queue = queue

    def settle(self, db: Connection, attempts: list[Attempt]) -> list[Settled]:
        """Nothing is written for a lane that another worker has taken over."""
        held = self._queue.lock_held(db, [each.callback.subscription for each in attempts])
        ours = [each for each in attempts if each.callback.subscription in held]
        self._postpone(db, [each for each in ours if each.result.outcome == "retried"])
        for each in ours:
            self._record(db, each)
        ended = [each for each in ours if each.result.outcome != "retried"]
        self._queue.remove(
            db, [(held[each.callback.subscription], each.notification, each.last) for each in ended]
        )
        outcomes = []
        for _, callback, result, last in attempts:
            if (lane := held.get(callback.subscription)) is None:
                outcomes.append(Settled())
            elif result.outcome == "retried":
                outcomes.append(Settled(left=lane.receiver if lane.receiver != result.down else None))
            else:
                outcomes.append(Settled(lane.depth > 1 and not last, lane.receiver))
        return outcomes

    def _postpone(self, db: Connection, failed: list[Attempt]) -> None:
        if not failed:
            return
        now, settings = time.time(), self._settings
        records = subscriptions.get_each(db, [each.callback.subscription for each in failed])
        down = {each.callback.subscription: each.result.down for each in failed if each.result.down}
        parked = receivers.choose_parked(db, down)
        pauses = []
        for (notification, callback, result, _), record in zip(failed, records, strict=True):
            due = now + backoff(settings, notification.attempts, result.retry_after)
            if record.in_force(callback) != callback:  # updated during the attempt
                pause = Pause(now)
            elif result.socket:
                pause = Pause(now, result.socket, notification.accepted + settings.give_up_after)
            elif record.id in parked:
                until = receivers.parked_until(settings, due, notification.accepted)
                pause = Pause(until, receiver=result.down, retry_at=due)
            else:
                pause = Pause(due, receiver=result.down)
            pauses.append((notification, pause))
        self._queue.postpone(db, pauses)

    def _record(self, db: Connection, attempt: Attempt) -> None:
        notification, callback, result, _ = attempt
        if result.outcome == "given_up":
            given_up.add(db, replace(notification, callback=callback), result.reason, self._settings)
        if result.outcome == "delivered" and result.moved_to and callback.url:
            subscriptions.move(db, callback.subscription, callback.url, result.moved_to)
        if notification.awaited and not result.socket:
            answers.leave(db, notification, result, self._settings.answer_wait)
