"""How one attempt at delivery ended, over HTTP or a WebSocket."""

from dataclasses import dataclass
from typing import Literal

MAX_ANSWER_BYTES = 65536


@dataclass(slots=True)
class Result:
    outcome: Literal["delivered", "retried", "given_up"]
    reason: str = ""
    """For the operator, and after an attempt for the AF. It holds no URL and none of the AF's text."""
    body: bytes = b""
    retry_after: float = 0.0
    moved_to: str | None = None
    """Where an unbroken run of 308s led."""
    socket: str | None = None
    """The WebSocket that it waits for, as this worker does not have it open."""
    reached: bool | None = None
    """Whether the receiver took the request in, whatever it made of it. None if it was not asked."""
    down: str | None = None
    """The name of that receiver if it did not; see `receivers`."""


def of_status(status: int, body: bytes) -> Result:
    if 200 <= status < 300:
        return Result("delivered", body=body)
    transient = status >= 500 or status in (408, 425, 429)
    return Result("retried" if transient else "given_up", f"the AF answered {status}")
