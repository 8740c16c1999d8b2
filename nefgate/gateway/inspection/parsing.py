"""JSON that every decoder reads the same way, and that survives being serialised again."""

import json
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Context, Decimal
from typing import Any

import orjson

from nefgate.common.nesting import deeper_than
from nefgate.common.problems import Problem
from nefgate.gateway.catalogue.sites import escape

_INEXACT = "is a number that cannot be passed on unchanged; use a 64-bit integer or a double"


@dataclass(slots=True)
class _Flaw:
    """Stands in the document where the parser, which knows no positions, met something ambiguous."""

    reason: str


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        for name, count in Counter(name for name, _ in pairs).items():
            if count > 1:
                members[name] = _Flaw("is given more than once")
    return members


def _fraction(text: str) -> float | _Flaw:
    number = float(text)
    if repr(number) == text:
        return number
    if math.isfinite(number) and len(text) < 100:
        if not number:
            return _Flaw(_INEXACT) if text.lower().partition("e")[0].strip("-0.") else number
        written = Decimal(text)
        # The second form is a double printed with more digits than it needs, as `%.17g` does.
        rounded = Context(len(written.as_tuple().digits)).create_decimal_from_float(number)
        if written in (Decimal(repr(number)), rounded):
            return number
    return _Flaw(_INEXACT)


# orjson is faster, but silently keeps the last of two equal names and rounds long integers.
_DECODER = json.JSONDecoder(
    object_pairs_hook=_object, parse_float=_fraction, parse_constant=lambda _: _Flaw("is not JSON")
)


def parse(raw: bytes, max_depth: int, where: str = "") -> Any:
    """`where` is the name of the query parameter, if the text is not the body."""
    subject = "A query parameter" if where else "The body"
    try:
        document = _DECODER.decode(raw.decode().removeprefix("\ufeff"))
    except RecursionError:
        raise _too_deep(max_depth) from None
    except json.JSONDecodeError as error:
        fault = f"line {error.lineno}, column {error.colno}: {error.msg}" if raw else "it is empty"
        raise Problem(400, "INVALID_JSON", f"{subject} must be JSON ({fault}).") from None
    except UnicodeError:
        raise Problem(400, "INVALID_JSON", f"{subject} must be JSON in UTF-8.") from None
    except ValueError:
        raise Problem(400, "AMBIGUOUS_JSON", f"{subject} holds what {_INEXACT}.") from None
    if raw.count(b"{") + raw.count(b"[") > max_depth and deeper_than(document, max_depth):
        raise _too_deep(max_depth)
    try:
        orjson.dumps(document, option=orjson.OPT_PASSTHROUGH_DATACLASS)
    except TypeError:
        flaw = next(_flaws(document, where), None)
        if flaw is None:
            raise _too_deep(max_depth) from None  # the serialiser has a limit of its own
        detail = f"{subject} could be read in more than one way. Correct the member in invalidParams."
        raise Problem(400, "AMBIGUOUS_JSON", detail, invalid=[flaw]) from None
    return document


def _flaws(value: Any, pointer: str) -> Iterator[tuple[str, str]]:
    if type(value) is _Flaw:
        yield pointer, value.reason
    elif type(value) is int and not -(2**63) <= value < 2**64:
        yield pointer, _INEXACT
    elif type(value) is str and _has_surrogate(value):
        yield pointer, "holds half of a surrogate pair"
    elif type(value) is list:
        for index, item in enumerate(value):
            yield from _flaws(item, f"{pointer}/{index}")
    elif type(value) is dict:
        for name, item in value.items():
            if _has_surrogate(name):
                yield pointer, "has a member whose name holds half of a surrogate pair"
            else:
                yield from _flaws(item, f"{pointer}/{escape(name[:100])}")


def _has_surrogate(text: str) -> bool:
    return not text.isascii() and any("\ud800" <= character <= "\udfff" for character in text)


def _too_deep(limit: int) -> Problem:
    return Problem(400, "JSON_TOO_DEEP", f"Nest objects and lists no more than {limit} levels deep.")
