"""The one place that builds the gateway's parts, and hands each what it needs."""

import logging
from collections.abc import Iterator
from functools import partial
from typing import Any
from urllib.parse import quote, urlsplit

from starlette.applications import Starlette

from nefgate.capif.ccf.service import Ccf
from nefgate.files.errors import Fault, FileError, SettingError
from nefgate.gateway.admin.access import Access
from nefgate.gateway.admin.app import admin_app
from nefgate.gateway.admin.board import Board
from nefgate.gateway.admin.certificate_watch import CertificateWatch
from nefgate.gateway.admin.console import console_routes
from nefgate.gateway.admin.explainer import Explainer
from nefgate.gateway.admin.overview import Overview
from nefgate.gateway.admin.parts import WorkerParts
from nefgate.gateway.admin.refusals import Refusals
from nefgate.gateway.admin.reporter import Reporter
from nefgate.gateway.admin.vitals import Vitals
from nefgate.gateway.aef.service import CapifProvider
from nefgate.gateway.app import Handler, PublicApp
from nefgate.gateway.backends.contract import Backend, BackendContext
from nefgate.gateway.backends.core.backend import CoreBackend
from nefgate.gateway.backends.registry import Backends
from nefgate.gateway.catalogue.load import load_catalogue
from nefgate.gateway.catalogue.served import ServedApis
from nefgate.gateway.concealment.service import Concealer
from nefgate.gateway.credentials.service import Credentials
from nefgate.gateway.idempotency.service import IdempotencyKeys
from nefgate.gateway.identities.contract import Resolver, ResolverContext
from nefgate.gateway.identities.service import Identities
from nefgate.gateway.identities.udm import UdmResolver
from nefgate.gateway.limits.capacity import Capacity
from nefgate.gateway.limits.limiter import Limiter
from nefgate.gateway.notifications.service import Notifications
from nefgate.gateway.outbound.client import ClientCertificates
from nefgate.gateway.pipeline import Pipeline
from nefgate.gateway.policy_source import PolicySource
from nefgate.gateway.records.audit import AuditLog
from nefgate.gateway.records.request_log import RequestLog
from nefgate.gateway.records.tracing.service import Tracing
from nefgate.gateway.resources.adoption import Sealed
from nefgate.gateway.resources.asking import Asker
from nefgate.gateway.resources.judge import Judge
from nefgate.gateway.resources.service import Resources
from nefgate.gateway.routes.acknowledgements import Acknowledgements
from nefgate.gateway.routes.aef_security import AefSecurityRoutes
from nefgate.gateway.routes.self_service import SelfService
from nefgate.gateway.routes.websockets import WebSockets
from nefgate.gateway.self_service.deliveries import Deliveries
from nefgate.gateway.self_service.documents import Documents
from nefgate.gateway.self_service.me import Me
from nefgate.gateway.server.problem_app import problem_app
from nefgate.gateway.server.proxies import Proxies
from nefgate.gateway.server.reload import Reloader
from nefgate.gateway.server.secret_files import SecretFiles
from nefgate.gateway.server.tls import ServerTls
from nefgate.gateway.service import Service
from nefgate.gateway.settings import Settings
from nefgate.gateway.stages.authenticate import Authenticate
from nefgate.gateway.stages.authorize import Authorize
from nefgate.gateway.stages.conceal import Conceal
from nefgate.gateway.stages.forward import Forward
from nefgate.gateway.stages.inspect import Inspect
from nefgate.gateway.stages.limit import Limit
from nefgate.gateway.stages.match import Match
from nefgate.gateway.stages.record import Record
from nefgate.gateway.stages.translate import Translate
from nefgate.gateway.state.store import Store
from nefgate.gateway.validation.service import Validator

log = logging.getLogger(__name__)


