"""Refusing a request that holds an internal identifier, which an AF can only have guessed."""

import asyncio
import re
from collections.abc import Iterator
from itertools import chain
from typing import Any
from urllib.parse import parse_qsl

import orjson

from nefgate.common.problems import Problem
from nefgate.gateway.catalogue.identifiers import (
    CELL_MEMBERS,
    INTERNAL,
    LONG_TEXT,
    decoded,
    encodes_internal,
    may_be_internal,
    shape,
)
from nefgate.gateway.catalogue.sites import escape
from nefgate.gateway.catalogue.skimming import Contents, Skimmer
from nefgate.gateway.concealment.scanner import Scanner
from nefgate.gateway.exchange import Exchange
from nefgate.policies.request import Named

# With a two-digit MNC, a cell id has 14 digits, which tells it from the usual IMSI of 15.
_SHORT_CELL_ID_DIGITS = 14
_CELL_POINTER = re.compile(rf"/(?:{'|'.join(CELL_MEMBERS)})(?:/-|/[0-9]+)?$")
_PATCH_VALUE = re.compile(r"/([0-9]{1,4})/value(.*)", re.DOTALL)


def may_hold_internal_ids(exchange: Exchange) -> bool:
    """A quick check. False means that `refuse_internal_ids` would find nothing."""
    for value in exchange.params.values():
        if value != exchange.af.id and encodes_internal(value):
            return True
    return may_be_internal(shape(orjson.dumps((exchange.document, exchange.query, exchange.path))))


async def refuse_internal_ids(exchange: Exchange, scanner: Scanner, targets: list[Named]) -> None:
    """Raise a 400 `Problem` if the path, the query or any key or value of the body holds an internal id.

    Otherwise an AF could put a guessed SUPI in a free-text member. The backend would echo it, and
    concealment would replace it with its owner's GPSI.
    """
    if len(orjson.dumps(exchange.document)) > LONG_TEXT:
        await asyncio.to_thread(_refuse, exchange, scanner, targets)
    else:
        _refuse(exchange, scanner, targets)


def _refuse(exchange: Exchange, scanner: Scanner, targets: list[Named]) -> None:
    # An operator may build external ids from IMSIs, as in 001010000000001@iot.example. So a value that
    # names the request's UE may hold an IMSI's digits, but not a whole SUPI such as imsi-001010000000001.
    external = {named.site.raw for named in targets if named.site and named.value}
    params = [(name, value) for name, value in exchange.params.items() if value != exchange.af.id]
    for name, text in params:
        if encodes_internal(text):
            raise _refusal(name)
    query = parse_qsl(exchange.query, keep_blank_values=True)
    in_body = _values(exchange.document, "", Skimmer(_may_be_guess))
    for pointer, value in chain(params, query, (("", name) for name, _ in query), in_body):
        if not isinstance(value, str):
            found = scanner.may_be_imsi(value)
        elif value in external:
            found = bool(INTERNAL.search(decoded(value)))
        else:
            found = scanner.has_identifier(value)
        if not found:
            continue
        is_cell_id = isinstance(value, str) and value.isdecimal() and _is_cell_member(exchange, pointer)
        if not is_cell_id:
            raise _refusal(pointer)
        if len(str(value)) != _SHORT_CELL_ID_DIGITS:
            raise _refusal(pointer, "cannot be told from an IMSI; name the cell under locationArea5G")


def _is_cell_member(exchange: Exchange, pointer: str) -> bool:
    """Whether the pointer leads to `cellId` or `cellIds`. In a JSON Patch, the step's `path` decides."""
    step = _PATCH_VALUE.fullmatch(pointer)
    if step and isinstance(patch := exchange.document, list) and int(step[1]) < len(patch):
        pointer = patch[int(step[1])]["path"] + step[2]
    return _CELL_POINTER.search(pointer) is not None


def _refusal(pointer: str, reason: str = "has the form of an internal identifier") -> Problem:
    return Problem(
        400,
        "INTERNAL_IDENTIFIER",
        "The request holds a value in the form of a SUPI or an internal group id."
        " Name UEs by GPSI, and groups by external group id.",
        invalid=[(pointer, reason)],
    )


def _may_be_guess(contents: Contents) -> bool:
    texts = (form.replace("%", " ").encode() for form in (*contents.forms, contents.data.decode()))
    if any(may_be_internal(shape(text)) for text in texts):
        return True
    return contents.has_exponent() or contents.is_encoded_deeper()


def _values(value: Any, pointer: str, skimmer: Skimmer) -> Iterator[tuple[str, str | float]]:
    if isinstance(value, str | int | float):
        yield pointer, value
    elif isinstance(value, list):
        for index, item in skimmer.others(value):
            yield from _values(item, f"{pointer}/{index}", skimmer)
    elif isinstance(value, dict):
        for _, (key, item) in skimmer.others(list(value.items())):
            yield pointer, key
            yield from _values(item, f"{pointer}/{escape(key[:100])}", skimmer)
