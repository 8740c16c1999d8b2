"""One cell to one identifier. Each reader returns "" for an empty cell and raises `CellError`.

Messages reach the log on a reload, so they give a value's shape and not its digits.
"""

import re
import unicodedata

from nefgate.files.identifiers import FLAGS, GROUP_ID, REALM, USER

UE_PREFIXES = ("msisdn-", "extid-", "extgroupid-")

_ADDRESS = re.compile(
    r"(\d{1,3}\.){3}\d{1,3}(/\d+)?|[0-9a-f]*:[0-9a-f:./]+|([0-9a-f]{2}-){5}[0-9a-f]{2}", FLAGS
)
_EMPTY = frozenset({"", "-", "--", "n/a", "na", "nan", "null", "none", "\\n"})
_FORMULA = re.compile(r'="(.*)"')
_SCIENTIFIC = re.compile(r"[+-]?\d+([.,]\d+)?e[+-]?\d+", re.IGNORECASE)
_WHOLE_NUMBER = re.compile(r"(\d+|\d{1,3}(,\d{3})+|\d{1,3}(\.\d{3})+|\d{1,3}('\d{3})+|[\d ]+)([.,]00?)?")
_DIALLING_MARKS = re.compile(r"\(0\)|[ ()./-]")
NATIONAL = r"\([1-9]\d{0,3}\)|[1-9]\d\d[ .-]+\d{3}[ .-]+\d{4} *$"
"""How a number starts that has an area code and no country code: (555) 555-0101, or 555-555-0101."""
_NATIONAL = re.compile(NATIONAL)
_ADD_COUNTRY = "begin with + and the country code, as in +1 555 555 0101"
_OTHER_SUPI = re.compile(f"(nai|gci|gli)-({USER}{REALM})", FLAGS)
_LOCAL_AT_DOMAIN = re.compile(r"[!-?A-~]+@[!-?A-~]+")
_GROUP_ID = re.compile(GROUP_ID, FLAGS)
_DASHES = dict.fromkeys([*range(0x2010, 0x2016), 0x2212], "-")


class CellError(ValueError):
    """Continues a sentence that starts with the column's name."""


def tidy(cell: str) -> str:
    """Without what editors, phones and spreadsheets put around and into a value."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_DASHES)
        cell = "".join(character for character in cell if unicodedata.category(character) != "Cf")
    cell = cell.strip()
    if cell.startswith(("=", "'", '"')):
        formula = _FORMULA.fullmatch(cell)
        cell = (formula[1] if formula else cell.strip("'\"")).strip()
    return "" if len(cell) < 5 and cell.lower() in _EMPTY else cell


def supi(cell: str) -> str:
    if not (cell := tidy(cell)):
        return ""
    if other := _OTHER_SUPI.fullmatch(cell):
        return f"{other[1].lower()}-{other[2]}"
    prefixed = cell[:5].lower() == "imsi-"
    digits = _number(cell[5:] if prefixed else cell).replace(" ", "").replace("-", "")
    if not _is_digits(digits) or not 5 <= len(digits) <= 15:
        raise CellError("is not a SUPI; write the IMSI's 15 digits, imsi-<digits> or nai-<user>@<realm>")
    if len(digits) < 15 and not prefixed:
        raise CellError(
            f"has {len(digits)} digits, not 15, so it may have lost leading zeros; format the column as"
            " text and restore them, or write imsi- before an IMSI that really is this short"
        )
    return f"imsi-{digits}"


def msisdn(cell: str) -> str:
    if not (cell := tidy(cell).lower()):
        return ""
    literal = cell.startswith("msisdn-")
    if _NATIONAL.match(cell.removeprefix("tel:")):
        raise CellError(f"is written like a national number; {_ADD_COUNTRY}")
    cell = _number(cell.removeprefix("msisdn-").removeprefix("tel:"))
    if re.fullmatch(r"\d+\.\d+", cell) or cell.startswith("-"):
        raise CellError("looks like the result of a calculation; format the column as text and type it again")
    digits = _DIALLING_MARKS.sub("", cell)
    if digits.startswith("+"):
        digits = digits[1:]
    elif not literal:
        digits = digits.removeprefix("00")
    if not _is_digits(digits) or not 5 <= len(digits) <= 15:
        raise CellError("is not one phone number of 5 to 15 digits; give a second number a row of its own")
    if digits[0] == "0" and not literal:
        raise CellError(
            "starts with 0, like a national number; begin with the country code,"
            " or write msisdn- before digits that are to be taken as they are"
        )
    return f"msisdn-{digits}"


def mdn(cell: str) -> str:
    """A North American directory number, which is usually kept without its country code."""
    number = msisdn(cell)
    if len(number) == len("msisdn-") + 10 and not tidy(cell).lower().startswith(("+", "msisdn-")):
        raise CellError(f"has ten digits, like a national number; {_ADD_COUNTRY}")
    return number


def gpsi(cell: str) -> str:
    if "@" not in cell and re.search(r"[^\W\d]", re.sub("(?i)msisdn-|tel:|e[+]", "", tidy(cell))):
        raise CellError("is neither a phone number nor of the form name@domain")
    return external_id(cell) if "@" in cell else msisdn(cell)


def external_id(cell: str) -> str:
    return _local_at_domain(cell, "extid-")


def external_group_id(cell: str) -> str:
    return _local_at_domain(cell, "extgroupid-")


def ue(cell: str) -> str:
    """A number, an external id or a group. A pattern or an address comes back as it is written."""
    text = tidy(cell)
    if text.startswith("#"):
        raise CellError("is a comment")
    if "*" in text or _ADDRESS.fullmatch(text):
        return text
    if text.lower().startswith(("imsi-", "nai-", "suci-")):
        raise CellError("is a SUPI; a policy names subscribers by MSISDN or external id")
    if text.lower().startswith("extgroupid-"):
        return external_group_id(text)
    return external_id(text) if "@" in text else msisdn(text)


def internal_group_id(cell: str) -> str:
    if (cell := tidy(cell)) and not _GROUP_ID.fullmatch(cell):
        raise CellError("is not of the form 0a0b0c0d-001-01-0001 (service, MCC, MNC, local id; TS 29.571)")
    return cell


def _local_at_domain(cell: str, prefix: str) -> str:
    if not (cell := tidy(cell)):
        return ""
    if cell[: len(prefix)].lower() == prefix:
        cell = cell[len(prefix) :]
    if not cell.isascii():
        raise CellError("holds a character outside ASCII, which depends on the file's code page; replace it")
    if not _LOCAL_AT_DOMAIN.fullmatch(cell):
        raise CellError("is not of the form name@domain, without spaces")
    return prefix + cell


def _number(cell: str) -> str:
    """Undo a spreadsheet's number format, where no digit was lost."""
    if _SCIENTIFIC.fullmatch(cell):
        raise CellError(
            f"is in scientific notation{f' ({cell})' if len(cell) < 13 else ''}, so digits may be lost;"
            " format the column as text and fill it again from its source"
        )
    whole = _WHOLE_NUMBER.fullmatch(cell)
    return re.sub(r"\D", "", whole[1]) if whole else cell


def _is_digits(text: str) -> bool:
    return text.isdigit() and text.isascii()
