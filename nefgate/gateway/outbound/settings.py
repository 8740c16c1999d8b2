"""How to reach a server behind the gateway."""

from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from nefgate.files.fields import PemPath, Seconds, Section

# Common servers close an idle connection after 5 s. Letting go first avoids writing into a closing one.
IDLE_SECONDS = 4
MAX_IDLE_CONNECTIONS = 256
USER_AGENT = "NEF-nefgate"  # TS 29.500 5.2.2.2: the NF type comes first


class Transport(Section):
    protocol: Literal["auto", "http1", "h2c"] = "auto"
    """`auto` is HTTP/1.1, or HTTP/2 where TLS negotiates it. `h2c` is HTTP/2 with prior knowledge.
    Over TLS, `http1` takes the least CPU."""
    ca: PemPath | None = None
    """CA certificates (PEM) to trust besides the system's."""
    cert: PemPath | None = None
    """Our client certificate (PEM)."""
    key: PemPath | None = None
    """Its private key (PEM)."""
    timeout: Seconds = 10
    """Seconds for a whole exchange."""
    connect_timeout: Seconds = 2
    """Seconds to connect."""
    idle_timeout: float = Field(IDLE_SECONDS, ge=0, le=3600, strict=True)
    """Seconds for which an unused connection is kept. With 0, none is used twice."""
    max_reply_bytes: int = Field(4 * 1024 * 1024, gt=0)
    """A larger reply is not read to its end."""

    @model_validator(mode="after")
    def _pair(self) -> Self:
        if (self.cert is None) != (self.key is None):
            raise ValueError("`cert` and `key` go together")
        return self

    def files(self) -> list[Path]:
        return [path for path in (self.ca, self.cert, self.key) if path]

    @property
    def connect_within(self) -> float:
        """Shorter than the whole exchange, so that a server which cannot be reached never looks slow."""
        return min(self.connect_timeout, self.timeout * 0.9)
