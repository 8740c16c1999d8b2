"""Every TLS context, client or server, and what it trusts and presents.

A file that cannot be used raises `OSError`, of which `ssl.SSLError` is one. Callers word the message.
"""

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
    if not ca or system_too:
        context = ssl.create_default_context()
        if ca:
            trust(context, ca)
    elif isinstance(ca, str):
        context = ssl.create_default_context(cadata=ca)
    else:
        context = ssl.create_default_context(cafile=ca)
    context.minimum_version = MINIMUM_VERSION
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


def capif_client_context(authorities: str | None) -> ssl.SSLContext:
    """For a CAPIF core or a token issuer: trusts this PEM text, or the system's CAs without it.

    It leaves out the strict X.509 checks that Python 3.13 adds to a default context.
    """
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.minimum_version = MINIMUM_VERSION
    # Cores hand out the CA that signs, which may be an intermediate.
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    if authorities:
        trust(context, authorities)
    else:
        context.load_default_certs()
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


def accept_clients(context: ssl.SSLContext, ca: Path | str, *, intermediate: bool = False) -> None:
    """Let a server ask for certificates that `ca` signed. A client may still come without one."""
    trust(context, ca)
    if intermediate:
        context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    context.verify_mode = max(context.verify_mode, ssl.CERT_OPTIONAL)


# These two libraries take settings, and build their own contexts.


def redis_options(ca: Path | None) -> dict[str, Any]:
    return {"ssl": True, "ssl_check_hostname": True, "ssl_ca_certs": str(ca) if ca else None}


def reqwest_trusting(builder: "ClientBuilder", ca: Path | None) -> "ClientBuilder":
    builder = builder.min_tls_version("TLSv1.2")
    if ca is None:
        return builder
    pem = ca.read_bytes()
    if b"BEGIN CERTIFICATE" not in pem:
        raise SettingError(f"{ca} holds no PEM certificate", "ca")
    return builder.add_root_certificate_pem(pem)


def reqwest_presenting(builder: "ClientBuilder", cert: Path, key: Path) -> "ClientBuilder":
    return builder.identity_pem(cert.read_bytes() + b"\n" + key.read_bytes())
