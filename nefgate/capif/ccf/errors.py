"""How the core refuses a request."""

from collections.abc import Iterable, Mapping


class Refusal(Exception):
    """Ends a request with problem details, and undoes whatever the request had written."""

    def __init__(
        self,
        status: int,
        cause: str,
        detail: str,
        *,
        invalid: Iterable[tuple[str, str]] = (),
        headers: Mapping[str, str] | None = None,
    ) -> None:
        super().__init__(detail)
        self.status = status
        self.cause = cause
        self.detail = detail
        self.invalid = list(invalid)
        self.headers = dict(headers or {})


def invalid_member(pointer: str, reason: str) -> Refusal:
    return Refusal(400, "INVALID_BODY", f"{pointer}: {reason}", invalid=[(pointer, reason)])
