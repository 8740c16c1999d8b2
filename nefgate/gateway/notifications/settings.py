"""The `notifications:` section."""

from pathlib import Path
from typing import Self

from pydantic import Field, model_validator

from nefgate.common.proxy import ProxyUrl
from nefgate.files.fields import PemPath, Seconds, Secret, Section

MIN_TOKEN_LENGTH = 24


class NotificationSettings(Section):
    timeout: Seconds = 10
    """Seconds for one attempt at delivery, redirects included."""
    first_backoff: Seconds = 0.5
    """Seconds before the first retry. Each further wait is twice as long."""
    max_backoff: Seconds = 30
    """The longest wait between two attempts, in seconds."""
    give_up_after: Seconds = 86400
    """Seconds from acceptance after which a failed attempt is the last."""
    takeover_after: Seconds = Field(6, ge=1)
    """Seconds until another worker takes over the deliveries of one that died."""
    answer_wait: Seconds = 3
    """Seconds that a backend is kept waiting for an AF's answer that may carry data."""
    max_queued: int = Field(1_000_000, gt=0, strict=True)
    """Notifications in the queue. The next one is refused with 503."""
    max_queued_per_af: int = Field(10_000, gt=0, strict=True)
    """The same for each AF, so that a dead one cannot fill the queue."""
    max_given_up_per_af: int = Field(1000, gt=0, strict=True)
    """Given-up notifications kept for each AF. The oldest go first."""
    given_up_retention: Seconds = 604800
    """Seconds that a given-up notification is kept."""
    max_subscriptions: int = Field(1_000_000, gt=0, strict=True)
    """Callbacks that are remembered without a live resource: those of deleted resources, and of requests
    that made none. Deleted ones are forgotten first, then those idle for longest."""
    ca: PemPath | None = None
    """CA certificates (PEM) to trust for AFs' servers, besides the system's."""
    cert: PemPath | None = None
    """The client certificate (PEM) to show to AFs' servers."""
    key: PemPath | None = None
    """Its private key (PEM)."""
    proxy: ProxyUrl | None = None
    """An HTTP proxy for deliveries: `http://[user:password@]host:port`. The gateway still resolves and
    checks each destination, so the proxy must allow CONNECT to IP addresses."""
    network_token: Secret | None = None
    """The bearer token with which the network calls the network-to-AF APIs, of at least 24
    characters. Without one they are off."""

    def files(self) -> list[Path]:
        return [path for path in (self.ca, self.cert, self.key) if path]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.cert is None) != (self.key is None):
            raise ValueError("`cert` and `key` go together")
        if self.network_token is not None and len(self.network_token.get_secret_value()) < MIN_TOKEN_LENGTH:
            raise ValueError(f"`network_token` needs at least {MIN_TOKEN_LENGTH} characters")
        return self
