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
from nefgate.gateway.concealment.scanner import Scanner
from nefgate.gateway.exchange import Exchange
from nefgate.policies.request import Named

_CELL_POINTER = re.compile(rf"/(?:{'|'.join(CELL_MEMBERS)})(?:/-|/[0-9]+)?$")
_PATCH_VALUE = re.compile(r"/([0-9]{1,4})/value(.*)", re.DOTALL)


def may_hold_internal_ids(exchange: Exchange) -> bool:
    """A quick look. False means that `refuse_internal_ids` would find nothing."""
    for value in exchange.params.values():
        if value != exchange.af.id and encodes_internal(value):
            return True
    return may_be_internal(shape(orjson.dumps((exchange.document, exchange.query, exchange.path))))


async def refuse_internal_ids(exchange: Exchange, scanner: Scanner, targets: list[Named]) -> None:
    """Anywhere at all: echoed by the backend, a guessed SUPI would come back as its owner's GPSI."""
    if len(orjson.dumps(exchange.document)) > LONG_TEXT:
        await asyncio.to_thread(_refuse, exchange, scanner, targets)
    else:
        _refuse(exchange, scanner, targets)


def _refuse(exchange: Exchange, scanner: Scanner, targets: list[Named]) -> None:
    # An operator may build external ids from IMSIs, and one of those is only looked up.
    external = {named.site.raw for named in targets if named.site and named.value}
    params = [(name, value) for name, value in exchange.params.items() if value != exchange.af.id]
    for name, text in params:
        if encodes_internal(text):
            raise _refusal(name)
    query = parse_qsl(exchange.query, keep_blank_values=True)
    for pointer, value in chain(
        params, query, (("", name) for name, _ in query), _values(exchange.document, "")
    ):
        if not isinstance(value, str):
            found = scanner.may_be_imsi(value)
        else:
            found = (
                bool(INTERNAL.search(decoded(value))) if value in external else scanner.has_identifier(value)
            )
        if not found:
            continue
        if not (isinstance(value, str) and value.isdecimal() and _is_cell_member(exchange, pointer)):
            raise _refusal(pointer)
        # Under a two-digit MNC, a cell is one digit shorter than the usual IMSI.
        if len(value) != 14:
            raise _refusal(pointer, "cannot be told from an IMSI; name the cell under locationArea5G")


def _is_cell_member(exchange: Exchange, pointer: str) -> bool:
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


def _values(value: Any, pointer: str) -> Iterator[tuple[str, str | float]]:
    if isinstance(value, str | int | float):
        yield pointer, value
    elif isinstance(value, list):
        for index, item in enumerate(value):
            yield from _values(item, f"{pointer}/{index}")
    elif isinstance(value, dict):
        for key, item in value.items():
            yield pointer, key
            yield from _values(item, f"{pointer}/{escape(key[:100])}")
