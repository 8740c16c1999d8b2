"""Everything that a request names in its path, query and body. There is no I/O here."""

from collections.abc import Callable, Sequence
from typing import Any

from nefgate.common.problems import Problem
from nefgate.gateway.catalogue.members import Finder
from nefgate.gateway.catalogue.model import JSON_PATCH, Operation
from nefgate.gateway.inspection.json_patch import Piece, step_faults
from nefgate.gateway.inspection.narrowing import EVERY_LEVEL, gaps, patch_gaps
from nefgate.gateway.inspection.query import Query
from nefgate.policies.request import Kind, Named

MAX_PATCH_OPERATIONS = 1000
MAX_CALLBACKS = 100


def examine(
    operation: Operation,
    params: dict[str, str],
    query: str,
    document: Any,
    *,
    faults: Sequence[tuple[str, str]] = (),
    rewritten: Callable[[str | None], None] = lambda query: None,
) -> list[Named]:
    """Raises a 400 `Problem` where policy could not be sure what the backend will read.

    `faults` are those found so far, to be reported in the same answer. `rewritten` is called with
    the new query when a site changes it, and with None when a site has changed `params`.
    """
    members = operation.api.members
    all_found = Finder(members, patch=operation.method == "PATCH", faults=list(faults))
    if JSON_PATCH in operation.media_types:
        _json_patch(operation, document, all_found)
    elif operation.media_types:
        _body(operation, document, all_found)
    if query:
        outside = Query(query, members, rewritten).finder
        _absorb(all_found, outside)
        if outside.faults and not all_found.internal:
            detail = "Correct the query parameters in invalidParams."
            raise Problem(400, "INVALID_QUERY", detail, invalid=outside.faults)
    if len(params) > bool(operation.af_param) and (members.roles.keys() & params) - {operation.af_param}:
        _absorb(all_found, _path(operation, params, rewritten))
    _refuse_faults(all_found)
    named = all_found.named
    if len(named) > MAX_CALLBACKS and sum(each.kind is Kind.CALLBACK for each in named) > MAX_CALLBACKS:
        raise Problem(413, "TOO_MANY_IDENTIFIERS", f"Give at most {MAX_CALLBACKS} callbacks in one request.")
    if operation.media_types and not all_found.patch:
        named += gaps(operation, document, named)
    return named


def _body(operation: Operation, document: Any, finder: Finder) -> None:
    if type(document) is not dict:
        finder.faults.append(("", "must be an object"))
        return
    finder.walk(document)
    for name in operation.required:
        if not document.get(name):
            finder.faults.append((f"/{name}", "is required"))
    for name in operation.references:
        if name in document and type(document[name]) is not str:
            finder.faults.append((f"/{name}", "must be a string"))
    if finder.patch and not finder.faults:
        finder.named += patch_gaps(operation, document, finder.named, merged_levels=EVERY_LEVEL)


def _json_patch(operation: Operation, patch: Any, finder: Finder) -> None:
    if type(patch) is not list or not 0 < len(patch) <= MAX_PATCH_OPERATIONS:
        finder.faults.append(("", f"must be a list of 1 to {MAX_PATCH_OPERATIONS} JSON Patch operations"))
        return
    for index, step in enumerate(patch):
        if faults := step_faults(step, f"/{index}"):
            finder.faults += faults
            continue
        piece = Piece(patch, index, finder.members)
        _absorb(finder, piece.finder)
        if step["op"] != "test" and not finder.faults:
            # On the way to its last member, an operation keeps what it does not mention.
            lost = patch_gaps(operation, piece.view, piece.finder.named, merged_levels=len(piece.steps) - 1)
            finder.named += [Named(gap.kind, gap.value, f"/{index}/path") for gap in lost]


def _path(operation: Operation, params: dict[str, str], rewritten: Callable[[None], None]) -> Finder:
    view = {name: value for name, value in params.items() if name != operation.af_param}

    def write() -> None:
        params.update((name, view[name]) for name in view.keys() & params.keys())
        rewritten(None)

    finder = Finder(operation.api.members)
    finder.walk(view)
    finder.faults = [(pointer[1:], reason) for pointer, reason in finder.faults]
    for named in finder.named:
        named.pointer = named.pointer[1:]
        named.site.place, named.site.changed = "path", write
    return finder


def _absorb(finder: Finder, part: Finder) -> None:
    finder.named += part.named
    finder.faults += part.faults
    finder.internal += part.internal
    finder.check_count()


def _refuse_faults(finder: Finder) -> None:
    if finder.internal:
        detail = "Name UEs by GPSI and groups by external group id. Internal identifiers are never accepted."
        invalid = [(pointer, "is an internal identifier") for pointer in finder.internal]
        raise Problem(400, "INTERNAL_IDENTIFIER", detail, invalid=invalid)
    if finder.faults:
        raise invalid_body(finder.faults)


def invalid_body(faults: Sequence[tuple[str, str]]) -> Problem:
    """One fault for each member: the first, which comes from the check that knows it best."""
    reasons: dict[str, str] = {}
    for pointer, reason in faults:
        reasons.setdefault(pointer[:200], reason)
    pointer, reason = next(iter(reasons.items()))
    more = f" See invalidParams for {len(reasons) - 1} more." if len(reasons) > 1 else ""
    return Problem(400, "INVALID_BODY", f"{pointer or 'The body'}: {reason}.{more}", invalid=reasons.items())
