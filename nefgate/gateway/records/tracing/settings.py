"""The `tracing:` section."""

from typing import Annotated

from pydantic import Field, SecretStr, field_validator

from nefgate.files.fields import BaseUrl, Secret
from nefgate.gateway.outbound import Transport


class TracingSettings(Transport):
    """Export of spans over OTLP/HTTP. It needs the `otel` extra."""

    url: BaseUrl
    """The collector, such as `http://collector:4318`. `/v1/traces` is added unless it is there."""
    headers: dict[Annotated[str, Field(pattern=r"^[A-Za-z0-9-]+$")], Secret] = Field(default_factory=dict)
    """Headers for the collector, such as `authorization`."""
    service_name: str = Field("nefgate", min_length=1)
    """The `service.name` of the spans."""
    sample_ratio: float = Field(1, ge=0, le=1, strict=True)
    """The share of requests that are traced."""
    follow_caller: bool = False
    """Let the flag in a request's `traceparent` decide instead. Any caller can set that flag."""
    max_queued: int = Field(10_000, gt=0, strict=True)
    """Spans that may wait in each worker. Further ones are dropped and counted."""

    @field_validator("headers")
    @classmethod
    def _sendable(cls, headers: dict[str, SecretStr]) -> dict[str, SecretStr]:
        for name, value in headers.items():
            if not all(" " <= mark <= "~" for mark in value.get_secret_value()):
                raise ValueError(f"the value of {name} should be one line of ASCII")
        return headers
