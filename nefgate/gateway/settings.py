"""`nefgate.yaml`. Larger sections are defined beside the code that uses them."""

from pathlib import Path
from typing import Literal, Self

from pydantic import ConfigDict, Field, IPvAnyNetwork, PrivateAttr, field_validator, model_validator

from nefgate.files.fields import (
    BaseUrl,
    ExistingPath,
    Host,
    LocalPath,
    PemPath,
    Port,
    Seconds,
    Secret,
    Section,
)
from nefgate.files.yaml import Document, load_yaml
from nefgate.gateway.aef.settings import CapifSettings
from nefgate.gateway.credentials.settings import IssuerSettings
from nefgate.gateway.identities.settings import IdentitiesSettings, PseudonymSettings
from nefgate.gateway.limits.settings import LimiterSettings
from nefgate.gateway.notifications.settings import NotificationSettings
from nefgate.gateway.records.audit import AuditSettings
from nefgate.gateway.records.tracing.settings import TracingSettings
from nefgate.gateway.state.settings import StateSettings


class ListenSettings(Section):
    host: Host = "127.0.0.1"
    """The address that AFs connect to; `0.0.0.0` or `::` for every interface."""
    port: Port = 8443
    """Its port."""
    workers: int = Field(default=1, ge=1, le=256, strict=True)
    """Processes that serve it. One worker uses one core."""
    trusted_proxies: tuple[IPvAnyNetwork, ...] = ()
    """Addresses or networks of load balancers whose `X-Forwarded-For` is believed."""
    drain_delay: float = Field(default=0, ge=0)
    """Seconds to keep accepting after SIGTERM while `/readyz` fails, for a load balancer to notice."""
    drain_timeout: Seconds = 20
    """Seconds that accepted requests then get to finish."""


class TlsSettings(Section):
    cert: PemPath
    """The server's certificate chain (PEM), leaf first."""
    key: PemPath
    """Its private key (PEM, unencrypted)."""
    client_ca: PemPath | None = None
    """CAs of client certificates, which tokens may be bound to. Without `issuers` and `capif`, such a
    certificate is the credential and its common name the invoker. CAPIF's own CA needs no mention."""


class AdminSettings(Section):
    host: Host = "127.0.0.1"
    """The address of metrics, probes and the console. Plain HTTP."""
    port: Port = 9464
    """Its port."""
    password: Secret | None = None
    """The console's password. Off loopback, the console is closed without one."""


class InternalSettings(Section):
    host: Host = "127.0.0.1"
    """The address for callbacks from backends and the CAPIF core. Plain HTTP: keep it inside the network."""
    port: Port = 8081
    """Its port."""
    url: BaseUrl | None = None
    """How they reach it, if not as `http://host:port`."""

    @model_validator(mode="after")
    def _reachable(self) -> Self:
        if self.url is None and self.host in ("0.0.0.0", "::"):
            raise ValueError(f"nobody can call back to {self.host}: set `url` to an address that they reach")
        return self

    @property
    def root(self) -> str:
        return self.url or f"http://{f'[{self.host}]' if ':' in self.host else self.host}:{self.port}"


class RequestSettings(Section):
    max_body_bytes: int = Field(default=1024 * 1024, gt=0)
    """A larger body, before or after decompression, gets 413."""
    max_depth: int = Field(default=64, gt=0, le=200)
    """A body nested more deeply gets 400."""
    max_header_bytes: int = Field(default=32 * 1024, ge=1024)
    """A longer URL and headers get 431."""
    header_timeout: Seconds = 10
    """Seconds for the TLS handshake, for a request's headers (408), and to take a stalled reply."""
    body_timeout: Seconds = 10
    """Seconds to send a whole body (408)."""
    idle_timeout: Seconds = 75
    """Seconds that a connection may stay open without a request."""
    max_connections: int = Field(default=4096, gt=0)
    """Open connections for each worker, and as many TLS handshakes. The next gets 503, or the place of
    an unused one from an address that holds more."""
    max_in_flight: int = Field(default=2048, gt=0)
    """Requests in progress in each worker; the next gets 503. One backend may hold half, one AF a quarter."""


