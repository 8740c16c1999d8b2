"""Empties one claimed lane, oldest first. A notification leaves the queue only after its attempt."""

import time
from dataclasses import replace
from functools import partial
from typing import Any

import orjson

from nefgate.common.events import Events
from nefgate.common.problems import Problem
from nefgate.gateway.catalogue.model import Catalogue
from nefgate.gateway.notifications import queue, receivers
from nefgate.gateway.notifications.auditing import Auditor, Line
from nefgate.gateway.notifications.callbacks import Callback
from nefgate.gateway.notifications.dispatcher import Dispatcher
from nefgate.gateway.notifications.metrics import DELAY, count
from nefgate.gateway.notifications.queue import Notification
from nefgate.gateway.notifications.results import Result
from nefgate.gateway.notifications.screen import Screen
from nefgate.gateway.notifications.sender import Sender
from nefgate.gateway.notifications.settings import NotificationSettings
from nefgate.gateway.notifications.settling import Attempt, Settling
from nefgate.gateway.notifications.signing import Signing
from nefgate.gateway.notifications.sockets import Sockets
from nefgate.gateway.notifications.subscriptions import Subscription
from nefgate.gateway.policy_source import PolicySource
from nefgate.gateway.state.store import Store
from nefgate.policies.model import Af

events = Events(__name__)

# After this long a busy lane goes to the back, so that the AF's other subscriptions get their turn.
TURN_SECONDS = 1.0


class Courier:
    def __init__(
        self,
        settings: NotificationSettings,
        store: Store,
        policies: PolicySource,
        catalogue: Catalogue,
        screen: Screen,
        settling: Settling,
        dispatcher: Dispatcher,
        sender: Sender,
        sockets: Sockets,
        auditor: Auditor,
        signing: Signing,
    ) -> None:
        self._settings = settings
        self._store = store
        self._policies = policies
        self._catalogue = catalogue
        self._screen = screen
        self._settling = settling
        self._dispatcher = dispatcher
        self._sender = sender
        self._sockets = sockets
        self._signing = signing
        self._auditor = auditor

    async def deliver(self, lane: str) -> None:
        store = self._store
        turn_ends = time.monotonic() + TURN_SECONDS
        while head := await store.read_together(queue.heads, lane):
            notification, record = head
            callback = record.in_force(notification.callback)
            document = orjson.loads(notification.body)
            result = await self._attempt(notification, callback, record, document)
            if (
                result.outcome == "retried"
                and time.time() >= notification.accepted + self._settings.give_up_after
            ):
                result.outcome = "given_up"
            if result.outcome != "retried":  # before the store is asked: the AF may have it, whatever comes
                line = Line(callback, record.resource, notification.id, result.reason or None)
                await self._auditor.write(result.outcome, line, document)
            last = self._dispatcher.stopping or time.monotonic() > turn_ends
            settled = await store.run_together(
                self._settling.settle, Attempt(notification, callback, result, last)
            )
            self._count(notification, result)
            if settled.left:
                await self._wake_parked(settled.left, result)
            if not settled.more:
                return

    async def _wake_parked(self, receiver: str, result: Result) -> None:
        """In transactions of their own, which take their locks in order. If one fails, lanes wake later."""
        if not result.reached:
            await self._store.run(partial(receivers.replace_probe, receiver))
            return
        while await self._store.run(partial(receivers.wake, receiver)):
            self._dispatcher.wake()

    async def _attempt(
        self, notification: Notification, callback: Callback, record: Subscription, document: Any
    ) -> Result:
        """`document` is the notification's body. It loses the reports that are withheld."""
        notification.failure = None
        try:
            af, body = await self._prepare(notification, callback, record, document)
            keys = [] if callback.socket else await self._signing.keys(af.id)
        except Problem as problem:
            if problem.status != 503:
                return Result("given_up", problem.detail)
            notification.attempts += 1
            return Result("retried", f"it cannot be judged yet ({problem.cause})")
        except Exception:
            # A check that breaks has not passed. Left to rise, it would block the lane for ever.
            events.exception("notification %s could not be judged", notification.id, key=callback.api)
            notification.attempts += 1
            return Result("retried", "an error in the gateway")
        url = record.moved.get(callback.url, callback.url) or af.destinations.get(callback.api)
        result = await self._send(notification, callback, af, url, body, keys)
        notification.failure = result.reason or None
        if url and result.reached is False:
            result.down = receivers.name_of(af.id, url)
        return result

    async def _send(
        self,
        notification: Notification,
        callback: Callback,
        af: Af,
        url: str | None,
        body: bytes,
        keys: list[bytes],
    ) -> Result:
        if callback.socket and callback.socket not in self._sockets.open:
            return Result("retried", "the AF's WebSocket is not open", socket=callback.socket)
        notification.attempts += 1
        try:
            if callback.socket:
                return await self._sockets.open[callback.socket].send(replace(notification, body=body))
            if url:
                return await self._sender.send(af.callbacks, url, body, notification.id, keys, af.id)
        except Exception:
            # Left to rise, it would bring the same notification back for ever and block its lane.
            events.exception("notification %s could not be sent", notification.id, key=callback.api)
            return Result("retried", "an error in the gateway")
        return Result("given_up", "the AF has no destination for this API")

    async def _prepare(
        self, notification: Notification, callback: Callback, record: Subscription, document: Any
    ) -> tuple[Af, bytes]:
        """The recipient, and the body as today's policy lets it read it."""
        af = self._screen.recipient(callback)
        accepted = notification.first_accepted or notification.accepted
        subscribers = await self._screen.check(af, callback, record, document, accepted)
        api = self._catalogue.apis[callback.api]
        return af, orjson.dumps(await self._screen.conceal(subscribers, api, document, callback.subscription))

    def _count(self, notification: Notification, result: Result) -> None:
        if result.socket and result.outcome == "retried":
            events.info("notifications for AF %s wait for its WebSocket", notification.callback.af)
            return  # waiting for a WebSocket is no attempt
        callback = notification.callback
        count(self._policies.current, callback, result.outcome)
        if result.outcome == "delivered":
            DELAY.observe(max(time.time() - notification.accepted, 0))
            return
        facts = (notification.id, callback.af, result.reason)
        if result.outcome == "given_up":
            events.warning("gave up notification %s for AF '%s': %s", *facts, key=facts[1:])
        else:
            events.warning("notification %s for AF '%s' will be retried: %s", *facts, key=facts[1:])
