"""The configured backends, and which API goes to which."""

import difflib
import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from starlette.routing import BaseRoute, Mount

from nefgate.common.messages import Call, Reply
from nefgate.files.errors import Fault, FileError, SettingError
from nefgate.files.yaml import Document
from nefgate.gateway.backends.acknowledgements import AcknowledgementRelay
from nefgate.gateway.backends.contract import Backend
from nefgate.gateway.backends.settings import BackendSettings
from nefgate.gateway.catalogue.model import Catalogue
from nefgate.gateway.catalogue.served import ServedApis, ServedBy
from nefgate.gateway.limits.capacity import InFlightLimit
from nefgate.gateway.loader import load_plugin
from nefgate.gateway.service import Service

log = logging.getLogger(__name__)

MakeBackend = Callable[[type[Backend], Any, str, tuple[str, ...]], Backend]
"""Builds a backend from its class, its options, its name and the APIs that are sent to it."""


class Backends(Service):
    def __init__(
        self,
        settings: Mapping[str, BackendSettings],
        apis: Mapping[str, str],
        source: Document,
        make: MakeBackend,
        catalogue: Catalogue,
        served: ServedApis,
        in_flight: InFlightLimit,
    ) -> None:
        """`apis` is the section of that name. `load` fills `served`."""
        self._settings = settings
        self._apis = apis
        self._source = source
        self._make = make
        self._catalogue = catalogue
        self._served = served
        self._in_flight = in_flight
        self._relay = AcknowledgementRelay()
        self.by_name: dict[str, Backend] = {}

    def load(self) -> None:
        faults = list(self._misnamed())
        chosen = {api: self._apis.get(api, self._apis.get("*")) for api in self._catalogue.apis}
        for name in self._settings:
            try:
                self.by_name[name] = self._build(name, tuple(api for api in chosen if chosen[api] == name))
            except FileError as error:
                faults += error.faults
            except SettingError as error:
                faults.append(self._source.fault(str(error), "backends", name, *error.keys))
        able = {name: backend.serves() for name, backend in self.by_name.items()}
        for api, backend_name in chosen.items():
            if backend_name is None or backend_name not in self._settings:
                continue
            its_apis, entry = able.get(backend_name), self._settings[backend_name]
            if its_apis is None or api in its_apis:
                by = ServedBy(
                    backend_name,
                    entry.identifiers == "internal",
                    asks_udm=entry.type == "core",
                    validation=entry.validation,
                )
                self._served.add(self._catalogue.apis[api], by)
            elif api in self._apis:
                message = (
                    f"the backend {backend_name!r} cannot serve this API; it serves {', '.join(its_apis)}"
                )
                faults.append(self._source.fault(message, "apis", api))
        if faults:
            raise FileError(*faults)

    def _misnamed(self) -> Iterable[Fault]:
        known = self._catalogue.apis
        for api, name in self._apis.items():
            if api != "*" and api not in known:
                close = difflib.get_close_matches(api, known, 1)
                hint = f"did you mean {close[0]}?" if close else "`nefgate apis` lists them"
                yield self._source.fault(f"unknown API; {hint}", "apis", api)
            if name not in self._settings:
                message = f"no backend is named {name!r}; there are: {', '.join(self._settings)}"
                yield self._source.fault(message, "apis", api)

    def _build(self, name: str, apis: tuple[str, ...]) -> Backend:
        entry = self._settings[name]
        kind = load_plugin("nefgate.backends", entry.type, Backend)  # type: ignore[type-abstract]
        options = self._source.validate(kind.Options, "backends", name, data=entry.model_extra or {})
        return self._make(kind, options, name, apis)

    def warnings(self) -> Iterable[Fault]:
        for name, backend in self.by_name.items():
            for warning in backend.warnings():
                if isinstance(warning, SettingError):
                    warning = self._source.fault(str(warning), "backends", name, *warning.keys)
                yield warning

    def for_api(self, api: str) -> Backend:
        return self.by_name[self._served.by[api].backend]

    def type_of(self, name: str) -> str:
        return self._settings[name].type

    def admit(self, name: str) -> AbstractContextManager[None]:
        """Hold it during a call. Raises a 503 `Problem` if too many calls wait for this backend."""
        return self._in_flight.admit(name)

    async def send(self, call: Call) -> Reply:
        backend = self.for_api(call.api)
        with self.admit(backend.context.name):
            return await backend.handle(call)

    async def internal_id(self, api: str, af: str, external: str) -> str | None:
        return await self.for_api(api).internal_id(af, external)

    async def acknowledge(self, api: str, af: str, url: str, document: Any, request_id: str) -> Reply:
        """Post an AF's later answer to the URL that the API's backend gave for it."""
        return await self._relay.post(self.for_api(api), af, url, document, request_id)

    async def release_af(self, af: str) -> None:
        for backend in self.by_name.values():
            await backend.release(af)

    def addresses(self) -> list[str]:
        return [address for backend in self.by_name.values() for address in backend.addresses()]

    async def start(self) -> None:
        for backend in self.by_name.values():
            await backend.start()

    async def stop(self) -> None:
        for backend in self.by_name.values():
            await backend.stop()
        await self._relay.stop()

    def watched(self) -> Sequence[Path]:
        return [path for backend in self.by_name.values() for path in backend.watched()]

    async def reload(self) -> None:
        for name, backend in self.by_name.items():
            try:
                await backend.reload()
            except SettingError as error:
                raise FileError(self._source.fault(str(error), "backends", name, *error.keys)) from None

    def routes(self) -> Sequence[BaseRoute]:
        return [Mount(f"/backends/{name}", routes=backend.routes()) for name, backend in self.by_name.items()]

    def status(self) -> dict[str, Any]:
        return {"backends": {name: backend.status() for name, backend in self.by_name.items()}}
