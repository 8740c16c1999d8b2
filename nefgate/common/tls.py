"""Every TLS context, client or server, and what it trusts and presents.

All verify alike on every version of Python. A CA that the operator names is trusted whether it is a
root or an intermediate. The strict X.509 checks of Python 3.13 are left out: they refuse the CA
that a plain `openssl req -x509` makes.

A file that cannot be used raises `OSError`, of which `ssl.SSLError` is one. Callers word the message.
"""

import codecs
import ssl
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nefgate.files.errors import SettingError

if TYPE_CHECKING:
    from pyreqwest.client import ClientBuilder

MINIMUM_VERSION = ssl.TLSVersion.TLSv1_2
_PUBLIC_SUITES = "ECDHE+AESGCM:ECDHE+CHACHA20"  # TLS 1.2 as TS 33.210 profiles it


def client_context(ca: Path | str | None = None, *, system_too: bool = False) -> ssl.SSLContext:
    """Trusts `ca`, which is a file or PEM text. Without it, or with `system_too`, the system's CAs."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.minimum_version = MINIMUM_VERSION
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    if not ca or system_too:
        context.load_default_certs()
    if ca:
        trust(context, ca)
    return context


def configured_client_context(
    ca: Path | None, cert: Path | None, key: Path | None, *section: str
) -> ssl.SSLContext:
    """For the settings `ca`, `cert` and `key`. `section` holds the keys above them, for the error."""
    setting = "ca"
    try:
        context = client_context(ca, system_too=True)
        if cert:
            setting = "cert"
            present(context, cert, key)
    except OSError as error:
        raise SettingError(f"cannot be used for TLS: {error}", *section, setting) from None
    return context


def server_context() -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = MINIMUM_VERSION
    return context


def public_server_context() -> ssl.SSLContext:
    context = server_context()
    context.options |= ssl.OP_NO_RENEGOTIATION
    context.set_ciphers(_PUBLIC_SUITES)
    return context


def trust(context: ssl.SSLContext, ca: Path | str) -> None:
    """Add the CAs of a file, or of PEM text."""
    if isinstance(ca, str):
        context.load_verify_locations(cadata=ca)
    else:
        context.load_verify_locations(ca)


def present(context: ssl.SSLContext, cert: Path, key: Path | None = None) -> None:
    """Without `key`, it is in `cert`. Later handshakes of a context in use get the one loaded last."""
    # An empty password, or OpenSSL would ask the terminal for that of an encrypted key.
    context.load_cert_chain(cert, key, password="")


def accept_clients(context: ssl.SSLContext, ca: Path | str) -> None:
    """Let a server ask for certificates that `ca` signed. A client may still come without one."""
    trust(context, ca)
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    context.verify_mode = max(context.verify_mode, ssl.CERT_OPTIONAL)


# These two libraries take settings, and build their own contexts.


def redis_options(ca: Path | None, cert: Path | None = None, key: Path | None = None) -> dict[str, Any]:
    files = {"ssl_ca_certs": ca, "ssl_certfile": cert, "ssl_keyfile": key}
    return {
        "ssl": True,
        "ssl_check_hostname": True,
        "ssl_min_version": MINIMUM_VERSION,
        "ssl_include_verify_flags": [ssl.VERIFY_X509_PARTIAL_CHAIN],
        "ssl_exclude_verify_flags": [ssl.VERIFY_X509_STRICT],
        **{name: str(path) for name, path in files.items() if path},
    }


def reqwest_trusting(builder: "ClientBuilder", ca: Path | None) -> "ClientBuilder":
    builder = builder.min_tls_version("TLSv1.2")
    if ca is None:
        return builder
    pem = _without_mark(ca)
    if b"BEGIN CERTIFICATE" not in pem:
        raise SettingError(f"{ca} holds no PEM certificate", "ca")
    return builder.add_root_certificate_pem(pem)


def reqwest_presenting(builder: "ClientBuilder", cert: Path, key: Path) -> "ClientBuilder":
    return builder.identity_pem(_without_mark(cert) + b"\n" + _without_mark(key))


def _without_mark(path: Path) -> bytes:
    """OpenSSL passes over a byte-order mark. rustls would pass over the certificate behind it."""
    return path.read_bytes().removeprefix(codecs.BOM_UTF8)
