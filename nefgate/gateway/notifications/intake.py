"""Accepting a notification from the network: check, store, and only then acknowledge.

It is queued as the network sent it, and concealed on delivery by the policy of that moment.
"""

import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from functools import partial
from hashlib import sha256
from typing import Any

import orjson
from sqlalchemy import Connection

from nefgate.common.events import Events
from nefgate.common.messages import Reply
from nefgate.common.problems import Problem
from nefgate.gateway.catalogue.model import Catalogue
from nefgate.gateway.notifications import subscriptions
from nefgate.gateway.notifications.answers import Answers
from nefgate.gateway.notifications.auditing import Auditor, Line
from nefgate.gateway.notifications.callbacks import Callback, CallbackUrls, Flag
from nefgate.gateway.notifications.metrics import count
from nefgate.gateway.notifications.queue import Notification, Queue
from nefgate.gateway.notifications.restore import Restorer
from nefgate.gateway.notifications.screen import Screen, Withheld, no_subscription, subjects
from nefgate.gateway.notifications.subscriptions import Subscription
from nefgate.gateway.policy_source import PolicySource
from nefgate.gateway.resources import register
from nefgate.gateway.resources.judge import Frozen, is_listed
from nefgate.gateway.resources.model import Resource
from nefgate.gateway.resources.service import Resources
from nefgate.gateway.state.store import Store
from nefgate.policies.model import Af

events = Events(__name__)

# Words with which the network says that a resource has ended, in one API or another.
_ENDINGS = (b"SESSION_TERMINATION", b'"cancelInd":true', b'"termCause"')


class Intake:
    def __init__(
        self,
        store: Store,
        catalogue: Catalogue,
        policies: PolicySource,
        resources: Resources,
        screen: Screen,
        answers: Answers,
        queue: Queue,
        urls: CallbackUrls,
        restorer: Restorer,
        wake: Callable[[], None],
        auditor: Auditor,
    ) -> None:
        self._store = store
        self._catalogue = catalogue
        self._policies = policies
        self._resources = resources
        self._screen = screen
        self._answers = answers
        self._queue = queue
        self._urls = urls
        self._restorer = restorer
        self._wake = wake
        self._auditor = auditor

    def callback(self, url: str) -> Callback:
        if callback := self._urls.read(url):
            return callback
        raise no_subscription()

    async def notify(self, callback: Callback, document: Any) -> Reply:
        """`document` is ours to change."""
        try:
            async with self._recorded(callback, document) as arrival:
                record = await self._store.read_together(subscriptions.get_each, callback.subscription)
                arrival.resource = record.resource
                if record.ended:
                    raise no_subscription()  # only a 404 makes a backend stop
                af = self._screen.recipient(callback)
                api = self._catalogue.apis[callback.api]
                await self._restorer.notification(document, af.id)
                await self._check_unless_undecided(af, callback, record, document)
                notification = Notification(callback, orjson.dumps(document), awaited=api.answer != "none")
                arrival.notification_id = notification.id
                soon = await self._enqueue(notification, record.resource)
        except Withheld:
            events.info("a notification for AF %s was only about denied subscribers", callback.af)
            return Reply(204)  # a refusal might make the backend drop a subscription that is allowed
        if record.resource and any(word in notification.body for word in _ENDINGS):
            await self._resources.look_soon(record.resource)
        return await self._answers.relay(af, api, notification, wait=soon)

    async def terminate(self, callback: Callback, document: Any) -> Reply:
        """A PCF says that the session has ended. Open5GS sends no body, so the AF gets 3GPP's event then."""
        record = await self._store.read_together(subscriptions.get_each, callback.subscription)
        if document is None:
            document = {"eventReports": [{"event": "SESSION_TERMINATION"}]}
            if record.resource and record.resource.path:
                document["transaction"] = record.resource.path
        reply = await self.notify(callback, document)
        if record.resource:
            await self._resources.look_soon(record.resource)
        return reply

    async def to_af(self, api_name: str, af_id: str, document: Any) -> Reply:
        """A network-to-AF API, which has no subscription."""
        api = self._catalogue.apis.get(api_name)
        if api is None or not api.to_af:
            names = ", ".join(name for name, each in self._catalogue.apis.items() if each.to_af)
            raise Problem(404, "PATH_NOT_FOUND", f"The network-to-AF APIs are {names}.")
        callback = Callback("", af_id, api.name, 0, 0, "")
        async with self._recorded(callback, document) as arrival:
            af = self._screen.recipient(callback)
            if api.name not in af.destinations:
                raise Problem(403, "NO_DESTINATION", "The AF has no entry for this API under `destinations`.")
            subscribers = await self._screen.check(
                af, callback, Subscription("", None), document, time.time()
            )
            body = orjson.dumps(document)
            about = await subjects(api, await self._screen.conceal(subscribers, api, document))
            # One lane for each UE: its messages keep their order, and no other UE's wait for them.
            lane = sha256(orjson.dumps([af.id, api.name, about])).hexdigest()[:24]
            callback = callback._replace(subscription=lane, flags=Flag.LISTED if is_listed(af) else 0)
            notification = Notification(callback, body, awaited=api.answer != "none")
            arrival.notification_id = notification.id
            soon = await self._enqueue(notification)
        return await self._answers.relay(af, api, notification, wait=soon)

    async def _check_unless_undecided(
        self, af: Af, callback: Callback, record: Subscription, document: Any
    ) -> None:
        try:
            await self._screen.check(af, callback, record, document, time.time())
        except Problem as problem:
            if problem.status < 500:
                raise
            # It waits in the queue, where the question is put again.

    async def _enqueue(self, notification: Notification, resource: Resource | None = None) -> bool:
        """Returns whether its answer is worth waiting for."""
        if resource and subscriptions.needs_keeping_alive(resource):
            await self._store.run(partial(subscriptions.keep_alive, subscription=resource.id))
        soon = await self._store.run_together(self._add, notification, len(notification.body))
        self._wake()
        return soon

    def _add(self, db: Connection, arrived: list[Notification]) -> list[bool | Problem]:
        ended = register.ended_among(db, {each.callback.subscription for each in arrived})
        added = iter(
            self._queue.add_each(db, [each for each in arrived if each.callback.subscription not in ended])
        )
        return [no_subscription() if each.callback.subscription in ended else next(added) for each in arrived]

    @asynccontextmanager
    async def _recorded(self, callback: Callback, document: Any) -> AsyncIterator[Line]:
        line, outcome = Line(callback), "refused"
        try:
            yield line
            outcome = "accepted"
        except Problem as problem:
            line.reason = f"{problem.cause}: {problem.why}" if isinstance(problem, Frozen) else problem.cause
            raise
        finally:
            count(self._policies.current, callback, outcome)
            await self._auditor.write(outcome, line, document)
