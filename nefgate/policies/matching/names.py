"""DNNs, slices and plain labels."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

_DNN = re.compile(r"[a-z0-9_-]+(\.[a-z0-9_-]+)*")
_OPERATOR = re.compile(r"\.(apn\.epc\.|5gc\.)?mnc\d+\.mcc\d+\.(gprs|3gppnetwork\.org)$")
_SLICE = re.compile(r"([0-9]{1,3})(?:-([0-9a-f]{6}|\*))?")
_LONGEST = 256  # folding can make a text 18 times as long
_NO_SD = "ffffff"  # TS 23.003 28.4.2


def loosely(text: str) -> str:
    """A name without the differences that a backend might ignore: case, spaces around it, Unicode forms."""
    if text.isascii() and text.isprintable():
        return text.strip().lower()
    folded = unicodedata.normalize("NFKC", text.partition("\0")[0]).upper().casefold()
    return (folded if folded.isprintable() else "".join(filter(str.isprintable, folded))).strip()


def label(text: str) -> str:
    if "*" in text:
        raise ValueError(f"{text!r}: this list takes no wildcards; name each value, or remove the key")
    return text


class Labels:
    """A grant must match letter for letter. A deny rule ignores letter case."""

    def __init__(self, labels: Iterable[str]) -> None:
        self._exact = frozenset(labels)
        self._loose = frozenset(map(_loose_label, self._exact))

    def covers(self, value: Any) -> bool:
        return isinstance(value, str) and value in self._exact

    def may_cover(self, value: Any) -> bool:
        return not isinstance(value, str) or len(value) > _LONGEST or _loose_label(value) in self._loose


def _loose_label(text: str) -> str:
    # Release 18 itself spells one monitoring type both APPLICATION_STOP and "APPLICATION STOP".
    return loosely(text).replace(" ", "_")


def dnn(text: str) -> str:
    if not text.isascii() or not _DNN.fullmatch(name := text.strip().lower()):
        raise ValueError(f"{text!r} is not a DNN: write labels joined by dots, without wildcards")
    return name


class Dnns:
    """Letter case has no meaning in a DNN (TS 23.003 9.1)."""

    def __init__(self, dnns: Iterable[str]) -> None:
        self._exact = frozenset(dnns)
        self._networks = frozenset(_OPERATOR.sub("", name) for name in self._exact)

    def covers(self, value: Any) -> bool:
        return isinstance(value, str) and value.isascii() and value.lower() in self._exact

    def may_cover(self, value: Any) -> bool:
        """Ignores the operator identifier. A value that is not a DNN, such as "*", may stand for any DNN."""
        name = loosely(value).rstrip(".") if isinstance(value, str) and len(value) < _LONGEST else ""
        return not _DNN.fullmatch(name) or _OPERATOR.sub("", name) in self._networks


def _read_slice(value: Any) -> tuple[int, str | None] | None:
    found = _SLICE.fullmatch(value.lower()) if isinstance(value, str) else None
    if not found or int(found[1]) > 255:
        return None
    return int(found[1]), None if found[2] == _NO_SD else found[2]


def slice_name(value: Any) -> str:
    """The normal form of a slice, which a policy may also give as 3GPP's `{sst, sd}`."""
    text = value
    if isinstance(value, dict) and value.keys() in ({"sst"}, {"sst", "sd"}):
        text = f"{value['sst']}-{value['sd']}" if "sd" in value else value["sst"]
    if (found := _read_slice(str(text).strip())) is None:
        raise ValueError(
            f"{value!r} is not a slice: write the SST (1), SST-SD (1-0a0b0c) or SST-* for any SD"
        )
    return f"{found[0]}-{found[1]}" if found[1] else str(found[0])


def as_snssai(name: str) -> dict[str, Any]:
    """The reverse of `slice_name`."""
    sst, _, sd = name.partition("-")
    return {"sst": int(sst), "sd": sd} if sd else {"sst": int(sst)}


class Slices:
    def __init__(self, slices: Iterable[str]) -> None:
        self._slices = frozenset(filter(None, map(_read_slice, slices)))
        self._types = frozenset(sst for sst, _ in self._slices)

    def covers(self, value: Any) -> bool:
        found = _read_slice(value)
        return found is not None and (found in self._slices or (found[0], "*") in self._slices)

    def may_cover(self, value: Any) -> bool:
        """A core may take a missing SD for any SD."""
        found = _read_slice(value)
        return found is None or self.covers(value) or (found[1] in (None, "*") and found[0] in self._types)
