"""The `listen`, `tls`, `internal` and `requests` sections."""

from typing import Self

from pydantic import Field, IPvAnyNetwork, model_validator

from nefgate.files.fields import BaseUrl, Host, PemPath, Port, Seconds, Section


class ListenSettings(Section):
    host: Host = "127.0.0.1"
    """The address that AFs connect to; `0.0.0.0` or `::` for every interface."""
    port: Port = 8443
    """Its port."""
    workers: int = Field(default=1, ge=1, le=256, strict=True)
    """Processes that serve it. One worker uses one core."""
    http2: bool = Field(default=True, strict=True)
    """With false, this port speaks only HTTP/1.1, so that no AF reaches the HTTP/2 parser."""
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


class InternalTls(TlsSettings):
    client_ca: PemPath | None = None
    """With it, every caller must show a certificate that one of these CAs signed."""


class InternalSettings(Section):
    host: Host = "127.0.0.1"
    """The address for callbacks from backends and the CAPIF core. Keep it inside the network."""
    port: Port = 8081
    """Its port."""
    url: BaseUrl | None = None
    """How they reach it, if not as `http://host:port` (`https` with `tls`)."""
    tls: InternalTls | None = None
    """Without it, the port speaks plain HTTP."""

    @model_validator(mode="after")
    def _reachable(self) -> Self:
        if self.url is None and self.host in ("0.0.0.0", "::"):
            raise ValueError(f"nobody can call back to {self.host}: set `url` to an address that they reach")
        if self.tls and self.url and not self.url.startswith("https://"):
            raise ValueError("with `tls`, `url` should start with https://")
        return self

    @property
    def root(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return self.url or f"{'https' if self.tls else 'http'}://{host}:{self.port}"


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
    max_memory: int = Field(default=128 * 1024 * 1024, ge=1024 * 1024)
    """Bytes that the bodies in progress may take in each worker once parsed; the next gets 503. One AF may
    hold a quarter."""
