"""Refusals and failures, as the AF will read them (RFC 9457, TS 29.122 5.2.6)."""

from collections.abc import Iterable, Mapping, Sequence
from http import HTTPStatus
from typing import Any

MAX_INVALID_PARAMS = 20
MAX_ALLOWED = 100


class Problem(Exception):
    """Raise it anywhere to end a request.

    `cause` is a stable UPPER_SNAKE code and a metric label, so it is never built from input.
    `detail` says what to do. `invalid` pairs a JSON Pointer with what is wrong there.
    `rule` names the policy rule or limit that decided. `allowed` lists what the AF could ask for instead.
    """

    def __init__(
        self,
        status: int,
        cause: str,
        detail: str,
        *,
        invalid: Iterable[tuple[str, str]] = (),
        headers: Mapping[str, str] | None = None,
        rule: str | None = None,
        allowed: Sequence[str] | None = None,
    ) -> None:
        super().__init__(detail)
        self.status = status
        self.cause = cause
        self.detail = detail
        self.invalid = list(invalid)[:MAX_INVALID_PARAMS]
        self.headers = dict(headers or {})
        self.rule = rule
        self.allowed = allowed

    def document(self) -> dict[str, Any]:
        document: dict[str, Any] = {
            "status": self.status,
            "title": _TITLES.get(self.status, "Error"),
            "cause": self.cause,
            "detail": self.detail,
        }
        if self.invalid:
            document["invalidParams"] = [{"param": param, "reason": reason} for param, reason in self.invalid]
        if self.rule:
            document["rule"] = self.rule
        if self.allowed is not None:
            document["allowed"] = list(self.allowed[:MAX_ALLOWED])
        return document


_TITLES = {status.value: status.phrase for status in HTTPStatus}