class Gateway:
    """Build it, `load` it, then `start` it. Only the worker and the commands hold one."""

    def __init__(self, settings: Settings) -> None:
        """Raises `FileError` for a faulty `state` or `catalogue`, without which nothing can be checked."""
        self.settings = settings
        self.internal_url = settings.internal.root if settings.internal else None
        self.ready = False
        try:
            self.store = Store(settings.state)
        except SettingError as error:
            raise FileError(settings.source.fault(str(error), *error.keys)) from None
        self.catalogue = load_catalogue(settings.catalogue)
        self.served = ServedApis()
        self.capacity = Capacity(settings.requests.max_in_flight, settings.requests.max_memory)
        self.reloader = Reloader(settings.source)
        self.services: dict[str, Service] = {}
        """In the order in which they start. A name is the `part` label of the reload metrics."""
        self._build_checks()
        self._build_records()
        self._list_services()

    def _build_checks(self) -> None:
        """The parts that the stages from `match` to `conceal` work with."""
        settings, store, served = self.settings, self.store, self.served
        self.policies = PolicySource(settings.policy, self.catalogue)
        self.audit = AuditLog(settings.audit, store, self.policies)
        self.backends = Backends(
            settings.backends,
            settings.apis,
            settings.source,
            self._make_backend,
            self.catalogue,
            served,
            self.capacity.backends,
        )
        self.identities = Identities(
            settings.identities,
            settings.pseudonyms,
            settings.source,
            self._make_resolver,
            served,
            store,
            self._udm_of,
        )
        self.validator = Validator(settings.specs, served, lenient=settings.validation == "lenient")
        embedded = settings.capif.embedded if settings.capif else None
        self.ccf = Ccf(embedded) if embedded else None
        self.capif = self._make_capif()
        self.credentials = Credentials(settings.aef_id, settings.issuers, store, self.capif)
        self.tls = ServerTls(settings.tls, self.capif.connections.configure_tls if self.capif else None)
        internal_files = settings.internal.tls if settings.internal else None
        self.internal_tls = ServerTls(internal_files, None) if internal_files else None
        self.resources = Resources(
            settings.resources,
            store=store,
            catalogue=self.catalogue,
            served=served,
            policies=self.policies,
            identities=self.identities,
            asker=Asker(self.catalogue, served, self.backends.send),
            judge=Judge(served, self.identities, self.backends.internal_id),
            unseal=self._unseal,
            audit=self.audit,
            max_callback_entries=settings.notifications.max_subscriptions,
            is_ready=self._is_ready,
        )
        self.idempotency = IdempotencyKeys(settings.idempotency, store)
        self.limiter = Limiter(
            settings.limiter,
            settings.state.directory / "limits",
            self.policies,
            self.resources.places.count,
            several_nodes=store.postgresql,
        )
        self.concealer = Concealer(
            settings.api_root,
            self.internal_url,
            self.catalogue,
            served,
            self.identities,
            self.backends.addresses,
            settings.url_keys,
            store,
        )
        self.notifications = Notifications(
            settings.notifications,
            settings.requests,
            api_root=settings.api_root,
            internal_url=self.internal_url,
            url_keys=settings.url_keys,
            store=store,
            catalogue=self.catalogue,
            served=served,
            policies=self.policies,
            identities=self.identities,
            resources=self.resources,
            concealer=self.concealer,
            capif=self.capif,
            audit=self.audit,
        )

    def _build_records(self) -> None:
        """The logs, and what the console shows."""
        settings = self.settings
        self.request_log = RequestLog(settings.log.requests)
        self.tracing = Tracing(settings.tracing) if settings.tracing else None
        self.refusals = Refusals()
        self.board = Board(settings.listen.workers)
        parts = WorkerParts(
            self.capif,
            self.backends,
            self.served,
            self.limiter,
            self.store,
            self.notifications,
            self.resources,
            self.reloader,
            self.policies,
            self.validator,
            self.identities,
            self.credentials,
        )
        self.reporter = Reporter(self.board, parts, self.refusals)
        self.certificates = CertificateWatch(
            {"notifications": settings.notifications, "tracing": settings.tracing},
            self.ccf.settings.directory if self.ccf else None,
            self.backends,
            self.identities,
            self.services.values(),
        )

    def _list_services(self) -> None:
        in_order: dict[str, Service | None] = {
            "policy": self.policies,
            "audit": self.audit,
            "identities": self.identities,
            "validation": self.validator,
            "capif": self.capif,
            "credentials": self.credentials,
            "limiter": self.limiter,
            "resources": self.resources,
            "idempotency": self.idempotency,
            "concealment": self.concealer,
            "notifications": self.notifications,
            "backends": self.backends,
            "log": self.request_log,
            "tracing": self.tracing,
            "tls": self.tls,
            "internal_tls": self.internal_tls,
            "secrets": SecretFiles(self.settings.source),
            "client_tls": ClientCertificates(),
            "certificates": self.certificates,
            "vitals": Vitals(),
            "console": self.reporter,
        }
        self.services.update((name, service) for name, service in in_order.items() if service)

    def _make_capif(self) -> CapifProvider | None:
        if self.settings.capif is None:
            return None
        return CapifProvider(
            self.settings.capif,
            api_root=self.settings.api_root,
            internal_url=self.internal_url,
            url_keys=self.settings.url_keys,
            state_directory=self.settings.state.directory,
            store=self.store,
            served=self.served,
            policies=self.policies,
            embedded=self.ccf,
            is_ready=self._is_ready,
            release_af=self.release_af,
            forget_tokens=self._forget_tokens,
        )

    def _make_backend(self, kind: type[Backend], options: Any, name: str, apis: tuple[str, ...]) -> Backend:
        callback_root = f"{self.internal_url}/backends/{quote(name, safe='')}" if self.internal_url else None
        context = BackendContext(name, apis, callback_root, self.notifications.accept)
        if not issubclass(kind, CoreBackend):
            return kind(options, context)
        return kind(
            options,
            context,
            store=self.store,
            policies=self.policies,
            identities=self.identities,
            validator=self.validator,
            resources=self.resources,
            limits=self.settings.requests,
        )

    def _make_resolver(self, kind: type[Resolver], options: Any) -> Resolver:
        if not issubclass(kind, UdmResolver):
            return kind(options, ResolverContext())
        nrfs = {
            name: backend.network.nrf
            for name, backend in self.backends.by_name.items()
            if isinstance(backend, CoreBackend) and backend.network.nrf
        }
        return kind(options, ResolverContext(), nrfs)

    def _udm_of(self, name: str) -> Resolver | None:
        backend = self.backends.by_name[name]
        return backend.udm if isinstance(backend, CoreBackend) else None

    def public_app(self) -> PublicApp:
        settings, served = self.settings, self.served
        pipeline = Pipeline(
            Authenticate(self.credentials, self.capif),
            Authorize(self.capif, shows_grants=settings.self_service),
            Limit(self.limiter, self.resources.places, self.identities, self.capif),
            Inspect(settings.requests, self.validator, self.identities),
            Translate(served, self.identities, self.concealer),
            Forward(self.backends, self.resources, self.notifications, self.tracing),
            Conceal(self.concealer),
            self.capacity,
            self.idempotency,
            self.identities,
        )
        routes: dict[str, Handler] = {}
        if settings.self_service:
            routes[SelfService.SEGMENT] = SelfService(
                pipeline,
                Me(served, self.limiter, self.resources.places, self.capif),
                Deliveries(self.notifications, self.concealer),
                Documents(served, settings.api_root, settings.specs),
            ).handle
        if self.internal_url:
            acknowledgements = Acknowledgements(
                pipeline, served, self.notifications, self.backends, self.resources
            )
            routes[acknowledgements.SEGMENT] = acknowledgements.handle
        if self.capif:
            security = AefSecurityRoutes(pipeline.authenticate, pipeline.inspect, self.capif.security)
            routes[security.SEGMENT] = security.handle
        return PublicApp(
            apis=partial(pipeline.handle, Match(self.catalogue, served).run),
            routes=routes,
            websockets=WebSockets(pipeline, served, self.policies, self.notifications),
            path_prefix=urlsplit(settings.api_root).path,
            max_header_bytes=settings.requests.max_header_bytes,
            proxies=Proxies(settings.listen.trusted_proxies),
            policies=self.policies,
            capacity=self.capacity,
            limiter=self.limiter,
            record=Record(self.request_log, self.audit, self.refusals, self.capif, self.tracing),
        )

    def internal_app(self) -> Starlette:
        """Where backends and the CAPIF core call back."""
        return problem_app([route for service in self.services.values() for route in service.routes()])

    def admin_app(self) -> Starlette:
        settings = self.settings
        console = console_routes(
            Access(settings.admin, self.board),
            Overview(
                self.board, self.policies, self.limiter, self.capif, settings.listen.workers, self._is_ready
            ),
            Explainer(
                self.catalogue,
                self.served,
                self.policies,
                settings.requests,
                urlsplit(settings.api_root).path,
            ),
            settings.api_root,
            self.served,
        )
        return admin_app(self.services, self._is_ready, console)

    def load(self) -> None:
        """Read and check every file. Raises `FileError` with all that is wrong."""
        if faults := list(self._load_each()):
            raise FileError(*faults)

    def _load_each(self) -> Iterator[Fault]:
        # Backends go first: they say which APIs are served, and a resolver may borrow their NRF.
        others = [service for service in self.services.values() if service is not self.backends]
        for service in [self.backends, *others]:
            try:
                service.load()
            except FileError as error:
                yield from error.faults
            except SettingError as error:
                yield self.settings.source.fault(str(error), *error.keys)

    async def start(self) -> None:
        for service in self.services.values():
            await service.start()

    async def stop(self) -> None:
        for name, service in reversed(self.services.items()):
            try:
                await service.stop()
            except Exception:
                log.exception("%s did not stop cleanly", name)

    async def release_af(self, af: str) -> None:
        """Free everything that an offboarded AF holds."""
        await self.resources.release_af(af)
        await self.backends.release_af(af)
        await self.notifications.release_af(af)
        await self.idempotency.release_af(af)

    def _is_ready(self) -> bool:
        return self.ready

    def _unseal(self, document: Any) -> list[Sealed]:
        return self.notifications.unseal(document)

    def _forget_tokens(self) -> None:
        self.credentials.forget_tokens()


def load_gateway(settings: Settings) -> Gateway:
    gateway = Gateway(settings)
    gateway.load()
    return gateway
