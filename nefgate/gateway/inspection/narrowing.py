"""Leaving a member out must not widen a request.

Policy sees a flat list of what is named. That would be fooled by a UE in a member that the backend
ignores, or in one item of a list but not the next, so such gaps are added to the list here.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from nefgate.gateway.catalogue.model import JSON_PATCH, MemberPath, Operation
from nefgate.gateway.catalogue.sites import escape
from nefgate.policies.matching.names import loosely
from nefgate.policies.request import Kind, Named
from nefgate.policies.subject import TARGETS

# What a monitoring request covers depends on its type, whichever UE it also names.
_COUNTS_ALL_UES = frozenset({"NUM_OF_REGD_UES", "NUM_OF_ESTD_PDU_SESSIONS"})
_ABOUT_A_SLICE = _COUNTS_ALL_UES | {"UE_SNSSAI_ENERGY"}
_COUNTS_A_GROUP_OR_ALL = "NUMBER_OF_UES_IN_AN_AREA"
_ABOUT_SESSIONS = frozenset(
    {
        "PDN_CONNECTIVITY_STATUS",
        "DOWNLINK_DATA_DELIVERY_STATUS",
        "AVAILABILITY_AFTER_DDN_FAILURE",
        "APPLICATION_START",
        "APPLICATION_STOP",
        "SESSION_INACTIVITY_TIME",
        "TRAFFIC_VOLUME",
        "UL_DL_DATA_RATE",
        "PDU_SESSION_ENERGY",
        "SERVICE_FLOW_ENERGY",
    }
)
_ADDRESSES = ("ipv4Addr", "ipv6Addr", "ueIpAddr", "ueMacAddr")

EVERY_LEVEL = 1000
"""A merge patch is merged into objects at any depth."""


def gaps(operation: Operation, document: dict[str, Any], named: Sequence[Named]) -> list[Named]:
    """For a whole body. A kind that is named nowhere is left to `Operation.expected`."""
    kinds = {item.kind for item in named}
    found = list(_by_monitoring_type(document, named)) if Kind.MONITORING_TYPE in kinds else []
    for kind, paths in operation.narrowing.items():
        if kind in operation.flat and any(map(document.get, operation.flat[kind])):
            continue
        if kind is Kind.UE:
            seems_narrow = not kinds.isdisjoint(TARGETS)
        else:
            # An afServiceId is given its DNN and slice beside it, which only helps if they are read there.
            seems_narrow = kind in kinds or (Kind.AF_SERVICE_ID in kinds and min(map(len, paths)) > 1)
        if seems_narrow and (pointer := _gap(document, paths, "")) is not None:
            found.append(_open(kind, pointer))
    if operation.parts:
        found += _open_parts(operation, document, patch=False)
    if operation.never_narrowed or operation.reveals:
        found += _implied(operation)
    return found


def fact_gaps(operation: Operation, named: Sequence[Named]) -> list[Named]:
    """For a request known only by what it names, each thing taken to stand where the backend reads it."""
    members = {Kind.DNN: "dnn", Kind.SLICE: "snssai", Kind.GROUP: "externalGroupId", Kind.ADDRESS: "ueIpAddr"}
    document = {members[item.kind]: True for item in named if item.kind in members}
    return [*_by_monitoring_type(document, named), *_implied(operation)]


def _implied(operation: Operation) -> list[Named]:
    """What the operation reaches and reveals, whatever its body says."""
    # The pointer sets these apart from the gaps that an afServiceId fills.
    found = [_open(kind, "/") for kind in operation.never_narrowed]
    return [*found, Named(Kind.DISCLOSURE, operation.reveals)] if operation.reveals else found


def patch_gaps(
    operation: Operation, patch: dict[str, Any], named: Sequence[Named], *, merged_levels: int
) -> list[Named]:
    """For a patch, which keeps what it does not mention. Below `merged_levels`, it replaces objects whole."""
    found = [*_by_monitoring_type(patch, named), *_open_parts(operation, patch, patch=True)]
    for kind, paths in operation.narrowing.items():
        lost = list(_lost(patch, paths, "", merged_levels, kind))
        if JSON_PATCH in operation.media_types and all(path[1:] and path[0] == paths[0][0] for path in paths):
            # The request wraps the resource in one member, and a backend's paths may start inside it.
            lost += _lost(patch, [path[1:] for path in paths], "", merged_levels, kind)
        found += [_open(kind, pointer) for pointer in lost]
    slices = [item for item in named if item.kind is Kind.SLICE and item.value and item.site]
    if merged_levels == EVERY_LEVEL and slices:
        merged = set(_merged_objects(patch))
        for item in slices:
            if id(item.site.holder) in merged and "sd" not in item.site.raw:
                found.append(_open(Kind.SLICE, item.pointer))  # the stored sd would stay
    return found


def _open(kind: Kind, pointer: str) -> Named:
    return Named(Kind.ANY_UE, True, pointer) if kind is Kind.UE else Named(kind, None, pointer)


def _gap(value: Any, paths: Sequence[MemberPath], pointer: str) -> str | None:
    """The pointer that a missing member would have, or None if the paths confine all of `value`."""
    if paths[0] == ():
        return None if value else pointer
    if paths[0][0] == "*":
        if value and type(value) in (dict, list):
            rests = [path[1:] for path in paths]
            items = value.items() if type(value) is dict else enumerate(value)
            inner = (_gap(item, rests, f"{pointer}/{escape(str(key))}") for key, item in items)
            return next(filter(None, inner), None)
    elif type(value) is dict:
        given = False
        for path in paths:
            if value.get(name := path[0]):
                given = True
                if len(path) > 1:
                    rests = [other[1:] for other in paths if other[0] == name]
                    if (gap := _gap(value[name], rests, f"{pointer}/{name}")) is not None:
                        return gap
        if given:
            return None
    return "/".join([pointer, *paths[0]]).replace("/*", "/0")


def _open_parts(operation: Operation, document: dict[str, Any], *, patch: bool) -> Iterator[Named]:
    for kind, path in operation.parts:
        holders: list[tuple[str, Any]] = [("", document)]
        for step in path[:-1]:
            holders = [
                (f"{at}/{escape(str(key))}", item) for at, value in holders for key, item in _in(value, step)
            ]
        for at, holder in holders:
            if not (holder.get(path[-1]) if type(holder) is dict else patch and holder is None):
                yield _open(kind, f"{at}/{path[-1]}")
                break


def _in(value: Any, step: str) -> Iterable[tuple[Any, Any]]:
    if type(value) is list:
        return enumerate(value) if step == "*" else ()
    if type(value) is not dict:
        return ()
    return value.items() if step == "*" else [(step, value[step])] if step in value else ()


def _lost(
    patch: dict[str, Any], paths: Sequence[MemberPath], pointer: str, levels: int, kind: Kind
) -> Iterator[str]:
    """The members that a patch removes or replaces with something that is left open."""
    for name in sorted({path[0] for path in paths} & patch.keys()):
        value, here = patch[name], f"{pointer}/{name}"
        rests = [path[1:] for path in paths if path[0] == name]
        if levels and type(value) is dict and rests[0] != ():
            if rests[0][0] != "*":
                yield from _lost(value, rests, here, levels - 1, kind)
                continue
            # Any entry of a map may be a new one. Dropping a flow asks for no QoS.
            entries = {label: entry for label, entry in value.items() if entry is not None}
            if (entries or kind is not Kind.QOS_REFERENCE) and (gap := _gap(entries, rests, here)):
                yield gap
        elif not value:
            if _gap(patch, paths, pointer) is not None:
                yield here
        elif (gap := _gap(value, rests, here)) is not None:
            yield gap


def _merged_objects(patch: dict[str, Any]) -> Iterator[int]:
    """Their ids. Lists are replaced whole, with everything in them."""
    waiting = [patch]
    while waiting:
        value = waiting.pop()
        yield id(value)
        waiting += [inner for inner in value.values() if type(inner) is dict]


def _by_monitoring_type(document: dict[str, Any], named: Sequence[Named]) -> Iterator[Named]:
    types = {item.value: item.pointer for item in named if item.kind is Kind.MONITORING_TYPE}
    # An address is only unique within a data network.
    by_address = any(map(document.get, _ADDRESSES))
    for written, pointer in types.items():
        name = loosely(written[:100] if written else "").upper().replace(" ", "_")
        in_session = by_address or name in _ABOUT_SESSIONS
        if name in _COUNTS_ALL_UES or (
            name == _COUNTS_A_GROUP_OR_ALL and not document.get("externalGroupId")
        ):
            yield _open(Kind.UE, pointer)
        if in_session and not document.get("dnn"):
            yield _open(Kind.DNN, "/dnn")
        if (in_session or name in _ABOUT_A_SLICE) and not document.get("snssai"):
            yield _open(Kind.SLICE, "/snssai")