class LogSettings(Section):
    level: Literal["debug", "info", "warning", "error"] = "info"
    """The least severe event that is written to standard error."""
    requests: LocalPath | None = None
    """The file for one JSON line a request, in place of standard output."""


class BackendSettings(Section):
    """Its other keys are those of its type."""

    model_config = ConfigDict(extra="allow")

    type: str
    """`http`, `core`, the name of a `nefgate.backends` entry point, or `module:Class`."""
    identifiers: Literal["external", "internal"] = "external"
    """`internal` adds the SUPI or internal group id beside each external identifier."""


class Settings(Section):
    """nefgate's configuration. Relative paths start at this file."""

    listen: ListenSettings = ListenSettings()
    """The public port, for AFs."""
    api_root: BaseUrl
    """The URL at which AFs reach the gateway. Every URL that it hands out starts here."""
    tls: TlsSettings
    """The public port's certificate."""
    admin: AdminSettings = AdminSettings()
    """The port for operators."""
    internal: InternalSettings | None = None
    """The port for callbacks."""
    aef_id: str | None = Field(default=None, min_length=1)
    """The AEF id that a token's scope must name. With `capif`, registration supplies it."""
    issuers: tuple[IssuerSettings, ...] = ()
    """Whose tokens are believed. With `capif`, the core is one without being listed."""
    capif: CapifSettings | None = None
    """The CAPIF core to register with."""
    policy: ExistingPath
    """The policy file."""
    identities: IdentitiesSettings | None = None
    """A resolver of external identifiers, or a list of them to ask in turn."""
    pseudonyms: PseudonymSettings | None = None
    """Keys for AF-specific external identifiers."""
    backends: dict[str, BackendSettings] = Field(min_length=1)
    """Where calls can go, by a name of your choice."""
    apis: dict[str, str] = Field(min_length=1)
    """API name, or `"*"` for the rest, to backend. An API with none is neither served nor published."""
    catalogue: tuple[ExistingPath, ...] = ()
    """Files that describe further APIs."""
    specs: ExistingPath | None = None
    """A folder of 3GPP's OpenAPI files to validate bodies against."""
    validation: Literal["lenient", "strict"] = "lenient"
    """`lenient` accepts a short list of unambiguous deviations."""
    requests: RequestSettings = RequestSettings()
    """What one request or connection may take."""
    limiter: LimiterSettings = Field({}, validate_default=True)
    """Where rate limits are counted."""
    notifications: NotificationSettings = Field({}, validate_default=True)
    """Delivery to AFs."""
    state: StateSettings = Field({}, validate_default=True)
    """Where resources, notifications, quotas and the CAPIF registration are kept."""
    audit: AuditSettings = Field({}, validate_default=True)
    """The log of decisions."""
    log: LogSettings = LogSettings()
    """The logs of requests and events."""
    tracing: TracingSettings | None = None
    """The OpenTelemetry collector that gets a span for each request."""

    _source: Document = PrivateAttr()

    @field_validator("api_root")
    @classmethod
    def _https(cls, url: str) -> str:
        if not url.startswith("https://"):
            raise ValueError("should start with https://, since the public port speaks only TLS")
        return url

    @model_validator(mode="after")
    def _callers_can_be_checked(self) -> Self:
        if self.capif and self.aef_id:
            raise ValueError("leave `aef_id` out: with a `capif` section, registration supplies it")
        if not self.capif and not (self.aef_id if self.issuers else self.tls.client_ca):
            raise ValueError("set `aef_id` and `issuers`, or a `capif` section: no caller could be checked")
        return self

    @property
    def source(self) -> Document:
        """The file these settings came from, for pointing at a line."""
        return self._source


def load_settings(path: Path) -> Settings:
    document = load_yaml(path)
    settings = document.validate(Settings)
    settings._source = document
    return settings
