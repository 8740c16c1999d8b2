"""How long a server keeps an idle connection, so that no request is written into one that it is closing."""

import math
import re

_ANNOUNCED = re.compile(r"\btimeout=(\d{1,6})\b", re.IGNORECASE)
_MARGIN = 0.75
_REMEMBER_SECONDS = 60


class IdleHabit:
    """Some servers say it in `Keep-Alive`. Others, such as gunicorn with its 2 seconds, just close."""

    def __init__(self) -> None:
        self._announced = math.inf
        self._longest = 0.0
        """The longest that a connection is known to have stayed open while idle."""
        self._closes_until = 0.0
        """A restart closes connections too, so a close is not held against the server for ever."""

    def announced(self, keep_alive: str) -> None:
        if match := _ANNOUNCED.search(keep_alive):
            self._announced = int(match[1])

    def closed_by_server(self, idle_seconds: float, now: float) -> None:
        self._longest = max(self._longest, idle_seconds)
        self._closes_until = now + _REMEMBER_SECONDS

    def may_reuse(self, idle_seconds: float, now: float) -> bool:
        """Ask about a connection that is still open."""
        limit = min(self._announced, self._longest) if now < self._closes_until else self._announced
        self._longest = max(self._longest, idle_seconds)
        return idle_seconds < limit * _MARGIN
