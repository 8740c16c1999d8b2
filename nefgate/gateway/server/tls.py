"""A port's TLS context, built again when its files change."""

import asyncio
import ssl
from collections.abc import Callable, Sequence
from pathlib import Path

from cryptography import x509

from nefgate.common import tls
from nefgate.common.metrics import CERTIFICATE_EXPIRY
from nefgate.files.errors import Fault, FileError
from nefgate.gateway.server.listener import Listener
from nefgate.gateway.server.settings import InternalTls, TlsSettings
from nefgate.gateway.service import Service


class ServerTls(Service):
    context: ssl.SSLContext
    certificate: x509.Certificate

    def __init__(self, files: TlsSettings, configure: Callable[[ssl.SSLContext], None] | None) -> None:
        """`configure` lets a handshake take the credentials that CAPIF gives out."""
        self._files = files
        self._configure = configure
        self._is_internal = isinstance(files, InternalTls)
        self.listener: Listener | None = None

    def load(self) -> None:
        self.context, self.certificate = self._read()

    def _read(self) -> tuple[ssl.SSLContext, x509.Certificate]:
        files = self._files
        context = tls.public_server_context()
        path, message = files.cert, "holds no PEM certificate"
        try:
            certificate = x509.load_pem_x509_certificates(files.cert.read_bytes())[0]
            path, message = files.key, f"is not the unencrypted PEM key of {files.cert.name}"
            tls.present(context, files.cert, files.key)
            if files.client_ca:
                path, message = files.client_ca, "holds no PEM certificate"
                tls.accept_clients(context, files.client_ca)
                if self._is_internal:
                    context.verify_mode = ssl.CERT_REQUIRED
        except (ValueError, ssl.SSLError):
            raise FileError(Fault(path, None, message)) from None
        except OSError as error:
            raise FileError(Fault(path, None, f"cannot be read: {error.strerror}")) from None
        return context, certificate

    async def start(self) -> None:
        self._use(self.context, self.certificate)

    def watched(self) -> Sequence[Path]:
        return [path for path in (self._files.cert, self._files.key, self._files.client_ca) if path]

    async def reload(self) -> None:
        self._use(*await asyncio.to_thread(self._read))

    def _use(self, context: ssl.SSLContext, certificate: x509.Certificate) -> None:
        if self._configure:
            self._configure(context)
        if self.listener:
            self.listener.use(context)
        self.context, self.certificate = context, certificate
        label = "internal" if self._is_internal else "server"
        CERTIFICATE_EXPIRY.labels(label).set(certificate.not_valid_after_utc.timestamp())
