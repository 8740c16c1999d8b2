"""Whether AFs will accept the public port's certificate."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from ipaddress import ip_address
from urllib.parse import urlsplit

from cryptography import x509

from nefgate.files.text import printable


def misfits(certificate: x509.Certificate, api_root: str) -> Iterator[str]:
    """Each follows the file's name. None stops a start: a load balancer may show AFs another certificate."""
    now = datetime.now(UTC)
    if (expiry := certificate.not_valid_after_utc) < now:
        yield f"expired on {expiry:%Y-%m-%d}"
    if (start := certificate.not_valid_before_utc) > now:
        yield f"is not valid before {start:%Y-%m-%d %H:%M} UTC"
    host, names = urlsplit(api_root).hostname or "", _names(certificate)
    if not any(_covers(name, host) for name in names):
        listed = printable(", ".join(str(name.value) for name in names[:10])) or "no host (subjectAltName)"
        yield f"does not name {host}, the host of api_root, so AFs will refuse it; it names {listed}"


def _names(certificate: x509.Certificate) -> list[x509.GeneralName]:
    try:
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    except (x509.ExtensionNotFound, ValueError):
        return []
    return [name for name in names if isinstance(name, x509.DNSName | x509.IPAddress)]


def _covers(name: x509.GeneralName, host: str) -> bool:
    with suppress(ValueError):
        return bool(name.value == ip_address(host))
    host = host.removesuffix(".")
    return str(name.value).lower() in (host, f"*.{host.partition('.')[2]}")
