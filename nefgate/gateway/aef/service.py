"""The parts of a CAPIF provider put together, and what the stages ask of them."""

import asyncio
import hmac
import logging
import platform
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from pydantic import SecretStr
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import BaseRoute, Route

from nefgate.capif.ccf.service import Ccf
from nefgate.capif.errors import CcfError
from nefgate.capif.keys import Key
from nefgate.capif.provider.client import Endpoint
from nefgate.capif.provider.exposure import Hint, is_test_event, read_hint
from nefgate.common.background import Background
from nefgate.common.problems import Problem
from nefgate.files.errors import SettingError
from nefgate.gateway.aef import event_health, events, full_logs, health, invocation_log, psk
from nefgate.gateway.aef.admission import Admission, CapifLimits
from nefgate.gateway.aef.connections import Connections
from nefgate.gateway.aef.descriptions import invocable
from nefgate.gateway.aef.diagnosis import Diagnosis
from nefgate.gateway.aef.event_watch import EventWatch
from nefgate.gateway.aef.inquiry import Inquiry
from nefgate.gateway.aef.jobs import Jobs
from nefgate.gateway.aef.link import CcfLink, endpoint_of
from nefgate.gateway.aef.lookups import Lookups
from nefgate.gateway.aef.offboarding import Offboarding
from nefgate.gateway.aef.pauses import Pauses
from nefgate.gateway.aef.poller import Poller
from nefgate.gateway.aef.registrar import Registrar
from nefgate.gateway.aef.replaced import ReplacedCertificates
from nefgate.gateway.aef.security import AefSecurity
from nefgate.gateway.aef.settings import CapifSettings
from nefgate.gateway.aef.shared_state import SharedState
from nefgate.gateway.aef.token_keys import CcfKeys
from nefgate.gateway.catalogue.served import ServedApis
from nefgate.gateway.credentials.settings import TokenSettings
from nefgate.gateway.exchange import Caller, Incoming
from nefgate.gateway.policy_source import PolicySource
from nefgate.gateway.server.peer import Peer
from nefgate.gateway.service import Service, StartError
from nefgate.gateway.state.keys import KeyRing, UrlKeys
from nefgate.gateway.state.store import Store, StoreError

log = logging.getLogger(__name__)

# How soon one worker's news reaches the others.
SYNC_SECONDS = 0.25
# How long a registered gateway waits for the CAPIF core before it starts from its last good state.
START_PATIENCE = 0.7


