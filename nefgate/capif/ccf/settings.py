"""The `capif.embedded` section."""

from pathlib import Path
from typing import Annotated
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field

from nefgate.capif.ccf.destinations import web_url
from nefgate.common import tls
from nefgate.files.fields import Host, LocalPath, PemPath, Port, Seconds, Section


def _origin(url: str) -> str:
    parts = urlsplit(web_url(url))
    if parts.scheme != "https" or parts.path.strip("/") or parts.query:
        raise ValueError("write it as https://HOST or https://HOST:PORT")
    return f"https://{parts.netloc}"


def _holds_certificates(path: Path) -> Path:
    try:
        tls.client_context(path)
    except OSError:
        raise ValueError(f"no PEM certificate can be read from {path}") from None
    return path


Count = Annotated[int, Field(ge=1, le=2**31 - 1, strict=True)]


class CcfSettings(Section):
    """A CAPIF core function inside the gateway, for operators who run none."""

    host: Host = "127.0.0.1"
    """The address that the CAPIF core listens on."""
    port: Port = 8444
    """Its port, for the CAPIF APIs and `/getauth` alike. Always TLS."""
    url: Annotated[str, AfterValidator(_origin)] | None = None
    """Where AFs reach the CAPIF core; its certificate names this host. Default: from `host` and `port`."""
    directory: LocalPath = Field(default=Path("capif-core"), validate_default=True)
    """The folder for the CAPIF core's CA, keys and database. It must be on a local disk."""
    token_lifetime: Annotated[int, Field(ge=1, le=86400, strict=True)] = 600
    """Seconds for which an access token is valid."""
    bind_tokens: bool = False
    """Bind each access token to the invoker's certificate (RFC 8705), so that a stolen one is useless."""
    certificate_days: Annotated[float, Field(gt=0, le=820, strict=True)] = 365
    """Days for which the certificates of invokers, providers and the CAPIF core itself are valid."""
    invokers_per_credential: Count = 1000
    """How many invokers one credential may have onboarded at a time."""
    invocations_per_second: Count | None = None
    """`allowedInvocationsPerSecond` in each access control policy. Default: no limit from CAPIF."""
    total_invocations: Count | None = None
    """`allowedTotalInvocations` in each access control policy. Default: no limit from CAPIF."""
    invoker_callbacks: tuple[Annotated[str, AfterValidator(web_url)], ...] = ()
    """URL prefixes under which invokers may receive CAPIF notifications. Default: nowhere."""
    peer_ca: Annotated[PemPath, AfterValidator(_holds_certificates)] | None = None
    """CA certificates for the servers that the CAPIF core calls, trusted beside its own and the system's."""
    log_retention: Seconds = 30 * 86400
    """Seconds for which invocation logs are kept."""
    max_log_entries: Count = 1_000_000
    """The most invocation log entries kept; the oldest go first."""

    @property
    def public_url(self) -> str:
        if self.url:
            return self.url
        host = "localhost" if self.host in ("127.0.0.1", "0.0.0.0", "::", "") else self.host
        return f"https://[{host}]:{self.port}" if ":" in host else f"https://{host}:{self.port}"
