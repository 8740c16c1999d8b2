"""What the rest of the gateway asks of notifications."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit

import orjson
from pydantic import SecretStr
from sqlalchemy import Connection
from starlette.routing import BaseRoute

from nefgate.common.background import Background
from nefgate.common.events import Events
from nefgate.common.messages import Reply
from nefgate.common.problems import Problem
from nefgate.files.errors import SettingError
from nefgate.gateway.aef.service import CapifProvider
from nefgate.gateway.catalogue.model import JSON_PATCH, Catalogue
from nefgate.gateway.catalogue.served import ServedApis
from nefgate.gateway.concealment.service import Concealer
from nefgate.gateway.exchange import Exchange
from nefgate.gateway.identities.service import Identities
from nefgate.gateway.inspection.network_bodies import parse
from nefgate.gateway.notifications import given_up, options, routes
from nefgate.gateway.notifications.acknowledgements import AcknowledgementUrls
from nefgate.gateway.notifications.answers import Answers
from nefgate.gateway.notifications.apis import DELIVERY
from nefgate.gateway.notifications.auditing import Auditor
from nefgate.gateway.notifications.callbacks import CallbackUrls, SocketUrls
from nefgate.gateway.notifications.courier import Courier
from nefgate.gateway.notifications.dispatcher import Dispatcher
from nefgate.gateway.notifications.intake import Intake
from nefgate.gateway.notifications.outcomes import Outcomes
from nefgate.gateway.notifications.queue import Queue
from nefgate.gateway.notifications.restore import Restorer
from nefgate.gateway.notifications.screen import Screen
from nefgate.gateway.notifications.sender import Sender, tls_context
from nefgate.gateway.notifications.settings import NotificationSettings
from nefgate.gateway.notifications.settling import Settling
from nefgate.gateway.notifications.signing import Signing
from nefgate.gateway.notifications.sockets import Sockets
from nefgate.gateway.notifications.swap import Pending, Swapper
from nefgate.gateway.notifications.undelivered import Undelivered
from nefgate.gateway.notifications.upkeep import Upkeep
from nefgate.gateway.policy_source import PolicySource
from nefgate.gateway.records.audit import AuditLog
from nefgate.gateway.resources.access import Change
from nefgate.gateway.resources.adoption import Sealed
from nefgate.gateway.resources.service import Resources
from nefgate.gateway.server.settings import RequestSettings
from nefgate.gateway.service import Service
from nefgate.gateway.state.keys import UrlKeys
from nefgate.gateway.state.store import Store
from nefgate.policies.request import Kind

log = logging.getLogger(__name__)
events = Events(__name__)


class Notifications(Service):
    def __init__(
        self,
        settings: NotificationSettings,
        limits: RequestSettings,
        *,
        api_root: str,
        internal_url: str | None,
        url_keys: Sequence[SecretStr],
        store: Store,
        catalogue: Catalogue,
        served: ServedApis,
        policies: PolicySource,
        identities: Identities,
        resources: Resources,
        concealer: Concealer,
        capif: CapifProvider | None,
        audit: AuditLog,
    ) -> None:
        self._settings = settings
        self._limits = limits
        self._api_root = api_root
        self._internal_url = internal_url
        self._url_keys = url_keys
        self._store = store
        self._catalogue = catalogue
        self._served = served
        self._policies = policies
        self._concealer = concealer
        self._identities = identities
        self._resources = resources
        self._capif = capif
        self._auditor = Auditor(audit, catalogue)
        self._queue = Queue(settings)
        self._dispatcher = Dispatcher(store, self._queue, settings.takeover_after)
        self._outcomes = Outcomes(store, self._queue, self._dispatcher.wake, concealer, api_root)
        self._sender = Sender(settings)
        self._signing = Signing(store)
        self._upkeep = Upkeep(store, settings)
        self._background = Background()
        # These need a key from the store, so `start` builds them. Without `internal:` they stay None.
        self._intake: Intake | None = None
        self.sockets: Sockets | None = None
        self.acknowledgement_urls: AcknowledgementUrls | None = None

    def load(self) -> None:
        if self._settings.files():
            tls_context(self._settings)
        if self._settings.network_token and not self._internal_url:
            raise SettingError("needs `internal:`, where the network posts", "notifications", "network_token")

    async def load_key(self) -> None:
        """For a command, which must read our callback URLs in a backend's documents, and delivers nothing."""
        if self._internal_url:
            keys = await self._keys()
            self._restorer = Restorer(
                CallbackUrls(keys, self._internal_url), SocketUrls(keys, self._api_root)
            )

    async def _keys(self) -> UrlKeys:
        return await UrlKeys.load("notifications", self._url_keys, self._store)

    async def start(self) -> None:
        settings, store, wake = self._settings, self._store, self._dispatcher.wake
        if not self._internal_url:
            log.warning(
                "there is no `internal:`, so backends notify AFs directly, without concealment or retries; "
                "callbacks are refused where that could expose a SUPI or undo a pseudonym"
            )
            return
        keys = await self._keys()
        callbacks = CallbackUrls(keys, self._internal_url)
        socket_urls = SocketUrls(keys, self._api_root)
        self._swapper = Swapper(callbacks, socket_urls)
        self._restorer = Restorer(callbacks, socket_urls)
        self.acknowledgement_urls = AcknowledgementUrls(keys, self._api_root, settings.give_up_after)
        self.sockets = Sockets(socket_urls, wake, settings.timeout)
        screen = Screen(
            self._catalogue,
            self._policies,
            self._identities,
            self._resources,
            self._concealer,
            self.acknowledgement_urls,
            self._capif,
        )
        courier = Courier(
            settings,
            store,
            self._policies,
            self._catalogue,
            screen,
            Settling(settings, self._queue),
            self._dispatcher,
            self._sender,
            self.sockets,
            self._auditor,
            self._signing,
        )
        self._undelivered = Undelivered(store, self._queue, screen, wake)
        self._dispatcher.start(courier.deliver, self.sockets.open)
        self._upkeep.start(self._background)
        answers = Answers(store, self._concealer, settings.answer_wait, self._limits.max_depth)
        self._intake = Intake(
            store,
            self._catalogue,
            self._policies,
            self._resources,
            screen,
            answers,
            self._queue,
            callbacks,
            self._restorer,
            wake,
            self._auditor,
        )

    async def stop(self) -> None:
        await self._background.stop()
        if self._intake:
            await self._dispatcher.stop()
        await self._sender.close()

    def watched(self) -> Sequence[Path]:
        return self._settings.files()

    async def reload(self) -> None:
        await self._sender.reload()

    def routes(self) -> Sequence[BaseRoute]:
        return routes.routes(self._settings, self._limits, self._started)

    def status(self) -> dict[str, Any]:
        return {"relayed": self._internal_url is not None, **self._upkeep.figures}

    async def prepare(self, exchange: Exchange, change: Change) -> Pending | None:
        """Put our URLs in place of the AF's callbacks."""
        if exchange.document is None:
            return None
        named = [each for each in exchange.named if each.kind is Kind.CALLBACK and each.value is not None]
        if self._intake is None:
            if named:
                self._check_direct(exchange, named[0].pointer)
            return None
        asked, api = None, exchange.operation.api.name
        if named or api in DELIVERY:
            asked = options.take(api, exchange.document, json_patch=exchange.media_type == JSON_PATCH)
        if not named and asked is None:
            return None
        return self._swapper.swap(exchange, change, named, asked or options.DeliveryOptions())

    async def settle(self, exchange: Exchange, pending: Pending | None, reply: Reply) -> None:
        """When the outcome is unknown nothing changes: whichever URL the backend kept goes on working."""
        done = 200 <= reply.status < 300
        if pending and done:
            await self._outcomes.applied(exchange, pending)
        elif pending and reply.status not in (502, 504):
            await self._outcomes.refused(exchange, pending)

    async def restore(self, exchange: Exchange, pending: Pending | None, reply: Reply) -> None:
        """Put the AF's own URLs back into the reply."""
        if self._intake and reply.document is not None:
            issued = pending.issued if pending and 200 <= reply.status < 300 else {}
            await self._restorer.reply(reply.document, exchange.af.id, issued)

    def signing(self) -> Signing:
        """Raises a `Problem` where backends notify AFs directly, as nothing is signed then."""
        self._started()
        return self._signing

    def undelivered(self) -> Undelivered:
        self._started()
        return self._undelivered

    def unseal(self, document: Any) -> list[Sealed]:
        return self._restorer.unseal(document) if self._internal_url else []

    async def accept(self, url: str, document: Any) -> Reply:
        """What a POST to `url` would do, for a backend in this process, which needs no network token."""
        try:
            intake = self._started()
            copy = parse(orjson.dumps(document))
            _, to_af, rest = urlsplit(url).path.partition(routes.TO_AF)
            if to_af:
                api, _, af = rest.partition("/")
                return await intake.to_af(api, unquote(af), copy)
            return await intake.notify(intake.callback(url), copy)
        except Problem as problem:
            events.warning(
                "a notification from a backend was refused with %d %s", problem.status, problem.cause
            )
            reply = Reply.from_problem(problem)
            reply.document = problem.document()
            return reply

    async def release_af(self, af: str) -> None:
        def work(db: Connection) -> None:
            self._queue.drop_all(db, af)
            given_up.drop(db, given_up.Selection(af))

        await self._store.run(work)
        await self._signing.forget(af)

    def _started(self) -> Intake:
        if self._intake:
            return self._intake
        if not self._internal_url:
            raise _unavailable()
        raise Problem(
            503, "NOT_READY", "The gateway is starting. Try again shortly.", headers={"retry-after": "1"}
        )

    def _check_direct(self, exchange: Exchange, pointer: str) -> None:
        """A conforming NEF may notify the AF itself. One that works with SUPIs may not."""
        if exchange.af.pseudonyms or self._served.by[exchange.operation.api.name].internal_identifiers:
            raise _unavailable([(pointer, "cannot be notified")])


def _unavailable(invalid: Sequence[tuple[str, str]] = ()) -> Problem:
    detail = "This gateway cannot deliver notifications until its operator adds `internal:` to its settings."
    return Problem(501, "NOTIFICATIONS_UNAVAILABLE", detail, invalid=invalid)
