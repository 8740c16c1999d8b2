"""How the CAPIF core refuses a request. A `Problem` also undoes whatever the request had written."""

from nefgate.common.problems import Problem


def invalid_member(pointer: str, reason: str) -> Problem:
    return Problem(400, "INVALID_BODY", f"{pointer}: {reason}", invalid=[(pointer, reason)])
