"""The CAPIF core's CA, its own key, and the two certificates for that key.

One RSA key serves TLS and signs tokens. Providers written for OpenCAPIF, its SDK among them, take
the token key from the CAPIF core's TLS certificate and look nowhere else.
"""

import base64
import hashlib
import logging
import ssl
from collections.abc import Callable
from pathlib import Path
from urllib.parse import urlsplit

import orjson
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import rsa
from jwt.algorithms import RSAAlgorithm

from nefgate.capif import certificates
from nefgate.capif.ccf.settings import CcfSettings
from nefgate.capif.certificates import Authority, CertificateError
from nefgate.common import tls
from nefgate.common.sqlite import exclusive

log = logging.getLogger(__name__)

CLIENT_NAME = "CCF-nefgate"
"""AEFs know the CAPIF core by a certificate name that starts with CCF."""


class Keys:
    """Blocking. Makes whatever the folder lacks."""

    def __init__(self, settings: CcfSettings) -> None:
        self._settings = settings
        self._key_path = settings.directory / "core.key"
        self._server_path = settings.directory / "core-server.crt"
        self._client_path = settings.directory / "core-client.crt"
        self._warn_of_losses()
        self.authority = Authority.open(settings.directory)
        with exclusive(settings.directory):
            if not self._key_path.exists():
                certificates.write_private(self._key_path, certificates.new_key())
        self._key_pem = self._key_path.read_text(errors="replace")
        try:
            key = certificates.load_key(self._key_pem)
        except CertificateError as error:
            raise CertificateError(f"{self._key_path}: {error}") from None
        if not isinstance(key, rsa.RSAPrivateKey):
            raise CertificateError(f"{self._key_path}: not an RSA key")
        self.signing_key = key
        public = RSAAlgorithm.to_jwk(key.public_key(), as_dict=True)
        members = {name: public[name] for name in ("e", "kty", "n")}
        # The key's id is its RFC 7638 thumbprint, so a new key is never taken for the old one.
        self.key_id = base64url(hashlib.sha256(orjson.dumps(members)).digest())
        self.jwks = {"keys": [{**members, "kid": self.key_id, "use": "sig", "alg": "RS256"}]}

    def _warn_of_losses(self) -> None:
        if not self._client_path.exists():
            return
        if not self._key_path.exists():
            log.warning("%s is missing: a new key is made, and earlier tokens stop working", self._key_path)
        ca_key = self._key_path.with_name("ca.key")
        if not ca_key.exists() and not ca_key.with_suffix(".crt").exists():
            log.warning("%s is missing: a new CA is made, and every party must onboard again", ca_key)

    def renew(self) -> None:
        """Reissue each certificate that is missing, in its last third, or no longer fits."""
        days = self._settings.certificate_days
        host = urlsplit(self._settings.public_url).hostname or "localhost"
        names = [host, "localhost", "127.0.0.1", "::1"]
        with exclusive(self._settings.directory):
            self._keep_fresh(
                self._server_path, host, lambda: self.authority.issue_server(names, days, self._key_pem)[0]
            )
            self._keep_fresh(self._client_path, None, self._client_certificate)

    def serve_with(self, context: ssl.SSLContext) -> None:
        """Later handshakes of a context that is in use get the certificate loaded last."""
        tls.present(context, self._server_path, self._key_path)

    def client_context(self) -> ssl.SSLContext:
        context = tls.client_context(self.authority.pem, system_too=True)
        if self._settings.peer_ca:
            tls.trust(context, self._settings.peer_ca)
        tls.present(context, self._client_path, self._key_path)
        return context

    def _client_certificate(self) -> str:
        request = certificates.make_csr(self._key_pem, CLIENT_NAME)
        return self.authority.sign(request, CLIENT_NAME, self._settings.certificate_days)

    def _keep_fresh(self, path: Path, host: str | None, issue: Callable[[], str]) -> None:
        try:
            certificate = certificates.load_certificate(path.read_text(errors="replace"))
        except (FileNotFoundError, CertificateError):
            certificate = None
        if (
            certificate is None
            or certificates.is_ageing(certificate)
            or certificate.public_key() != self.signing_key.public_key()
            or certificate.issuer != certificates.load_certificate(self.authority.pem).subject
            or (host and host not in _hosts(certificate))
        ):
            certificates.write_private(path, issue())


def base64url(data: bytes) -> str:
    return base64.urlsafe_b64encode(data).rstrip(b"=").decode()


def _hosts(certificate: x509.Certificate) -> list[str]:
    names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    return [str(name.value) for name in names]
