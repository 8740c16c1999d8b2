"""The query parameters of the self-service routes."""

from urllib.parse import parse_qsl

from nefgate.common.problems import Problem
from nefgate.gateway.exchange import Exchange


def numbers(exchange: Exchange, **ranges: range) -> dict[str, int]:
    """Those that are given. An unknown parameter is refused: a misspelt `overlap=0` must not pass."""
    found: dict[str, int] = {}
    for name, text in parse_qsl(exchange.query, keep_blank_values=True):
        if name not in ranges or name in found:
            takes = f"only {' and '.join(ranges)}, once" if ranges else "no query parameter"
            raise Problem(400, "INVALID_QUERY", f"This route takes {takes}.")
        allowed = ranges[name]
        if not (text.isdecimal() and len(text) < 10 and int(text) in allowed):
            reason = f"must be a whole number from {allowed[0]} to {allowed[-1]}"
            raise Problem(400, "INVALID_QUERY", f"{name} {reason}.", invalid=[(name, reason)])
        found[name] = int(text)
    return found
