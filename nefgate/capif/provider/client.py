"""Connections to a CAPIF core, one pool for each certificate that a provider holds."""

import asyncio
import ssl
import tempfile
import time
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlsplit

import httpx
import orjson
from pydantic import SecretStr

from nefgate.capif import tls_faults
from nefgate.capif.errors import CcfError, CertificateRefused
from nefgate.capif.provider import remedies
from nefgate.capif.provider.registration import Function, Registration, Role
from nefgate.capif.provider.transport import Answer, Unreachable, exchange
from nefgate.common import tls
from nefgate.common.httpx_transport import make_transport
from nefgate.common.proxy import proxy_for

# httpx's pool slows down sharply as it grows, so callers keep to a few requests at a time.
_POOL = httpx.Limits(max_connections=None, max_keepalive_connections=8, keepalive_expiry=4)


@dataclass(frozen=True, slots=True)
class Endpoint:
    url: str
    authorities: str | None
    """PEM; None for the system's."""
    timeout: float
    scratch: Path
    """A private folder."""
    url_key: str = "capif.url"
    """Where the operator wrote the address."""
    proxy: SecretStr | None = None


@dataclass(frozen=True, slots=True)
class Credential:
    """What is sent in place of a certificate; OpenCAPIF refuses the two together."""

    description: str
    header: str


class CcfClient:
    """The constructor reads files, so call it off the event loop."""

    def __init__(self, endpoint: Endpoint, registration: Registration | None = None) -> None:
        self.endpoint = endpoint
        self.url = endpoint.url.rstrip("/")
        self._authority = registration.authority if registration else None
        self.trust = self._trust()
        self._functions = registration.functions if registration else {}
        contexts: dict[Role | None, ssl.SSLContext] = {None: self.trust}
        for role, function in self._functions.items():
            contexts[role] = self._presenting(function)
        self._pools = {
            role: httpx.AsyncClient(transport=make_transport(context, endpoint.proxy, _POOL), trust_env=False)
            for role, context in contexts.items()
        }

    def _trust(self) -> ssl.SSLContext:
        context = tls.client_context(self.endpoint.authorities)
        if self._authority:
            tls.trust(context, self._authority)
        return context

    def _presenting(self, function: Function) -> ssl.SSLContext:
        if function.certificate is None:
            return self.trust
        context = self._trust()
        # `ssl` reads keys from files only. This one has mode 600 and lasts a moment.
        self.endpoint.scratch.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile("w", dir=self.endpoint.scratch, prefix=".capif-") as file:
            file.write(f"{function.certificate}\n{function.key}")
            file.flush()
            tls.present(context, Path(file.name))
        return context

    def id_of(self, role: Role) -> str:
        return self._functions[role].id or ""

    async def call(
        self,
        step: str,
        sender: Role | Credential,
        method: str,
        path: str,
        document: Any = None,
        *,
        query: dict[str, str] | None = None,
        tolerate: Collection[int] = (),
        patience: float = 0,
    ) -> Answer:
        """Any 2xx passes. So does a status in `tolerate`, if it is the CAPIF core's and not a proxy's."""
        headers = {"accept": "application/json, application/problem+json"}
        if isinstance(sender, Credential):
            pool, credential = self._pools[None], sender.description
            headers |= {"authorization": sender.header} if sender.header else {}
        else:
            pool, credential = self._pools[sender], f"the certificate of the {sender} {self.id_of(sender)}"
        if document is not None:
            headers["content-type"] = "application/json"
        body = None if document is None else orjson.dumps(document)
        request = pool.build_request(method, self.url + path, params=query, headers=headers, content=body)
        failed = f"cannot {step} at {self.url} with {credential}"
        try:
            answer = await exchange(pool, request, max(patience, self.endpoint.timeout))
        except Unreachable as error:
            raise self._no_answer(f"{failed}: {error}", error, sender) from None
        if 200 <= answer.status < 300 or (answer.status in tolerate and answer.json() is not None):
            return answer
        if tls_faults.page_refuses_certificate(answer.status, answer.body):
            remedy = remedies.EXPIRED if self._has_expired(sender) else remedies.REINSTALLED
            raise CertificateRefused(f"{failed}: it refused the certificate", answer.status, remedy=remedy)
        explanation = answer.explanation(_secrets(sender, document))
        reason = f"it answered {answer.status}" + (f" ({explanation})" if explanation else "")
        from_proxy = answer.status in (502, 504) and answer.json() is None
        raise CcfError(
            f"{failed}: {reason}", answer.status, remedy=remedies.SERVICE_DOWN if from_proxy else None
        )

    def _no_answer(self, message: str, error: Unreachable, sender: Role | Credential) -> CcfError:
        # Under TLS 1.3 a server that refuses a certificate may just close the connection.
        if self._has_expired(sender):
            return CcfError(message, sent=error.sent, remedy=remedies.EXPIRED)
        if tls_faults.alert_refuses_certificate(str(error)):
            return CertificateRefused(message, sent=False, remedy=remedies.REINSTALLED)
        registered = not isinstance(sender, Credential)
        remedy = remedies.for_no_answer(str(error), self.endpoint.url_key, registered=registered)
        return CcfError(message, sent=error.sent, remedy=remedy)

    def _has_expired(self, sender: Role | Credential) -> bool:
        validity = None if isinstance(sender, Credential) else self._functions[sender].validity()
        return validity is not None and validity[1] < time.time()

    async def reach(self) -> None:
        """Any answer will do: it shows that the address, the host name and the CA are right."""
        try:
            await self.call("reach the CAPIF core", Credential("no credential", ""), "GET", "/")
        except CcfError as error:
            if error.status is None:
                raise

    def nonsense(self, step: str, fault: str, *, sent: bool = True) -> CcfError:
        return CcfError(f"cannot {step} at {self.url}: {fault}", sent=sent)

    async def server_certificate(self) -> str:
        """The CAPIF core's TLS certificate, once it has been checked against the CA and the host name."""
        parts = urlsplit(self.url)
        host, port = parts.hostname or "", parts.port or 443
        try:
            async with asyncio.timeout(self.endpoint.timeout):
                if proxy := proxy_for(self.endpoint.proxy, host):
                    tunnel = await proxy.tunnel(host, port)
                    _, writer = await asyncio.open_connection(
                        sock=tunnel, ssl=self.trust, server_hostname=host
                    )
                else:
                    _, writer = await asyncio.open_connection(host, port, ssl=self.trust)
        except OSError as error:
            raise self.nonsense("read the TLS certificate", str(error) or "timed out") from None
        certificate = writer.get_extra_info("ssl_object").getpeercert(binary_form=True)
        writer.transport.abort()
        return ssl.DER_cert_to_PEM_cert(certificate)

    async def close(self) -> None:
        for pool in self._pools.values():
            await pool.aclose()


def _secrets(sender: Role | Credential, document: Any) -> list[str]:
    """What a refusal must not bring into a log: a schema validator quotes the body."""
    members = document if isinstance(document, dict) else {}
    secrets = [members.get("regSec", ""), members.get("notificationDestination", "").rpartition("/")[2]]
    if isinstance(sender, Credential):
        secrets.append(sender.header.partition(" ")[2])
    return secrets


def segment(text: str) -> str:
    return quote(text, safe="")
