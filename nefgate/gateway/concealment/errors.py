"""Rewrites a backend's error for the AF. The backend's text may hold a SUPI, so none of it is passed on."""

import re
from typing import Any

from nefgate.common.messages import Reply
from nefgate.common.problems import Problem
from nefgate.gateway.concealment.scanner import CONCEALED
from nefgate.gateway.outbound import credential_refused, invalid_reply

STANDARD_CAUSES = frozenset(
    """
    APPLICATION_AM_CONTEXT_NOT_FOUND BOTH_STAT_PRED_NOT_ALLOWED DATA_NOT_FOUND DATA_TOO_LARGE
    DUPLICATE_REQUEST EVENT_FEATURE_MISMATCH EVENT_UNSUPPORTED FILTER_RESTRICTIONS_NOT_OBSERVED
    GROUP_IDENTIFIER_NOT_FOUND IDLE_STATUS_UNSUPPORTED INSUFFICIENT_RESOURCES INVALID_MBS_SERVICE_INFO
    INVALID_MSG_FORMAT INVALID_POLICY_REQUEST INVALID_QUERY_PARAM K_AKMA_NOT_PRESENT MANDATORY_IE_INCORRECT
    MANDATORY_IE_MISSING MBS_SERVICE_INFO_NOT_AUTHORIZED MBS_SESSION_ALREADY_CREATED
    MBS_SESSION_CONTEXT_NOT_FOUND MODIFICATION_NOT_ALLOWED MUTING_INSTR_NOT_ACCEPTED NF_CONGESTION
    OPERATION_PROHIBITED OPTIONAL_IE_INCORRECT OVERLAPPING_MBS_SERVICE_AREA PARAMETER_OUT_OF_RANGE
    PDU_SESSION_NOT_AVAILABLE POLICY_ASSOCIATION_NOT_AVAILABLE RDS_PORT_UNKNOWN
    REQUESTED_SERVICE_NOT_AUTHORIZED REQUESTED_SERVICE_TEMPORARILY_NOT_AUTHORIZED REQUEST_NOT_AUTHORIZED
    RESOURCES_EXCEEDED SUBSCRIPTION_NOT_FOUND SYSTEM_FAILURE TRANS_RESOURCE_RES_FAILURE UE_ID_NOT_AVAILABLE
    UE_NOT_FOUND UNAVAILABLE_DATA UNKNOWN_MBS_SERVICE_AREA UNKNOWN_TMGI UNSATISFIED_REQUESTED_ANALYTICS_TIME
    USER_CONSENT_NOT_GRANTED USER_NOT_FOUND
    """.split()  # noqa: SIM905
)
"""The 3GPP causes that an AF may act on. A closed set, as a cause is also a metric's label."""

_REPORT_LISTS = ("externalAppIds", "setIds", "racsIds")
_CODE = re.compile(r"[A-Z_]{1,64}")
_POINTER = re.compile(r"(/([A-Za-z][A-Za-z0-9]{0,40}|\d{1,4})){1,16}", re.ASCII)


def foreign_problem(reply: Reply) -> Problem:
    """Our own problem for a backend's error. It keeps only the status, a standard cause and pointers."""
    CONCEALED.labels("error_text", "removed").inc()
    document = reply.document if isinstance(reply.document, dict) else {}
    if isinstance(inner := document.get("problemDetail"), dict):  # as NIDD wraps it
        document = inner
    problem = _by_status(reply.status)
    if problem.status == reply.status:
        if isinstance(cause := document.get("cause"), str) and cause in STANDARD_CAUSES:
            problem.cause = cause
        problem.invalid = [(pointer, "the network refused this member") for pointer in _pointers(document)]
    return problem


def failure_reports(reply: Reply) -> list[dict[str, Any]] | None:
    """TS 29.122 answers some provisioning requests with 500 and a list of what failed."""
    if reply.status != 500 or not isinstance(reply.document, list):
        return None
    reports = []
    for report in reply.document:
        code = report.get("failureCode") if isinstance(report, dict) else None
        if not (isinstance(code, str) and _CODE.fullmatch(code)):
            return None
        reports.append({"failureCode": code, **{key: report[key] for key in _REPORT_LISTS if key in report}})
    return reports or None


def _by_status(status: int) -> Problem:
    if status in (401, 407):
        return credential_refused()
    if not 400 <= status < 600:
        return invalid_reply(f"answered {status}")
    if status == 404:
        problem = Problem(
            404,
            "RESOURCE_NOT_FOUND",
            "The network has no such resource or subscriber. Check the URL and ids.",
        )
    elif status == 429:
        problem = Problem(429, "BACKEND_BUSY", "The network is busy. Slow down and try again.")
    elif status < 500:
        problem = Problem(
            400, "BACKEND_REFUSED", "The network refused the request. Check it against the API."
        )
    else:
        problem = Problem(
            500, "BACKEND_FAILED", "The network could not carry out the request. Try again later."
        )
    problem.status = status
    return problem


def _pointers(document: dict[str, Any]) -> list[str]:
    entries = document.get("invalidParams")
    params = (
        [entry.get("param") for entry in entries if isinstance(entry, dict)]
        if isinstance(entries, list)
        else []
    )
    return [param for param in params[:20] if isinstance(param, str) and _POINTER.fullmatch(param)]
