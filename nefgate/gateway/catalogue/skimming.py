"""Passing over the parts of a document that cannot hold what a walk looks for.

A walk takes a microsecond or more for each value, and a megabyte can hold half a million. Searching
the text of a hundred values at once takes a small part of that.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import orjson

from nefgate.gateway.catalogue.identifiers import decoded
from nefgate.gateway.catalogue.vocabulary import fold

RUN = 128
"""How many values are skimmed together. A shorter list is simply walked."""

_LEAST_IDENTIFIER = 10_000_000  # a phone number has eight digits or more
_LARGEST = 64 * 1024
_FIRST_CREDIT = 256 * 1024
_EXPONENT = re.compile(rb"e(?<=[0-9]e)\+?[0-9]{2}[,\]}]")
_STRING = re.compile(r'"[^"\\]*+(?:\\.[^"\\]*+)*+"')


class Contents:
    """The text of a JSON value. Nothing here tells a member's name from a string."""

    __slots__ = ("data", "forms", "text")

    def __init__(self, data: bytes) -> None:
        self.data = data
        text = data.decode()
        if "\\" in text:
            text = '"'.join(orjson.loads(f"[{','.join(_STRING.findall(text))}]"))
        self.text = text
        """Every name and string, without escapes, between quotation marks."""
        plain = decoded(text)
        self.forms = (text,) if plain == text else (text, plain)
        """`text`, and the same without percent-encoding."""

    def may_have_member(self, folded_names: frozenset[str]) -> bool:
        """Whether a member may have one of these names, however it is spelt, or be called like a SUPI."""
        text = self.text
        if "Supi" in text or "Imsi" in text or "Suci" in text:
            return True
        return not folded_names.isdisjoint(fold(text).split('"'))

    def has_exponent(self) -> bool:
        """Whether it may hold a number such as 1.01e+20, whose digits are not written out."""
        return _EXPONENT.search(self.data) is not None

    def is_encoded_deeper(self) -> bool:
        """Whether percent-encoding remains after as many rounds as `decoded` undoes."""
        return len(self.forms) > 1 and decoded(self.forms[1]) != self.forms[1]


class Skimmer:
    """For one walk. `may_matter` must be true of every value in which that walk could find anything."""

    def __init__(self, may_matter: Callable[[Contents], bool]) -> None:
        self._may_matter = may_matter
        # What does not pass is skimmed again at each level further in. This bounds the bytes so wasted.
        self._credit = _FIRST_CREDIT
        self._last_passed = b""

    def passes(self, value: Any) -> bool:
        """True if there is nothing to find in the value. False says nothing."""
        if self._credit <= 0:
            return False
        try:
            data = orjson.dumps(value)
        except orjson.JSONEncodeError:
            self._credit = 0
            return False
        if len(data) > _LARGEST:
            self._credit -= len(data) // 16  # it was only serialised
            return False
        if data != self._last_passed and self._may_matter(Contents(data)):
            self._credit -= len(data)
            return False
        self._credit += 4 * len(data)
        self._last_passed = data
        return True

    def others(self, items: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        """The items that need a closer look, each with its index."""
        for start, run in runs(items):
            if len(items) < RUN or not self.passes(run):
                yield from [(index, item) for index, item in enumerate(run, start) if not is_blank(item)]


def is_blank(value: Any) -> bool:
    """Whether no walk finds anything in it: null, a flag, an empty object or list, or a short number."""
    kind = type(value)
    if kind is int or kind is float:
        return bool(-_LEAST_IDENTIFIER < value < _LEAST_IDENTIFIER)
    return kind is bool or (kind is not str and not value)


def runs(items: Sequence[Any]) -> Iterator[tuple[int, Sequence[Any]]]:
    return ((start, items[start : start + RUN]) for start in range(0, len(items), RUN))
