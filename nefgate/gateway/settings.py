"""`nefgate.yaml`. Its sections are defined beside the code that uses them."""

from pathlib import Path
from typing import Literal, Self

from pydantic import Field, PrivateAttr, field_validator, model_validator

from nefgate.files.fields import (
    BaseUrl,
    ExistingPath,
    Section,
)
from nefgate.files.yaml import Document, load_yaml
from nefgate.gateway.admin.settings import AdminSettings
from nefgate.gateway.aef.settings import CapifSettings
from nefgate.gateway.backends.settings import BackendSettings
from nefgate.gateway.credentials.settings import IssuerSettings
from nefgate.gateway.idempotency.settings import IdempotencySettings
from nefgate.gateway.identities.settings import IdentitiesSettings, PseudonymSettings
from nefgate.gateway.limits.settings import LimiterSettings
from nefgate.gateway.notifications.settings import NotificationSettings
from nefgate.gateway.records.audit import AuditSettings
from nefgate.gateway.records.settings import LogSettings
from nefgate.gateway.records.tracing.settings import TracingSettings
from nefgate.gateway.resources.settings import ResourceSettings
from nefgate.gateway.server.settings import InternalSettings, ListenSettings, RequestSettings, TlsSettings
from nefgate.gateway.server.sockets import Address
from nefgate.gateway.state.keys import Keys, only_generated
from nefgate.gateway.state.settings import StateSettings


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
    url_keys: Keys = Field(default_factory=only_generated)
    """The keys of callback, WebSocket and acknowledgement URLs, sealed resource ids and the URL for CAPIF
    events. The first makes them, and all are accepted. `generated`, the default, is a random key kept in
    the state store. Any other has at least 32 characters."""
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
    resources: ResourceSettings = ResourceSettings()
    """What happens to live resources that the policy no longer allows."""
    self_service: bool = True
    """Whether an AF may ask about itself under `/nefgate/v1`, and a 403 lists what it is granted."""
    idempotency: IdempotencySettings = Field({}, validate_default=True)
    """What is kept for requests with an `Idempotency-Key`."""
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

    def addresses(self) -> dict[str, Address]:
        """Where the gateway listens, by the name of each listener."""
        found = {
            "public": Address("listen", self.listen.host, self.listen.port),
            "admin": Address("admin", self.admin.host, self.admin.port),
        }
        if self.internal:
            found["internal"] = Address("internal", self.internal.host, self.internal.port)
        if self.capif and (ccf := self.capif.embedded):
            found["ccf"] = Address("capif.embedded", ccf.host, ccf.port)
        return found

    @property
    def source(self) -> Document:
        """The file these settings came from, for pointing at a line."""
        return self._source


def load_settings(path: Path) -> Settings:
    document = load_yaml(path)
    settings = document.validate(Settings)
    settings._source = document
    return settings
