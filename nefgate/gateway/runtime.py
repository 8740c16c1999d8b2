"""The gateway's long-lived parts: built from the settings, started in order, stopped in reverse."""

from __future__ import annotations

import logging
from collections.abc import Awaitable, Callable
from typing import TYPE_CHECKING, TypeVar
from urllib.parse import urlsplit

from starlette.types import Send

from nefgate.common.messages import Reply
from nefgate.files.errors import Fault, FileError, SettingError
from nefgate.gateway.admin.certificate_watch import CertificateWatch
from nefgate.gateway.admin.refusals import Refusals
from nefgate.gateway.admin.reporter import Reporter
from nefgate.gateway.admin.vitals import Vitals
from nefgate.gateway.backends.registry import Backends
from nefgate.gateway.catalogue.load import load_catalogue
from nefgate.gateway.concealment.service import Concealer
from nefgate.gateway.credentials.service import Credentials
from nefgate.gateway.exchange import Exchange
from nefgate.gateway.identities.service import Identities
from nefgate.gateway.limits.capacity import Capacity
from nefgate.gateway.limits.limiter import Limiter
from nefgate.gateway.notifications.service import Notifications
from nefgate.gateway.policy_source import PolicySource
from nefgate.gateway.records.audit import AuditLog
from nefgate.gateway.records.request_log import RequestLog
from nefgate.gateway.resources.service import Resources
from nefgate.gateway.server.proxies import Proxies
from nefgate.gateway.server.tls import ServerTls
from nefgate.gateway.service import Service
from nefgate.gateway.settings import Settings
from nefgate.gateway.state.store import Store
from nefgate.gateway.validation.service import Validator

if TYPE_CHECKING:
    from nefgate.capif.ccf.service import Ccf
    from nefgate.gateway.aef.service import CapifProvider
    from nefgate.gateway.records.tracing.service import Tracing

log = logging.getLogger(__name__)
Part = TypeVar("Part", bound=Service)


class BuildError(FileError):
    """Carries the services that could be built, for `nefgate check` to go on with."""

    def __init__(self, faults: list[Fault], services: dict[str, Service]) -> None:
        super().__init__(*faults)
        self.services = services


class Gateway:
    """Building one loads and checks every file, and raises `BuildError` with all that is wrong."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.internal_url = settings.internal.root if settings.internal else None
        self.path_prefix = urlsplit(settings.api_root).path
        self.proxies = Proxies(settings.listen.trusted_proxies)
        self.capacity = Capacity(settings.requests.max_in_flight)
        self.refusals = Refusals()
        self.side_routes: dict[str, Callable[[Exchange], Awaitable[Reply]]] = {}
        """Public paths outside the catalogue, by first segment. Each handler authenticates by itself."""
        self.websockets: dict[str, Callable[[Exchange, Send], Awaitable[None]]] = {}
        self.core: Ccf | None = None
        """The embedded CAPIF core, once the worker has started it."""
        self.ready = False
        self.services: dict[str, Service] = {}
        self._faults: list[Fault] = []
        try:
            self._build()
        except FileError as error:
            self._faults += error.faults
        except SettingError as error:
            self._faults.append(settings.source.fault(str(error), *error.keys))
        except AttributeError:
            if not self._faults:  # otherwise, a part looked for one that could not be built
                raise
        if self._faults:
            raise BuildError(self._faults, self.services)

    def _build(self) -> None:
        self.store = Store(self.settings.state)
        self.catalogue = load_catalogue(self.settings.catalogue)
        self.backends = Backends(self)
        self._faults += self.backends.faults
        self.served = self.backends.served
        self.policies = self._add("policy", PolicySource)
        self.identities = self._add("identities", Identities)
        self.validator = self._add("validation", Validator)
        self.capif: CapifProvider | None = None
        if self.settings.capif:
            from nefgate.gateway.aef import service

            self.capif = self._add("capif", service.CapifProvider)
        self.credentials = self._add("credentials", Credentials)
        self.limiter = self._add("limiter", Limiter)
        self.resources = self._add("resources", Resources)
        self.concealer = self._add("concealment", Concealer)
        self.notifications = self._add("notifications", Notifications)
        self.services["backends"] = self.backends
        self.audit = self._add("audit", AuditLog)
        self.request_log = self._add("log", RequestLog)
        self.tracing: Tracing | None = None
        if self.settings.tracing:
            from nefgate.gateway.records.tracing import service as tracing

            self.tracing = self._add("tracing", tracing.Tracing)
        self.tls = self._add("tls", ServerTls)
        self._add("certificates", CertificateWatch)
        self._add("vitals", Vitals)
        self.reporter = self._add("console", Reporter)

    def _add(self, name: str, kind: type[Part]) -> Part:
        try:
            service = self.services[name] = kind(self)
            return service
        except FileError as error:
            self._faults += error.faults
        except SettingError as error:
            self._faults.append(self.settings.source.fault(str(error), *error.keys))
        return None  # type: ignore[return-value]  # the constructor raises before anything can use it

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
        for backend in self.backends.by_name.values():
            await backend.release(af)
        await self.resources.release_af(af)
        await self.notifications.release_af(af)
