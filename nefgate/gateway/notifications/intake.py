"""Accepting a notification from the network: check, conceal, store, and only then acknowledge."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from hashlib import sha256
from typing import Any

import orjson
from sqlalchemy import Connection

from nefgate.common.messages import Reply
from nefgate.common.offload import by_size
from nefgate.common.problems import Problem
from nefgate.gateway.catalogue.members import find
from nefgate.gateway.catalogue.model import Api, Catalogue
from nefgate.gateway.concealment.service import Concealer
from nefgate.gateway.notifications import subscriptions
from nefgate.gateway.notifications.access import Recipients, is_listed
from nefgate.gateway.notifications.acknowledgements import AcknowledgementUrls
from nefgate.gateway.notifications.answers import Answers
from nefgate.gateway.notifications.callbacks import Callback, CallbackUrls, Flag
from nefgate.gateway.notifications.metrics import count
from nefgate.gateway.notifications.queue import Notification, Queue
from nefgate.gateway.notifications.restore import Restorer
from nefgate.gateway.policy_source import PolicySource
from nefgate.gateway.state.store import Store
from nefgate.policies.model import Af
from nefgate.policies.request import Kind

_SUBJECTS = (Kind.UE, Kind.GROUP)


class Intake:
    def __init__(
        self,
        store: Store,
        catalogue: Catalogue,
        policies: PolicySource,
        concealer: Concealer,
        recipients: Recipients,
        answers: Answers,
        queue: Queue,
        urls: CallbackUrls,
        restorer: Restorer,
        acknowledgements: AcknowledgementUrls,
        wake: Callable[[], None],
    ) -> None:
        self._store = store
        self._catalogue = catalogue
        self._policies = policies
        self._concealer = concealer
        self._recipients = recipients
        self._answers = answers
        self._queue = queue
        self._urls = urls
        self._restorer = restorer
        self._acknowledgements = acknowledgements
        self._wake = wake

    def callback(self, url: str) -> Callback:
        if callback := self._urls.read(url):
            return callback
        raise _no_subscription()

    async def notify(self, callback: Callback, document: Any) -> Reply:
        """`document` is ours to change."""
        with self._counted(callback):
            af = self._recipients.check_policy(callback)
            await self._check_capif(af, callback)
            api = self._catalogue.apis[callback.api]
            await self._restorer.notification(document, af.id)
            ack_url = self._acknowledgements.take(af, api, document)
            document = await self._concealer.document(af, api, document)
            if ack_url:
                document[api.ack_link] = ack_url
            notification = Notification(callback, orjson.dumps(document), awaited=api.answer != "none")
            soon = await self._enqueue(notification)
        return await self._answers.relay(af, api, notification, wait=soon)

    async def to_af(self, api_name: str, af_id: str, document: Any) -> Reply:
        """A network-to-AF API: there is no subscription, so the policy alone says who may hear of whom."""
        api = self._catalogue.apis.get(api_name)
        if api is None or not api.to_af:
            names = ", ".join(name for name, each in self._catalogue.apis.items() if each.to_af)
            raise Problem(404, "PATH_NOT_FOUND", f"The network-to-AF APIs are {names}.")
        callback = Callback("", af_id, api.name, 0, 0, "")
        with self._counted(callback):
            af = self._recipients.check_policy(callback)
            if api.name not in af.destinations:
                raise Problem(403, "NO_DESTINATION", "The AF has no entry for this API under `destinations`.")
            size = len(orjson.dumps(document))
            target = await by_size(size, partial(_check_named, af, api, document))
            document = await self._concealer.document(af, api, document)
            shown = await by_size(size, partial(find, api, document))
            subjects = sorted({named.value for named in shown if named.kind in _SUBJECTS})
            if not subjects:
                raise _unknown_ue()
            # One lane for each UE: its messages keep their order, and no other UE's wait for them.
            lane = sha256(orjson.dumps([af.id, api.name, subjects])).hexdigest()[:24]
            flags = Flag.LISTED if is_listed(af) else 0
            if not target and af.may_know(subjects[0], api.name):
                target = subjects[0]  # the network gave only a SUPI, and this is the AF's name for it
            callback = callback._replace(subscription=lane, flags=flags, target=target)
            notification = Notification(callback, orjson.dumps(document), awaited=api.answer != "none")
            soon = await self._enqueue(notification)
        return await self._answers.relay(af, api, notification, wait=soon)

    @contextmanager
    def _counted(self, callback: Callback) -> Iterator[None]:
        outcome = "refused"
        try:
            yield
            outcome = "accepted"
        finally:
            count(self._policies.current, callback, outcome)

    async def _check_capif(self, af: Af, callback: Callback) -> None:
        try:
            await self._recipients.check_capif(af, callback.api)
        except Problem as problem:
            if problem.status >= 500:
                return  # it waits in the queue, where the question is put again
            # Only a 404 makes a backend stop, and an offboarded AF's subscriptions have ended.
            record = await self._store.read(lambda db: subscriptions.get(db, callback.subscription))
            if record.ended:
                raise _no_subscription() from None
            raise

    async def _enqueue(self, notification: Notification) -> bool:
        def work(db: Connection) -> bool:
            record = subscriptions.get(db, notification.callback.subscription)
            if record.ended:
                raise _no_subscription()
            soon = self._queue.add(db, notification)
            subscriptions.touch(db, record)
            return soon

        soon = await self._store.run(work)
        self._wake()
        return soon


def _check_named(af: Af, api: Api, document: Any) -> str:
    """Returns a UE that it names. Concealment would only take a name off, and leave what is said of it."""
    target = ""
    for named in find(api, document):
        if named.kind in _SUBJECTS and not af.may_know(target := named.value, api.name):
            raise _unknown_ue()
        if named.kind is Kind.AF_ID and named.value != af.id:
            raise Problem(403, "AF_ID_MISMATCH", "The body names another AF than the path.")
    return target


def _unknown_ue() -> Problem:
    return Problem(403, "UE_NOT_ALLOWED", "The body must name a UE that is among the AF's `ues`.")


def _no_subscription() -> Problem:
    return Problem(404, "SUBSCRIPTION_NOT_FOUND", "No subscription has this callback URL. Stop notifying it.")
