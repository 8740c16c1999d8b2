"""What a core's refusal means to an AF. Only its status and cause are read: its text may hold a SUPI."""

import math
import time
from email.utils import parsedate_to_datetime
from typing import Any

from nefgate.common.messages import Reply
from nefgate.common.problems import Problem


class SouthboundError(Problem):
    """A call to the core failed."""

    def __init__(
        self, problem: Problem, *, maybe_applied: bool, core_status: int | None = None, reason: str = ""
    ) -> None:
        super().__init__(
            problem.status, problem.cause, problem.detail, invalid=problem.invalid, headers=problem.headers
        )
        self.maybe_applied = maybe_applied
        """Whether the core may have acted in spite of the failure, as after a timeout or a 500."""
        self.core_status = core_status
        """The HTTP status that the core answered with. None if it gave no usable answer."""
        self.reason = reason
        """For the operator: why the connection failed, if it did."""

    @property
    def may_still_arrive(self) -> bool:
        """Whether the request went out and got no usable answer, so that the core may yet act on it."""
        return self.maybe_applied and self.core_status is None


class NoInstance(SouthboundError):
    """The NRF answered, and lists no instance that serves the request."""

    def __init__(self, *, others_exist: bool) -> None:
        super().__init__(unavailable(), maybe_applied=False)
        self.others_exist = others_exist
        """Whether it lists instances of the service for other subscribers or addresses."""


def no_session() -> Problem:
    return Problem(
        404,
        "PDU_SESSION_NOT_AVAILABLE",
        "No PDU session has this UE address on this DNN and slice. Check them, or wait until it connects.",
    )


def no_subscriber() -> Problem:
    return Problem(404, "UE_NOT_FOUND", "The network knows no such UE or group.")


def unusable_reply() -> SouthboundError:
    problem = Problem(502, "BACKEND_INVALID_REPLY", "The network gave no usable answer. Try again later.")
    return SouthboundError(problem, maybe_applied=True)


def unavailable(seconds: str = "1") -> Problem:
    return Problem(
        503,
        "BACKEND_UNAVAILABLE",
        "The network cannot serve this now, and nothing was changed. Try again shortly.",
        headers={"retry-after": seconds},
    )


def refusal(reply: Reply, missing: Problem | None) -> SouthboundError:
    """The error for a core's refusal. `missing` is the problem that a 404 means, such as `no_session()`.

    Pass None where a 404 can only mean that we have the wrong address or dialect.
    """
    known = _by_cause(cause_of(reply.document)) if reply.status >= 400 else None
    problem = known or _by_status(reply, missing)
    maybe_applied = known is None and reply.status in (500, 502, 504)
    return SouthboundError(problem, maybe_applied=maybe_applied, core_status=reply.status)


def cause_of(document: Any) -> str | None:
    cause = document.get("cause") if isinstance(document, dict) else None
    return cause if isinstance(cause, str) else None


def retry_after(reply: Reply) -> int | None:
    """The seconds that the core asks us to wait. `Retry-After` holds a number or a date."""
    text = reply.headers.get("retry-after", "")
    if text.isascii() and text.isdigit() and len(text) < 6:
        return int(text)
    try:
        return min(max(math.ceil(parsedate_to_datetime(text).timestamp() - time.time()), 0), 99_999)
    except (ValueError, OverflowError):
        return None


def _by_cause(cause: str | None) -> Problem | None:
    match cause:
        case "NF_DISCOVERY_FAILURE" | "NRF_NOT_REACHABLE":  # from an SCP, which sent the request nowhere
            return unavailable()
        case "PDU_SESSION_NOT_AVAILABLE":
            return no_session()
        case "USER_NOT_FOUND" | "GROUP_IDENTIFIER_NOT_FOUND":
            return no_subscriber()
        case "MULTIPLE_BINDING_INFO_FOUND":
            return Problem(
                400,
                "UE_ADDRESS_AMBIGUOUS",
                "Several sessions have this address. Add dnn, snssai or ipDomain.",
            )
        case "FILTER_RESTRICTIONS":
            return Problem(400, "FILTER_RESTRICTIONS", "The network does not accept these traffic filters.")
        case "REQUESTED_SERVICE_NOT_AUTHORIZED":
            return Problem(
                403, "REQUESTED_SERVICE_NOT_AUTHORIZED", "The network does not grant this service to this UE."
            )
        case "REQUESTED_SERVICE_TEMPORARILY_NOT_AUTHORIZED":
            return Problem(
                403,
                "REQUESTED_SERVICE_TEMPORARILY_NOT_AUTHORIZED",
                "The network cannot grant this service now. Try again later.",
            )
        case "UNAUTHORIZED_SPONSORED_DATA_CONNECTIVITY":
            return Problem(
                403, "UNAUTHORIZED_SPONSORED_DATA_CONNECTIVITY", "The network does not accept this sponsor."
            )
        case "MONITORING_NOT_ALLOWED" | "AF_NOT_ALLOWED" | "MTC_PROVIDER_NOT_ALLOWED":
            return Problem(403, "REQUEST_NOT_AUTHORIZED", "The subscription of this UE does not allow this.")
        case "UNSUPPORTED_MONITORING_EVENT_TYPE" | "UNSUPPORTED_MONITORING_REPORT_OPTIONS":
            return unmonitorable()
    return None


def unmonitorable() -> Problem:
    return Problem(403, "EVENT_UNSUPPORTED", "The network cannot monitor this event in this way.")


def _by_status(reply: Reply, missing: Problem | None) -> Problem:
    match reply.status:
        case 303:
            return Problem(
                409, "SESSION_EXISTS", "The network already has an equivalent session for this UE."
            )
        case 400 | 413:
            return Problem(400, "BACKEND_REFUSED", "The network rejected the request. Check its values.")
        case 403:
            return Problem(403, "BACKEND_REFUSED", "The network does not grant this request.")
        case 404 if missing:
            return missing
        case 429 | 503:
            return unavailable(str(retry_after(reply) or 1))
        case 504:
            return Problem(504, "BACKEND_TIMEOUT", "The network did not answer in time. Try again later.")
    return Problem(
        502, "BACKEND_FAILED", "The network failed to carry this out. Tell the operator if it persists."
    )
