"""What a request's body says about resources other than the one in its path."""

import re
from collections.abc import Iterator
from typing import Any

from nefgate.common.problems import Problem
from nefgate.gateway.catalogue.model import Operation
from nefgate.gateway.catalogue.sites import tokens
from nefgate.gateway.catalogue.vocabulary import fold
from nefgate.gateway.resources.paths import child

TMGI_APIS = frozenset({"3gpp-mbs-tmgi", "3gpp-mbs-session", "3gpp-mbs-ud-ingest"})
"""A TMGI has no URI, but it is allocated to one AF and names that AF's multicast session."""

MAX_TMGIS = 1000

_TMGI = re.compile(r"[0-9]{3}-[0-9]{2,3}-[0-9A-Fa-f]{6}")
_HOLDERS = frozenset({"tmgi", "mbssessionid"})


def referenced(operation: Operation, document: Any) -> set[str]:
    """The paths of the resources whose ids the document holds."""
    return {
        child(collection, str(identifier))
        for member, collection in operation.references.items()
        if (identifier := _member(document, member)) is not None
    }


def tmgis(document: Any, *, strict: bool = False) -> set[str]:
    """The register's key for each TMGI in the document. `strict` refuses one that is given in part."""
    if strict and isinstance(document, list):
        for step in document:
            *inside, last = map(fold, tokens(step["path"]))
            moved = map(fold, tokens(step.get("from", "")))
            if "tmgi" in inside or ("from" in step and not _HOLDERS.isdisjoint((last, *moved))):
                raise _in_part()
    keys = set()
    for holder in _objects(document):
        tmgi = _member(holder, "tmgi")
        if strict and tmgi and _member(tmgi, "mbsServiceId") is None:
            raise _in_part()
        if (service := _member(holder, "mbsServiceId")) is not None:
            plmn = _member(holder, "plmnId")
            text = f"{_member(plmn, 'mcc')}-{_member(plmn, 'mnc')}-{service}"
            if _TMGI.fullmatch(text):
                keys.add(child("tmgi:", text.upper()))
            elif strict:
                raise _in_part()
    return keys


def _in_part() -> Problem:
    """A backend would take the rest from the stored resource or a default, and arrive at another TMGI."""
    detail = "Give a TMGI whole: mbsServiceId as six hex digits, and plmnId with mcc and mnc."
    return Problem(400, "INVALID_BODY", detail)


def _member(holder: Any, name: str) -> Any:
    """In any spelling that a backend may read."""
    if not isinstance(holder, dict):
        return None
    folded = fold(name)
    values = [value for key, value in holder.items() if fold(key) == folded]
    if len(values) > 1:
        raise Problem(400, "AMBIGUOUS_JSON", f"The member {name} appears in several spellings. Send it once.")
    return values[0] if values else None


def _objects(node: Any) -> Iterator[dict[str, Any]]:
    waiting = [node]
    while waiting:
        node = waiting.pop()
        if isinstance(node, dict):
            yield node
            waiting.extend(node.values())
        elif isinstance(node, list):
            waiting.extend(node)
