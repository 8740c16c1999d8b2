"""The columns of each kind of file.

Reading a million rows cell by cell takes too long, so each column also has a way to read thousands
of cells at once, for the usual spellings. It gives None where it is unsure, and `cells.py` decides.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from nefgate.files.sheets import cells


def _each_line(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?: *+(?:{pattern}|) *+\n)*+", re.ASCII)


_IMSIS = _each_line(r"(?:imsi-|')?\d{15}")
_DIALLED = _each_line(rf"(?!(?m:{cells.NATIONAL}))(?:\+|msisdn-)?[1-9][\d -]*+")
_NUMBERS = _each_line(r"\d{5,15}")
_NAMES = _each_line(r"(?:extid-)?+(?!(?i:extid-))\w[!-?A-~]*+@[!-?A-~]++")


def _imsis(text: str) -> str | None:
    return text.replace("imsi-", "").replace("'", "") if _IMSIS.fullmatch(text) else None


def _msisdns(text: str) -> str | None:
    if not _DIALLED.fullmatch(text):
        return None
    text = text.replace("msisdn-", "").translate(dict.fromkeys(b"+- "))
    return text if _NUMBERS.fullmatch(text) else None


def _plain_msisdns(text: str) -> str | None:
    """Without dashes, which could make a MAC address."""
    return None if "-" in text.replace("msisdn-", "") else _msisdns(text)


def _external_ids(text: str) -> str | None:
    return f"\n{text.replace(' ', '')}".replace("\nextid-", "\n")[1:] if _NAMES.fullmatch(text) else None


@dataclass(frozen=True, slots=True)
class Column:
    name: str
    spellings: tuple[str, ...]
    """Of its heading, in lower case and without punctuation."""
    read: Callable[[str], str]
    prefix: str = ""
    usual: Callable[[str], str | None] = lambda text: None
    """From a cell on each line to an identifier on each line, without `prefix`."""

    further: str = ""
    """A pattern for the headings of further columns of this kind, which are all read."""
    vague: tuple[str, ...] = ()
    """Headings that are taken for it only if no other column has numbers: one may be a contact's."""

    def is_headed(self, heading: str) -> bool:
        return heading in self.spellings or heading in self.vague or self.is_further(heading)

    def is_further(self, heading: str) -> bool:
        return bool(self.further and re.fullmatch(self.further, heading))

    def read_all(self, column: Sequence[str]) -> list[str]:
        if (text := self.usual("\n".join(column) + "\n")) is None:
            return list(map(self.read, column))
        prefix = self.prefix
        return [value and prefix + value for value in text[:-1].replace(" ", "").split("\n")]


_RANK = "(primary|secondary|main|second|additional|alternate|alternative|subscriber|device|ue|sim)?"
_PHONE = tuple(
    kind + word
    for kind in ("phone", "telephone", "tel", "mobile", "mobilephone", "cell", "cellphone", "e164")
    for word in ("", "number", "no")
)
_MSISDN = Column(
    "msisdn",
    ("msisdn",),
    cells.msisdn,
    "msisdn-",
    _msisdns,
    further=rf"{_RANK}msisdns?{_RANK}(number|no|e164|\d)?",
    vague=_PHONE,
)
_MDN = Column("mdn", ("mdn", "mobiledirectorynumber"), cells.mdn, further=rf"{_RANK}mdn\d?")
_GPSI = Column("gpsi", ("gpsi",), cells.gpsi, further=rf"{_RANK}gpsis?\d?")
_EXTERNAL_ID = Column(
    "external_id",
    ("externalid", "extid", "externalidentifier"),
    cells.external_id,
    "extid-",
    _external_ids,
    further=rf"{_RANK}ext(ernal)?id(entifier)?s?\d?",
)
_GROUP = Column("external_group_id", ("externalgroupid", "extgroupid"), cells.external_group_id)

# The internal identifier, where there is one, comes first.
LAYOUTS = {
    "subscribers": (
        Column("supi", ("supi", "imsi"), cells.supi, "imsi-", _imsis),
        _MSISDN,
        _MDN,
        _GPSI,
        _EXTERNAL_ID,
    ),
    "groups": (
        Column("internal_group_id", ("internalgroupid", "intgroupid"), cells.internal_group_id),
        _GROUP,
    ),
    "ues": (
        Column("ue", ("gpsi", "ue", "ues"), cells.ue, "msisdn-", _plain_msisdns),
        _MSISDN,
        _MDN,
        _EXTERNAL_ID,
        _GROUP,
    ),
}
