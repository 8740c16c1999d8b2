"""Weekly time windows, such as `Mon-Fri 08:00-18:00 Europe/Berlin`."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_NUMBERS = {spelling: number for number, day in enumerate(_DAYS) for spelling in (day, day[:3])}
_FORM = re.compile(
    r"(?:(?P<days>[a-z]+(?:[,-][a-z]+)*) )?(?P<start>[0-9]{1,2}:[0-5][0-9])-(?P<end>[0-9]{1,2}:[0-5][0-9])"
    r"(?: (?P<zone>\S+))?",
    re.IGNORECASE,
)
_MIDNIGHT = 24 * 60


@dataclass(frozen=True, slots=True)
class _Window:
    days: frozenset[int]
    start: int
    end: int
    zone: ZoneInfo

    def holds(self, time: float) -> bool:
        local = datetime.fromtimestamp(time, self.zone)
        day, minute = local.weekday(), local.hour * 60 + local.minute
        if self.start < self.end:
            return day in self.days and self.start <= minute < self.end
        # A window that passes midnight belongs to the day on which it starts.
        if minute >= self.start:
            return day in self.days
        return minute < self.end and (day - 1) % 7 in self.days


@lru_cache(maxsize=1024)
def _read(text: str) -> _Window:
    if not (found := _FORM.fullmatch(text)):
        raise ValueError(f"{text!r} is not a time window: write it like 'Mon-Fri 08:00-18:00 Europe/Berlin'")
    start, end = (int(found[name][:-3]) * 60 + int(found[name][-2:]) for name in ("start", "end"))
    if start >= _MIDNIGHT or end > _MIDNIGHT or start == end:
        raise ValueError(f"{text!r} needs two different times of day; a whole day is 00:00-24:00")
    try:
        zone = ZoneInfo(found["zone"] or "UTC")
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"{found['zone']!r} is not a time zone: use a name like Europe/Berlin") from None
    return _Window(_days(found["days"] or "mon-sun"), start, end, zone)


def _days(text: str) -> frozenset[int]:
    days: set[int] = set()
    for part in text.lower().split(","):
        first, _, last = part.partition("-")
        if first not in _NUMBERS or (last or first) not in _NUMBERS:
            raise ValueError(
                f"{part!r} is not a day or a range of days: use Mon, Tue, Wed, Thu, Fri, Sat, Sun"
            )
        count = (_NUMBERS[last or first] - _NUMBERS[first]) % 7 + 1
        days.update((_NUMBERS[first] + step) % 7 for step in range(count))
    return frozenset(days)


def window(text: str) -> str:
    text = re.sub(r" ?([,-]) ?", r"\1", " ".join(text.replace("\N{EN DASH}", "-").split()))
    _read(text)
    return text


class Windows:
    def __init__(self, windows: Iterable[str]) -> None:
        self._windows = tuple(map(_read, windows))

    def covers(self, value: float) -> bool:
        return any(window.holds(value) for window in self._windows)

    may_cover = covers
