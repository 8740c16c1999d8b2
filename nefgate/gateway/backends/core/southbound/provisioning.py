"""Parameters at the UDM (Nudm_PP), where several AFs and the operator provision the same UE or group.

The UDM overwrites whatever it is told to, so we read first, and change only a value that we wrote.

- `ENTRY`: members of the AF's own entry. Its resources of different APIs share that entry.
- `SHARED`: a member of the one `pp-data` that a UE or group has. Only the UDR shows it.
- `GROUP`: a 5G VN group, which says which AF made it.
"""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

from nefgate.common.events import Events
from nefgate.common.problems import Problem
from nefgate.files.patches import merge_patch
from nefgate.gateway.backends.core.batches import in_batches
from nefgate.gateway.backends.core.southbound.documents import difference
from nefgate.gateway.backends.core.southbound.errors import SouthboundError, no_subscriber, unusable_reply
from nefgate.gateway.backends.core.southbound.link import JSON, MERGE_PATCH
from nefgate.gateway.backends.core.southbound.needs import Needs, subscriber
from nefgate.gateway.backends.core.southbound.network import Network
from nefgate.gateway.backends.core.southbound.piece import Kind, Piece
from nefgate.gateway.backends.core.southbound.service import NfService
from nefgate.gateway.backends.core.values import Json, an_object, pick, segment

events = Events(__name__)

SERVICE = "nudm-pp"
KINDS = (Kind.ENTRY, Kind.SHARED, Kind.GROUP)
_OWNER = ("afInstanceId", "referenceId")
_NO_PARAMETERS = {"supportedFeatures"}


def in_use() -> Problem:
    """It does not say whose the value is, or what."""
    return Problem(
        409,
        "PARAMETER_IN_USE",
        "This is already provisioned for the UE or group. If the resource is yours, update or delete it.",
    )


async def require_free(network: Network, piece: Piece) -> None:
    """Call it before the intent is stored, so that no clean-up can take another's equal value for ours."""
    if any((await _held(network, piece)).values()):
        raise in_use()


async def write(network: Network, new: Piece, old: Piece | None, ours: Collection[Json]) -> Piece:
    """`ours` are the bodies that this resource has written here, or may have."""
    if new.kind == Kind.ENTRY:
        entry = await _read_own(network, new)
        if _foreign(new, pick(entry, *new.body), ours):
            raise SouthboundError(in_use(), maybe_applied=False)
        await _send(network, new, "PUT", _without(entry, ours) | new.body)
    elif old is None:
        await _send(network, new, "PUT" if new.kind == Kind.GROUP else "PATCH", new.body)
    elif any(_foreign(new, value, ours) for value in (await _held(network, new)).values()):
        raise SouthboundError(in_use(), maybe_applied=False)
    elif new.kind == Kind.GROUP:
        owner = pick(new.body, "afInstanceId", "mtcProviderInformation")
        await _send(network, new, "PATCH", difference(old.body, new.body) | owner)
    elif merge_patch(old.body, new.body) == new.body:
        await _send(network, new, "PATCH", new.body)
    else:
        # The schemas allow a null only for the whole parameter, so a part of it goes by clearing it all.
        await _send(network, new, "PATCH", dict.fromkeys(new.body))
        try:
            await _send(network, new, "PATCH", new.body)
        except SouthboundError as error:
            error.maybe_applied = True  # the first step was, and must be undone
            raise
    return new


async def remove(network: Network, piece: Piece, ours: Collection[Json]) -> None:
    if piece.kind == Kind.ENTRY:
        entry = await _read_own(network, piece)
        if (rest := _without(entry, ours)).keys() <= _NO_PARAMETERS:
            await _send(network, piece, "DELETE", also=(404,))
        elif rest != entry:
            await _send(network, piece, "PUT", rest, also=(404,))
        return
    held = await _held(network, piece)
    foreign = {name for name, value in held.items() if _foreign(piece, value, ours)}
    if foreign:
        events.warning("a parameter at the UDM was changed by someone else, and stays as they left it")
    if piece.kind == Kind.GROUP:
        if not foreign:
            query = pick(
                piece.body, **{"af-id": "afInstanceId", "mtc-provider-info": "mtcProviderInformation"}
            )
            await _send(network, piece, "DELETE", query=query, also=(404,))
        return
    # A UDM may keep a group's value with each member. Where one has another's value by now, spare it.
    target = piece.holders[0]
    is_whole = not foreign or (held[target] and target not in foreign)
    for name in [target] if is_whole else [name for name in held if held[name] and name not in foreign]:
        single = replace(piece, path=f"/{segment(name)}/pp-data")
        await _send(network, single, "PATCH", dict.fromkeys(piece.body), also=(404,))


def _foreign(piece: Piece, value: Json, ours: Collection[Json]) -> bool:
    if piece.kind == Kind.GROUP:
        return bool(value) and pick(value, *_OWNER) != pick(piece.body, *_OWNER)
    return any(not _is_ours(name, item, ours) for name, item in value.items())


def _is_ours(name: str, item: Any, ours: Collection[Json]) -> bool:
    return any(body.get(name) == item for body in ours)


def _without(entry: Json, ours: Collection[Json]) -> Json:
    return {name: item for name, item in entry.items() if not _is_ours(name, item, ours)}


async def _held(network: Network, piece: Piece) -> dict[str, Json]:
    """What stands where the piece goes: by UE or group for `SHARED`, else under the piece's path."""
    if piece.kind != Kind.SHARED:
        found = await _read_own(network, piece)
        return {piece.path: found if piece.kind == Kind.GROUP else pick(found, *piece.body)}

    async def read(name: str) -> Json:
        path, needs = f"/subscription-data/{segment(name)}/pp-data", {"data-set": "SUBSCRIPTION"}
        return pick(await _read(network.repository, path, needs | subscriber(name)), *piece.body)

    return dict(zip(piece.holders, await in_batches(read, piece.holders), strict=True))


async def _read_own(network: Network, piece: Piece) -> Json:
    return await _read(network.services[SERVICE], piece.path, piece.needs)


async def _read(service: NfService, path: str, needs: Needs) -> Json:
    try:
        reply = await service.call("GET", path, needs=needs, also=(404,))
        if reply.status == 200 and not isinstance(reply.document, dict | None):
            raise unusable_reply()
    except SouthboundError as error:
        error.maybe_applied = False  # a read changes nothing
        raise
    return an_object(reply.document) if reply.status == 200 else {}


async def _send(network: Network, piece: Piece, method: str, body: Json | None = None, **how: Any) -> None:
    reply = await network.services[SERVICE].call(
        method,
        piece.path,
        body,
        media_type=MERGE_PATCH if method == "PATCH" else JSON,
        needs=piece.needs,
        missing=no_subscriber(),
        **how,
    )
    if method == "PATCH" and reply.status == 200 and an_object(reply.document).get("report"):
        # The report lists what the UDM did not take.
        refused = Problem(403, "BACKEND_REFUSED", "The network does not grant all of this request.")
        raise SouthboundError(refused, maybe_applied=True, core_status=403)
