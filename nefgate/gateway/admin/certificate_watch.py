"""The expiry of the embedded core's certificates, and of those that the gateway shows as a client.

The public port and the CAPIF registration report their own, since they hold them in memory.
"""

from __future__ import annotations

import asyncio
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from cryptography import x509
from pydantic import BaseModel

from nefgate.common.background import Background
from nefgate.common.metrics import CERTIFICATE_EXPIRY
from nefgate.gateway.service import Service

if TYPE_CHECKING:
    from nefgate.gateway.runtime import Gateway

READ_SECONDS = 10


class CertificateWatch(Service):
    def __init__(self, gateway: Gateway) -> None:
        super().__init__(gateway)
        self._background = Background()
        self._changing: dict[str, Path] = {}

    async def start(self) -> None:
        gateway, settings = self.gateway, self.gateway.settings
        files = {
            **dict(_certificates("notifications", settings.notifications)),
            **dict(_certificates("tracing", settings.tracing)),
        }
        for name, backend in gateway.backends.by_name.items():
            files.update(_certificates(f"backend_{name}", backend.options))
        for number, resolver in enumerate(gateway.identities.chain.resolvers):
            files.update(_certificates(f"resolver_{number}", resolver.options))
        await asyncio.to_thread(_export, files)
        # A file that nothing reloads is read once: its first content is the one in use.
        reloaded = {path for service in gateway.services.values() for path in service.watched()}
        self._changing = {label: path for label, path in files.items() if path in reloaded}
        if settings.capif and (core := settings.capif.embedded):
            self._changing["embedded_core"] = core.directory / "core-server.crt"
            self._changing["embedded_core_client"] = core.directory / "core-client.crt"
            self._changing["embedded_core_ca"] = core.directory / "ca.crt"
        if self._changing:
            self._background.every(READ_SECONDS, self._read)

    async def stop(self) -> None:
        await self._background.stop()

    async def _read(self) -> None:
        await asyncio.to_thread(_export, self._changing)


def _certificates(label: str, section: object) -> Iterator[tuple[str, Path]]:
    """Each `cert` setting in a section and in the sections below it."""
    if isinstance(section, BaseModel):
        for key, value in section:
            if key == "cert" and isinstance(value, Path):
                yield label, value
            else:
                yield from _certificates(f"{label}_{key}", value)


def _export(files: dict[str, Path]) -> None:
    for label, path in files.items():
        with suppress(OSError, ValueError):  # a broken file is not in use, so the last figure stays
            leaf = x509.load_pem_x509_certificate(path.read_bytes())
            CERTIFICATE_EXPIRY.labels(label).set(leaf.not_valid_after_utc.timestamp())
