"""This process's view of the registration, and its connections to the CAPIF core."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from cryptography import x509

from nefgate.capif.errors import CcfError
from nefgate.capif.provider.client import CcfClient, Endpoint
from nefgate.capif.provider.registration import Registration
from nefgate.common.background import Background
from nefgate.common.metrics import CERTIFICATE_EXPIRY
from nefgate.gateway.aef.settings import CapifSettings
from nefgate.gateway.credentials.certificates import Holders, as_pem, read_authorities, signed

log = logging.getLogger(__name__)

_LOOPBACK = dict.fromkeys(("127.0.0.1", "localhost", "0.0.0.0", ""), "127.0.0.1") | {
    "::": "[::1]",
    "::1": "[::1]",
}


def endpoint_of(settings: CapifSettings, scratch: Path) -> Endpoint:
    """Reads the CA file. An embedded core has none until it has first started."""
    url, ca = settings.url or "", settings.ca
    if embedded := settings.embedded:
        # Its public name may lead to a load balancer, which sends nothing here until we are ready.
        local = _LOOPBACK.get(embedded.host)
        url = f"https://{local}:{embedded.port}" if local else embedded.public_url
        ca = embedded.directory / "ca.crt"
        ca = ca if ca.exists() else None
    authorities = read_authorities(ca) if ca else None
    return Endpoint(url, authorities, settings.timeout, scratch, proxy=settings.proxy)


class CcfLink:
    def __init__(self, endpoint: Endpoint, changed: Callable[[], None] = lambda: None) -> None:
        self.endpoint = endpoint
        self.registration: Registration | None = None
        self.aef_id = ""
        self.api_ids: dict[str, str] = {}
        self.own_ids: frozenset[str] = frozenset()
        self.signers = ""
        """The CA that certifies the CAPIF core's invokers, in PEM."""
        self.holders = Holders(())
        self._client: CcfClient | None = None
        self._changed = changed
        self._retiring = Background()

    @property
    def client(self) -> CcfClient:
        if self._client is None:
            raise CcfError("the gateway is not registered; run `nefgate capif register`", sent=False)
        return self._client

    async def adopt(self, registration: Registration | None, *, reconnect: bool = False) -> None:
        old = self.registration
        if reconnect or (registration and registration.functions) != (old and old.functions):
            client = await asyncio.to_thread(CcfClient, self.endpoint, registration) if registration else None
            if self._client is not None:
                self._retiring.spawn(self._retire(self._client))
            self._client = client
            signers = _signers(registration, self.endpoint.authorities) if registration else []
            self.signers, self.holders = as_pem(signers), Holders(signers)
            for role, function in registration.functions.items() if registration else ():
                if validity := function.validity():
                    CERTIFICATE_EXPIRY.labels(f"capif_{role.lower()}").set(validity[1])
        self.registration = registration
        self.aef_id = registration.id_of("AEF") if registration else ""
        self.api_ids = registration.api_ids if registration else {}
        self.own_ids = frozenset(self.api_ids.values())
        self._changed()

    async def _retire(self, client: CcfClient) -> None:
        try:
            await asyncio.sleep(2 * self.endpoint.timeout)  # calls in progress finish first
        finally:
            await client.close()

    async def close(self) -> None:
        await self._retiring.stop()
        if self._client is not None:
            await self._client.close()


def _signers(registration: Registration, configured: str | None) -> list[x509.Certificate]:
    """The CA that signed our own certificate. One that only vouches for the CAPIF core's TLS won't do."""
    bundle = registration.functions["AEF"].certificate
    if bundle is None:
        return []
    ours = x509.load_pem_x509_certificate(bundle.encode())
    candidates: set[x509.Certificate] = set()
    for pem in (bundle, registration.authority, configured):
        with suppress(ValueError):
            candidates.update(x509.load_pem_x509_certificates((pem or "").encode()))
    signers = [candidate for candidate in candidates if signed(candidate, ours)]
    if not signers:
        log.warning("invokers' certificates cannot be checked: add the CA that issues them to capif.ca")
    return signers
