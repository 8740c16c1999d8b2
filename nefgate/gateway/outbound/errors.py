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
        if self.kind == "closed":
            return invalid_reply("closed the connection before it had answered")
        return invalid_reply("sent a reply that could not be read as HTTP")


class ReplyTooLarge(OutboundError):
    def __init__(self, max_bytes: int) -> None:
        super().__init__("nonsense", f"the reply is over `max_reply_bytes`, {max_bytes}")
        self._max_bytes = max_bytes

    def problem(self) -> Problem:
        return Problem(
            502,
            "BACKEND_REPLY_TOO_LARGE",
            f"The network's answer is over the gateway's limit of {self._max_bytes} bytes. Narrow a list"
            " with its query parameters, read its resources one by one, or ask the operator for more.",
        )


def invalid_reply(fault: str = "gave no usable answer") -> Problem:
    """`fault` completes the sentence "The network ...". It holds nothing that the backend wrote."""
    return Problem(
        502,
        "BACKEND_INVALID_REPLY",
        f"The network {fault}. The request may have taken effect: read, then retry.",
    )


def credential_refused() -> Problem:
    """For a backend's 401 or 407. Given that status, the AF would renew its own token in vain."""
    return Problem(
        502,
        "BACKEND_CREDENTIAL_REFUSED",
        "The network refused the gateway's own credential, not yours. Nothing was changed."
        " Tell the operator.",
    )
