"""How internal identifiers look inside any text (TS 29.571 5.3.2)."""

import re
from binascii import a2b_base64
from collections.abc import Iterator
from urllib.parse import unquote

from nefgate.files.identifiers import FLAGS as FLAGS
from nefgate.files.identifiers import GROUP_ID as GROUP_ID
from nefgate.files.identifiers import REALM as REALM
from nefgate.files.identifiers import USER as USER

INTERNAL = re.compile(
    r"imsi[-_:= ]?\d{5,}"
    rf"|(?<![a-z0-9])(?:nai|gci|gli)-{USER}{REALM}"
    r"|suci-[0-7]-[\w.@-]+"
    rf"|{GROUP_ID}",
    FLAGS,
)

CELL_MEMBERS = ("cellId", "cellIds")
"""An NR cell id is a PLMN and nine hex digits. One without letters, 00101000000012, looks like an IMSI."""

_SHAPES = bytes.maketrans(b"123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ", b"000000000abcdefghijklmnopqrstuvwxyz")
_MAX_ENCODINGS = 8

# Matches the Base64 of nine printable ASCII characters in a row. A random id rarely does.
_BASE64_TEXT = re.compile(
    r"(?:[I-Za-f][C-HS-Xi-ny-z0-3][ABEFIJMNQRUVYZcdghklopstwx014589][\w+/-]){3}", re.ASCII
)
_BASE64_RUN = re.compile(r"[\w+/-]{12,}", re.ASCII)
_URL_SAFE = str.maketrans("-_", "+/")
_LIKE_AN_IMSI = re.compile(r"[0-9]{14}")

LONG_TEXT = 4096
"""Longer text is scanned in pieces: a match blocks the event loop, for a few milliseconds at this size."""
_OVERLAP = 512


def shape(data: bytes) -> str:
    """The text in lower case and with every digit a zero: IMSI-12345 becomes imsi-00000.

    A substring search in the result is far cheaper than a pattern.
    """
    return data.translate(_SHAPES).decode("latin-1")


def may_be_internal(shaped: str) -> bool:
    """A quick check of a `shape`. False means no internal id and no bare IMSI, even when `decoded`."""
    return (
        "imsi" in shaped
        or "suci-" in shaped
        or "-000-00" in shaped  # the MCC and MNC within a group id
        or "0000000000000" in shaped  # an IMSI, perhaps without its two leading zeros
        or "%" in shaped  # percent-encoding may hide any of these
        or ("@" in shaped and ("nai-" in shaped or "gci-" in shaped or "gli-" in shaped))
    )


def decoded(text: str) -> str:
    """Undo percent-encoding, also where it was applied several times: %2540 becomes @."""
    for _ in range(_MAX_ENCODINGS):
        if "%" not in text or (plain := unquote(text)) == text:
            break
        text = plain
    return text


def windows(text: str) -> Iterator[str]:
    """Short pieces of a long text and of its `decoded` form. Every identifier lies whole in one of them.

    An empty string is yielded between steps of the decoding, so that the caller can pause there.
    """
    yield from _overlapping(text)
    plain = text
    for _ in range(_MAX_ENCODINGS):
        pieces, start = [], 0
        while start < len(plain):
            end = start + LONG_TEXT
            if (escape := plain.find("%", end - 2, end)) >= 0:
                end = escape
            pieces.append(unquote(plain[start:end]))
            start = end
            yield ""
        plain, before = "".join(pieces), plain
        if plain == before:
            break
    if plain != text:
        yield from _overlapping(plain)


def _overlapping(text: str) -> Iterator[str]:
    def cut(place: int) -> int:
        """Move a cut to the next space if one is near, as half a word may look like an identifier."""
        return max(place, text.find(" ", place, place + _OVERLAP // 4))

    for start in range(0, len(text), LONG_TEXT - 2 * _OVERLAP):
        first = cut(start) if start else 0
        yield text[first : cut(start + LONG_TEXT - _OVERLAP)]


def in_base64(text: str) -> list[str]:
    """Decode each part of `text` that may be Base64, at all four offsets since its start is unknown."""
    if not _BASE64_TEXT.search(text):
        return []
    runs = [run.translate(_URL_SAFE) for run in _BASE64_RUN.findall(text)]
    shifted = (run[shift:] for run in runs for shift in range(4))
    return [a2b_base64(run + "A" * (-len(run) % 4)).decode("latin-1") for run in shifted]


def encodes_internal(text: str) -> bool:
    """Whether an id or a link holds the Base64 of an internal identifier, or of digits that may be one."""
    if len(text) > LONG_TEXT:
        return False  # concealment leaves out an id or a link this long anyway
    return any(INTERNAL.search(plain) or _LIKE_AN_IMSI.search(plain) for plain in in_base64(decoded(text)))


def canonical(internal: str) -> str:
    """Spell a match of `INTERNAL` as resolvers do: IMSI:001010000000001 becomes imsi-001010000000001."""
    prefix = internal[:4].lower()
    if prefix == "imsi":
        return "imsi-" + internal[4:].lstrip("-_:= ")
    return prefix + internal[4:] if prefix.endswith("-") else internal
