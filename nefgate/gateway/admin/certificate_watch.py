"""The expiry of the embedded core's certificates, and of those that the gateway shows as a client.

The public port and the CAPIF registration report their own, since they hold them in memory.
"""

import asyncio
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from cryptography import x509
from pydantic import BaseModel

from nefgate.common.background import Background
from nefgate.common.metrics import CERTIFICATE_EXPIRY
from nefgate.gateway.backends.registry import Backends
from nefgate.gateway.identities.service import Identities
from nefgate.gateway.service import Service

READ_SECONDS = 10


class CertificateWatch(Service):
    def __init__(
        self,
        sections: Mapping[str, object],
        ccf_directory: Path | None,
        backends: Backends,
        identities: Identities,
        services: Iterable[Service],
    ) -> None:
        """`sections` are the settings, by name, that may hold a `cert`."""
        self._sections = sections
        self._ccf_directory = ccf_directory
        self._backends = backends
        self._identities = identities
        self._services = services
        self._background = Background()
        self._changing: dict[str, Path] = {}

    async def start(self) -> None:
        files: dict[str, Path] = {}
        for name, section in self._sections.items():
            files.update(_certificates(name, section))
        for name, backend in self._backends.by_name.items():
            files.update(_certificates(f"backend_{name}", backend.options))
        for number, resolver in enumerate(self._identities.chain.resolvers):
            files.update(_certificates(f"resolver_{number}", resolver.options))
        await asyncio.to_thread(_export, files)
        # A file that nothing reloads is read once: its first content is the one in use.
        reloaded = {path for service in self._services for path in service.watched()}
        self._changing = {label: path for label, path in files.items() if path in reloaded}
        if directory := self._ccf_directory:
            self._changing["embedded_core"] = directory / "core-server.crt"
            self._changing["embedded_core_client"] = directory / "core-client.crt"
            self._changing["embedded_core_ca"] = directory / "ca.crt"
        if self._changing:
            self._background.every(READ_SECONDS, self._read)

    async def stop(self) -> None:
        await self._background.stop()

    async def _read(self) -> None:
        await asyncio.to_thread(_export, self._changing)


def _certificates(label: str, section: object) -> Iterator[tuple[str, Path]]:
    """Each `cert` setting in a section and in the sections below it."""
    if isinstance(section, BaseModel | dict):
        for key, value in dict(section).items():
            if key == "cert" and isinstance(value, Path):
                yield label, value
            else:
                yield from _certificates(f"{label}_{key}", value)


def _export(files: dict[str, Path]) -> None:
    for label, path in files.items():
        with suppress(OSError, ValueError):  # a broken file is not in use, so the last figure stays
            leaf = x509.load_pem_x509_certificate(path.read_bytes())
            CERTIFICATE_EXPIRY.labels(label).set(leaf.not_valid_after_utc.timestamp())
