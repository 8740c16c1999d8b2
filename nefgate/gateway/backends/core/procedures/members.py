"""Nothing is accepted and then ignored: a member is carried out, negotiated away or refused by name."""

import time
from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import islice

from nefgate.common.problems import MAX_INVALID_PARAMS, Problem
from nefgate.gateway.backends.core.procedures.features import includes, offer
from nefgate.gateway.backends.core.values import Json, instant, pick, pointer
from nefgate.gateway.inspection.examine import invalid_body
from nefgate.gateway.validation.bodies import MODELS
from nefgate.gateway.validation.shapes import List, Map, Object, Report, Shape

_NOT_CARRIED_OUT = "cannot be carried out by this network"


def invalid(where: str, reason: str) -> Problem:
    return Problem(400, "INVALID_BODY", f"{where} {reason}.", invalid=[(where, reason)])


def unsupported(pointers: Iterable[str], reason: str = _NOT_CARRIED_OUT) -> Problem:
    return Problem(
        400,
        "UNSUPPORTED_MEMBER",
        "This network cannot carry out what invalidParams names. Send the request without it.",
        invalid=[(where, reason) for where in pointers],
    )


def allow_only(
    document: Json, allowed: Collection[str], *within: str | int, reason: str = _NOT_CARRIED_OUT
) -> None:
    """A flag that is false asks for nothing, so it is always carried out."""
    if others := [name for name, value in document.items() if name not in allowed and value is not False]:
        raise unsupported((pointer(*within, name) for name in others), reason)


def refuse_undefined(model: str, document: Json) -> None:
    """Members that 3GPP does not define, at any depth. The gateway's validation lets them pass."""
    if found := list(islice(_undefined(MODELS[model], document), MAX_INVALID_PARAMS)):
        raise unsupported(found, "is not a member that this API defines")


def check_shape(shape: Object, document: Json) -> None:
    """For a shape that has only the members that are carried out."""
    if found := list(islice(_undefined(shape, document), MAX_INVALID_PARAMS)):
        raise unsupported(found)
    report = Report(lenient=False)  # policy has judged the values as they stand, so none is mended
    shape.check(document, report)
    if report.faults:
        raise invalid_body(report.faults)


def _undefined(shape: Shape | None, value: object, *where: str | int) -> Iterator[str]:
    if not isinstance(shape, Object | List | Map) or not isinstance(value, dict | list):
        return
    for key, item in value.items() if isinstance(value, dict) else enumerate(value):
        if isinstance(shape, Object) and key not in shape.members:
            yield pointer(*where, key)[:200]
        elif isinstance(item, dict | list) and isinstance(value, list) == isinstance(shape, List):
            yield from _undefined(shape.inner(str(key)), item, *where, key)


def refuse(document: Json, names: Iterable[str], reason: str) -> None:
    if found := [name for name in names if document.get(name, False) is not False]:
        raise unsupported(map(pointer, found), reason)


def one_of(document: Json, names: Collection[str], *within: str) -> str:
    found = [name for name in names if document.get(name, False) is not False]
    if len(found) != 1:
        choice = f"exactly one of {', '.join(names)}"
        faults = [(pointer(*within, name), f"{choice} is needed") for name in found or names]
        raise Problem(400, "INVALID_BODY", f"Send {choice}.", invalid=faults)
    return found[0]


def future(text: str | None, where: str) -> float | None:
    """The time at which a resource is to end, if one is given."""
    if (moment := instant(text)) is not None and moment <= time.time():
        raise invalid(where, "must be a time in the future")
    return moment


def keep_fixed(old: Json, new: Json, names: Iterable[str], *within: str) -> None:
    if changed := [name for name in names if (old.get(name) or None) != (new.get(name) or None)]:
        raise unchangeable(changed, *within)


def unchangeable(names: Iterable[str], *within: str) -> Problem:
    return Problem(
        403,
        "MODIFICATION_NOT_ALLOWED",
        "An update cannot change what invalidParams names. Create another resource and delete this one.",
        invalid=[(pointer(*within, name), "must stay as it was created") for name in names],
    )


def keep_within(old: Json, new: Json, member: str, names: Iterable[str]) -> None:
    """For parts of a member that a PCF's update type can change but not remove."""
    if new.get(member) and (gone := sorted(pick(old.get(member) or {}, *names).keys() - new[member].keys())):
        raise unchangeable(gone, member)


def negotiate(offered: object, ours: Mapping[str, int], without: Collection[str]) -> str:
    """The features that both sides have (TS 29.122 5.2.7)."""
    return offer(number for name, number in ours.items() if name not in without and includes(offered, number))
