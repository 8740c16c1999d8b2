"""What the operator should know of a file that loads: a number that is left out escapes its deny rule."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import zip_longest

from nefgate.files.sheets import cells
from nefgate.files.sheets.columns import Column
from nefgate.files.text import printable

_LIKE_A_NAME = re.compile(r"\+?\(?(\d[ ()-]*){10,15}|(msisdn|extid|extgroupid)-.+|\S+@\S+", re.IGNORECASE)
_DATE = re.compile(r"\d{4}-\d\d-\d\d.*|\d\d-\d\d-\d{4}")
_KNOWN_EXTRAS = re.compile(r"imei|imsi|supi|iccid|serial|mail|date|time")
_TEN_DIGIT_COUNTRIES = re.compile(r"imsi-(302|31[0-6]|40[45])")  # Canada, the USA and India


def columns_used(headings: Sequence[str], used: Mapping[int, Column]) -> str:
    parts = [f"{_shown(headings[place])} as {column.name}" for place, column in sorted(used.items())]
    ignored = [_shown(name) for place, name in enumerate(headings) if place not in used and name.strip()]
    return f"uses {', '.join(parts)}; ignores {', '.join(ignored) or 'no column'}"


def doubts(headings: Sequence[str], used: Mapping[int, Column], rows: list[list[str]]) -> Iterator[str]:
    """`rows` are the file's first ones."""
    for place, (heading, *column) in enumerate(zip_longest(headings, *rows, fillvalue="")):
        values = list(filter(None, map(cells.tidy, column)))
        like_names = [value for value in values if _LIKE_A_NAME.fullmatch(value) and not _DATE.match(value)]
        if (
            place not in used
            and 2 * len(like_names) > len(values)
            and not _KNOWN_EXTRAS.search(heading.lower())
        ):
            yield (
                f"column {place + 1}, {_shown(heading)}, is ignored, but seems to hold numbers or"
                " external ids. If it does, head it gpsi: a deny rule misses a name that is not read"
            )
    if any(_lacks_country_code(used, row) for row in rows):
        yield "has numbers of ten digits, which seem to lack their country code, so rules will miss them"


def _lacks_country_code(used: Mapping[int, Column], row: list[str]) -> bool:
    with suppress(cells.CellError, IndexError):
        internal, *names = (column.read(row[place]) for place, column in used.items())
        short = any(re.fullmatch(r"msisdn-\d{10}", name) for name in names)
        return short and _TEN_DIGIT_COUNTRIES.match(internal) is not None
    return False


def _shown(heading: str) -> str:
    return f'"{printable(heading.strip()[:40])}"'