class CapifProvider(Service):
    def __init__(
        self,
        settings: CapifSettings,
        *,
        api_root: str,
        internal_url: str | None,
        url_keys: Sequence[SecretStr],
        state_directory: Path,
        store: Store,
        served: ServedApis,
        policies: PolicySource,
        embedded: Ccf | None,
        is_ready: Callable[[], bool],
        release_af: Callable[[str], Awaitable[None]],
        forget_tokens: Callable[[], None],
    ) -> None:
        self.settings = settings
        self._store = store
        self._served = served
        self._embedded = embedded
        self._is_ready = is_ready
        self._forget_tokens = forget_tokens
        self._background = Background()
        self._url_keys = url_keys
        self._event_secrets: KeyRing[str] | None = None
        self._tokens_for = ""
        self._read_endpoint = partial(endpoint_of, settings, state_directory)
        self.link = link = CcfLink(
            Endpoint("", None, settings.timeout, state_directory), self._registration_changed
        )
        self.shared = shared = SharedState(store, link)
        self._pauses = Pauses(shared, self._background)
        self.registrar = Registrar(settings, api_root, served, store, link, shared, embedded)
        inquiry = Inquiry(link, shared, policy_api=settings.policy_api)
        self._lookups = lookups = Lookups(inquiry, self._background, settings.timeout)
        self._admission = admission = Admission(settings, link, shared, lookups)
        self.connections = Connections(settings, link, admission, lookups)
        self._replaced = ReplacedCertificates(link, admission, lookups, inquiry, self._background)
        self._poller = Poller(settings, link, shared, inquiry)
        root = internal_url.rstrip("/") if internal_url and settings.events_api else None
        self._events = (
            EventWatch(root, self._event_secret, state_directory, store, link, self.registrar, inquiry)
            if root
            else None
        )
        self._jobs = Jobs(link, shared, self.registrar, self._poller, self._events)
        self._offboarding = Offboarding(store, policies, link, shared, release_af, settings.release_after)
        self._log = invocation_log.InvocationLog(link, note_full=partial(full_logs.write, store))
        self._token_keys = CcfKeys(link)
        self._diagnosis = Diagnosis(settings, root, store, link, self.registrar, self._token_keys)
        self.security = AefSecurity(link, shared, lookups, admission, self.connections)

    def load(self) -> None:
        if "PSK" in self.settings.security_methods and not psk.SUPPORTED:
            message = (
                f"PSK needs Python 3.13 or later with TLS-PSK; this is Python {platform.python_version()}"
            )
            raise SettingError(message, "capif", "security_methods")
        self.link.endpoint = self._read_endpoint()

    async def start(self) -> None:
        await self.reload()
        await self.shared.sync()
        self._event_secrets = KeyRing(
            await UrlKeys.load("capif-events", self._url_keys, self._store), bytes.hex
        )
        if self._embedded is not None:  # a replaced key must not wait for events, or for a poll
            self._embedded.watch_invokers(self._poller.look_at)
        every = self._background.every
        every(SYNC_SECONDS, self.shared.sync)
        every(SYNC_SECONDS, self._pauses.tick)
        try:
            await self._join()
        except CcfError as error:
            raise StartError(f"CAPIF: {error}") from None
        self._announce()
        every(1, self._jobs.run_due)
        if self._events is not None:
            every(1, self._events.share)
        every(min(SYNC_SECONDS, self._poller.period), self._jobs.poll)
        every(0.5, self._poller.retry_unsaved)
        every(0, self._poller.follow_hints)
        every(1, self._release_offboarded)
        every(invocation_log.FLUSH_SECONDS, self._log.flush)
        every(1, self._export)
        with suppress(TimeoutError):
            async with asyncio.timeout(self.settings.timeout if self._admission.stale else START_PATIENCE):
                # Revocations may have been missed while no gateway ran.
                await asyncio.gather(self._jobs.settled.wait(), asyncio.shield(self._first_poll()))
        await self._export()

    def _first_poll(self) -> asyncio.Task[None]:
        return self._background.spawn(self._poller.poll())

    async def _join(self) -> None:
        """Only a gateway that has nothing to serve from needs the CAPIF core in order to start."""
        if self.link.registration is None:
            await self.registrar.register()
        if not any(api.name in self.link.api_ids for api in invocable(self._served)):
            await self._jobs.publish()

    def _announce(self) -> None:
        settings = self.settings
        if settings.policy_api and not settings.enforce_total_invocations:
            log.info("CAPIF: allowedTotalInvocations is not enforced; see capif.enforce_total_invocations")
        if self._events is None:
            why = "there is no `internal:` listener" if settings.events_api else "events_api is off"
            log.info("CAPIF: no events, as %s; a revocation may take %g s", why, settings.poll_interval)

    async def stop(self) -> None:
        await self._background.stop()
        await self.registrar.finish()
        if self._events is not None:
            with suppress(StoreError):  # or a test whose event has come would count as failed
                await self._events.save_arrival()
        with suppress(TimeoutError):
            async with asyncio.timeout(2):
                await self._log.drain()
        await self.link.close()

    def watched(self) -> Sequence[Path]:
        peer_ca = self._embedded.settings.peer_ca if self._embedded else None
        return [path for path in (self.settings.ca, peer_ca) if path]

    async def reload(self) -> None:
        if self._embedded:
            await self._embedded.reload()
        endpoint = await asyncio.to_thread(self._read_endpoint)
        if endpoint != self.link.endpoint:
            self.link.endpoint = endpoint
            await self.shared.reconnect()

    def routes(self) -> Sequence[BaseRoute]:
        return [Route(events.PATH + "/{secret}", self._event, methods=["POST"])]

    def status(self) -> dict[str, Any]:
        # No `ready`: when the CAPIF core is down it is down for every node, and a 503 of ours says why.
        report = health.report(self.settings, self.link, self.shared)
        problems = self._jobs.errors()
        if self._events is not None and self._events.health.silent:
            problems.append("; ".join(event_health.silence(self._events.root)))
        return report | {"problems": problems, "logs_waiting": self._log.waiting}

    async def diagnose(self, *, has_store: bool = True) -> list[health.Finding]:
        """Ask the CAPIF core what works, changing nothing. It needs no `start`.

        Before the first start there is no store, and so no registration to read.
        """
        if not has_store:
            self.link.endpoint = await asyncio.to_thread(self._read_endpoint)
            return await self._diagnosis.run()
        await self.reload()
        await self.shared.sync()
        return await self._diagnosis.run()

    @property
    def aef_id(self) -> str:
        return self.link.aef_id

    @property
    def token_settings(self) -> TokenSettings:
        tokens = self.settings.tokens
        return tokens if tokens.proxy else tokens.model_copy(update={"proxy": self.settings.proxy})

    async def token_keys(self) -> tuple[Key, ...]:
        return await self._token_keys.fetch()

    def caller(self, peer: Peer) -> Caller:
        return self.connections.caller(peer)

    def require_registration(self) -> None:
        """Without one no credential can be judged, and the AF must not be told to mend its own."""
        if self.link.registration is None:
            detail = "The gateway is not registered with a CAPIF core. Its operator must register it."
            raise Problem(503, "CAPIF_NOT_REGISTERED", detail, headers={"retry-after": "30"})

    async def check_context(self, caller: Caller, peer: Peer, api: str | None) -> None:
        """The context must hold this API, or with None any of ours, and the credential must be current."""
        if self._pauses.behind:
            await self._pauses.catch_up()
        if api is None:
            await self._admission.check_any_context(caller.invoker)
        else:
            await self._admission.check_context(caller.invoker, api, caller.security_method)
        await self.check_not_replaced(caller, peer)

    async def check_not_replaced(self, caller: Caller, peer: Peer) -> None:
        if caller.security_method == "PSK":
            self.connections.check_key(peer)
        elif caller.certificate is not None:
            await self._replaced.check(caller)

    async def admit(self, invoker: str, api: str) -> None:
        await self._admission.admit(invoker, api)

    def limits(self, invoker: str, api: str) -> CapifLimits | None:
        return self._admission.limits(invoker, api)

    async def check_recipient(self, invokers: Sequence[str], api: str) -> None:
        if self._pauses.behind:
            await self._pauses.catch_up()
        await self._admission.check_recipient(invokers, api)

    def log(self, incoming: Incoming, status: int) -> None:
        caller, operation = incoming.caller, incoming.operation
        if not self.settings.logging_api or caller is None or operation is None:
            return
        access = self.shared.invokers.get(caller.invoker)
        if access is not None and access.offboarded is None:  # the CAPIF core takes no others
            seconds = time.perf_counter() - incoming.started
            self._log.add(caller.invoker, operation, status, seconds, incoming.scope.get("http_version", ""))

    def _event_secret(self) -> str:
        assert self._event_secrets is not None  # `start` has read them
        return self._event_secrets.first

    async def _event(self, request: Request) -> Response:
        offered, secrets = request.path_params["secret"].encode(), self._event_secrets
        if not (
            secrets and secrets.try_each(lambda ours: hmac.compare_digest(offered, ours.encode()) or None)
        ):
            raise Problem(404, "PATH_NOT_FOUND", "There is no such callback.")
        notification = await events.read_notification(request)
        if self._events is not None:
            self._events.event_arrived(notification)
        if not is_test_event(notification):
            self._follow(read_hint(notification))
        return Response(status_code=204)

    def _follow(self, hint: Hint) -> None:
        self._lookups.forget_misses()
        self._poller.hint(hint)
        if "PSK" in self.settings.security_methods and hint.api_id in self.link.own_ids:
            for invoker in hint.invokers - self.shared.invokers.keys():
                self._lookups.speculate(invoker)  # so that its first handshake finds its key

    def _registration_changed(self) -> None:
        self.connections.trust_signers()
        if self._tokens_for != self.link.aef_id:
            self._tokens_for = self.link.aef_id
            self._forget_tokens()

    async def _release_offboarded(self) -> None:
        if self._is_ready():  # releasing needs the services that start after this one
            await self._offboarding.tend()

    async def _export(self) -> None:
        health.export(self.status(), self.shared.confirmed)
