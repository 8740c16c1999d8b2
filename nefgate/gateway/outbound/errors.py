"""Why no usable reply came, and what the AF is told of it."""

from typing import Literal

from nefgate.common.problems import Problem


class OutboundError(Exception):
    """No usable reply came. The text is for the operator's log and holds no URL."""

    def __init__(self, kind: Literal["unreachable", "timeout", "closed", "nonsense"], reason: str) -> None:
        super().__init__(reason)
        self.kind = kind

    @property
    def sent(self) -> bool:
        """Whether the request may have arrived."""
        return self.kind != "unreachable"

    def problem(self) -> Problem:
        if self.kind == "unreachable":
            return Problem(
                503,
                "BACKEND_UNAVAILABLE",
                "The network cannot be reached, and nothing was changed. Try again shortly.",
                headers={"retry-after": "1"},
            )
        if self.kind == "timeout":
            return Problem(
                504,
                "BACKEND_TIMEOUT",
                "The network did not answer in time. The request may have taken effect: read, then retry.",
            )
        return invalid_reply()


def invalid_reply() -> Problem:
    return Problem(
        502,
        "BACKEND_INVALID_REPLY",
        "The network gave no usable answer. The request may have taken effect: read, then retry.",
    )
