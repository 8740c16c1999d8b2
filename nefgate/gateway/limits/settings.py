"""The `limiter:` section."""

from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, SecretStr, field_validator, model_validator

from nefgate.files.fields import PemPath, Seconds, Secret, Section
from nefgate.policies.limits.rates import RateText

SCHEMES = [f"redis{tls}{layout}" for layout in ("", "+sentinel", "+cluster") for tls in ("", "s")]


class LimiterSettings(Section):
    """Where limits are counted. The workers of one node share their counters without any setting."""

    url: Secret | None = None
    """Redis or Valkey, for counters that several nodes share: `redis://[user:password@]host:port[/db]`,
    `redis+sentinel://host:port,host:port/service[/db]` or `redis+cluster://host:port,host:port`.
    `rediss` in place of `redis` turns on TLS."""
    sentinel_username: str | None = None
    """The user at the Sentinels themselves, if they have an ACL."""
    sentinel_password: Secret | None = None
    """The password of the Sentinels themselves. The one in `url` is for the servers they watch."""
    ca: PemPath | None = None
    """CA certificates (PEM) to trust besides the system's, with `rediss`."""
    cert: PemPath | None = None
    """Our client certificate (PEM), for the servers and the Sentinels."""
    key: PemPath | None = None
    """Its private key (PEM)."""
    prefix: Annotated[str, Field(pattern=r"^[A-Za-z0-9_.:-]{1,64}$")] = "nefgate"
    """Starts every Redis key. Gateways with the same prefix share their counters."""
    timeout: Seconds = 0.5
    """How long Redis may take to answer before it is taken to be down."""
    on_failure: Literal["local", "refuse"] = "local"
    """While Redis is down: count on each node alone, or answer 503 to requests that a limit covers."""
    failed_authentication: RateText | None = "1000/minute"
    """Failures from one address (IPv6: one /64) after which its failures are answered with 429 instead
    of 401. A valid credential always passes. `null` turns it off."""
    ue_counters: Annotated[int, Field(ge=1024, le=100_000_000, strict=True)] = 250_000
    """Room on this node for the counters of `per: ue` limits, at 24 bytes each. When it runs out, the
    least used are forgotten."""

    @field_validator("url")
    @classmethod
    def _usable(cls, url: SecretStr | None) -> SecretStr | None:
        if url is not None:
            Address(url.get_secret_value())
        return url

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.cert is None) != (self.key is None):
            raise ValueError("`cert` and `key` go together")
        if self.cert and not self.uses_tls:
            raise ValueError("`cert` needs a `url` that starts with rediss")
        if self.sentinel_username and not self.sentinel_password:
            raise ValueError("`sentinel_username` needs `sentinel_password`")
        return self

    @property
    def uses_tls(self) -> bool:
        return self.url is not None and Address(self.url.get_secret_value()).tls

    def files(self) -> list[Path]:
        return [path for path in (self.ca, self.cert, self.key) if path]


class Address:
    """The parts of `limiter.url`. No error repeats the URL, which may hold a password."""

    def __init__(self, url: str) -> None:
        try:
            parts = urlsplit(url)
            credentials, _, hosts = parts.netloc.rpartition("@")
            servers = [urlsplit(f"//{host}") for host in hosts.split(",")]
            ports = [server.port for server in servers]
        except ValueError:
            raise ValueError(
                "a host or port is malformed; percent-encode any / ? # in the password"
            ) from None
        scheme = parts.scheme.replace("valkey", "redis")
        if scheme not in SCHEMES:
            raise ValueError(f"the URL starts with one of {', '.join(f'{name}://' for name in SCHEMES)}")
        protocol, _, self.layout = scheme.partition("+")
        self.tls = protocol == "rediss"
        self.username, _, self.password = credentials.partition(":")
        usual = 26379 if self.layout == "sentinel" else 6379
        self.servers = [(s.hostname or "", port or usual) for s, port in zip(servers, ports, strict=True)]
        if not all(host for host, _ in self.servers):
            raise ValueError("the URL names no host")
        if len(self.servers) > 1 and not self.layout:
            raise ValueError("several hosts need redis+sentinel:// or redis+cluster://")
        if parts.query or parts.fragment:
            raise ValueError("the URL takes no options; percent-encode any / ? # in the password")
        path = [segment for segment in parts.path.split("/") if segment]
        if self.layout == "sentinel" and not path:
            raise ValueError("name the Sentinel service after the hosts, as in /mymaster")
        self.service = path.pop(0) if self.layout == "sentinel" else ""
        if len(path) > 1 or (path and not path[0].isdecimal()):
            raise ValueError("the URL's path is the number of a database, as in /0")
        self.database = int(path[0]) if path else 0
        if self.database and self.layout == "cluster":
            raise ValueError("a cluster has only database 0")
