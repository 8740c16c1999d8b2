"""How each kind of piece is written and removed."""

from dataclasses import replace
from typing import Any
from urllib.parse import urlsplit

from nefgate.common.events import Events
from nefgate.gateway.backends.core.southbound import documents
from nefgate.gateway.backends.core.southbound.errors import (
    SouthboundError,
    no_session,
    no_subscriber,
    unmonitorable,
    unusable_reply,
)
from nefgate.gateway.backends.core.southbound.link import JSON_PATCH, MERGE_PATCH
from nefgate.gateway.backends.core.southbound.needs import APPLICATION_DATA, Needs, subscriber
from nefgate.gateway.backends.core.southbound.network import Network
from nefgate.gateway.backends.core.southbound.piece import Kind as Kind
from nefgate.gateway.backends.core.southbound.piece import Piece as Piece
from nefgate.gateway.backends.core.southbound.service import NfReply
from nefgate.gateway.backends.core.southbound.session_patch import lasting, session_patch
from nefgate.gateway.backends.core.values import Json, an_object

events = Events(__name__)


def id_in(url: Any) -> str | None:
    """The id in a URL from the core. Its host is ignored, so that it cannot redirect our calls and tokens."""
    if not isinstance(url, str):
        return None
    try:
        path = urlsplit(url).path
    except ValueError:
        return None
    _, found, rest = path.partition("/app-sessions/" if "/app-sessions/" in path else "/ee-subscriptions/")
    name = rest.partition("/")[0]
    return name if found and name.strip(".") else None


async def write(network: Network, new: Piece, old: Piece | None) -> tuple[Piece, Json]:
    """Make `new`, or turn `old` into it. Returns it with its id, and the core's answer."""
    if new.service:
        return await documents.write(network, new, old)
    if new.kind == Kind.DATA:
        return await _put(network, new, old)
    if old is None:
        reply = await _create(network, new)
        if not (name := id_in(reply.headers.get("location"))):
            raise unusable_reply()
        return replace(new, root=reply.root, id=name, body=lasting(new.body)), an_object(reply.document)
    path = f"{old.path}/{old.id}"
    if new.kind == Kind.SESSION:
        patch = session_patch(old.body, new.body, network.dialect)
        reply = await network.policy.call(
            "PATCH", path, patch, media_type=MERGE_PATCH, root=old.root, needs=old.needs, missing=no_session()
        )
    else:
        steps = [
            {"op": "replace", "path": f"/{name}", "value": new.body[name]}
            for name in ("monitoringConfigurations", "reportingOptions")
        ]
        reply = await network.events.call(
            "PATCH",
            path,
            steps,
            media_type=JSON_PATCH,
            root=old.root,
            needs=old.needs,
            missing=no_subscriber(),
        )
        if an_object(reply.document).get("report"):  # it lists the steps that were not taken
            raise SouthboundError(unmonitorable(), maybe_applied=True, core_status=403)
    return replace(new, root=old.root, id=old.id, body=lasting(new.body)), an_object(reply.document)


def _data_needs(piece: Piece) -> Needs:
    return APPLICATION_DATA | subscriber(piece.body.get("supi")) | piece.needs


async def _put(network: Network, new: Piece, old: Piece | None) -> tuple[Piece, Json]:
    udr, holder = network.repository, (old.root if old else None) or new.root
    reply = await udr.call("PUT", new.path, new.body, root=holder, needs=_data_needs(new))
    # Data without a holder follows a change of `udr.url`, and is removed from every UDR that might have it.
    if old is None and reply.root != udr.url:
        holder = reply.root
    return replace(new, root=holder), an_object(reply.document)


async def _delete(network: Network, piece: Piece) -> None:
    udr, needs = network.repository, _data_needs(piece)
    roots = [piece.root] if piece.root else [candidate.root for candidate in await udr.candidates(needs)]
    for root in roots:
        await udr.call("DELETE", piece.path, root=root, needs=needs, also=(404,))


async def _create(network: Network, piece: Piece, also: tuple[int, ...] = ()) -> NfReply:
    if piece.kind == Kind.SUBSCRIPTION:
        return await network.events.call(
            "POST", piece.path, piece.body, root=piece.root, needs=piece.needs, missing=no_subscriber()
        )
    body = {"ascReqData": piece.body}
    try:
        return await network.policy.call(
            "POST", piece.path, body, root=piece.root, missing=no_session(), also=also
        )
    except SouthboundError as error:
        if advice := network.dialect.pcf_refusals.get(error.core_status or 0):
            events.warning("the PCF refused a session with %d: %s", error.core_status, advice)
        raise


async def remove(network: Network, piece: Piece) -> Json:
    """Remove a piece; a 404 counts as success. Returns the core's answer, such as a usage report."""
    if piece.service:
        return await documents.remove(network, piece)
    path = piece.own_path
    if piece.kind == Kind.DATA:
        await _delete(network, piece)
        return {}
    if piece.kind == Kind.SUBSCRIPTION:
        reply = await network.events.call("DELETE", path, root=piece.root, needs=piece.needs, also=(404,))
    else:
        reports_usage = "usgThres" in piece.body.get("evSubsc", {})
        body = {"events": [{"event": "USAGE_REPORT"}]} if reports_usage else None
        reply = await network.policy.call("POST", f"{path}/delete", body, root=piece.root, also=(404,))
    return an_object(reply.document) if reply.status == 200 else {}


async def find_session_id(network: Network, piece: Piece) -> str | None:
    """The id of a session whose create was never answered, if the PCF has a way to tell.

    We send the create again. A PCF that has the session answers 303 with its URL. If the PCF creates a
    second session instead, we remove that one.
    """
    if piece.kind != Kind.SESSION or not network.dialect.points_at_duplicates:
        return None
    try:
        reply = await _create(network, piece, also=(303,))
    except SouthboundError as error:
        if error.core_status is None or error.status == 503:
            raise
        return None
    if not (name := id_in(reply.headers.get("location"))):
        return None
    if reply.status != 303:
        await remove(network, replace(piece, root=reply.root, id=name))
        return None
    # What the PCF calls equivalent may be the session of another resource.
    found = await network.policy.call("GET", f"{piece.path}/{name}", root=reply.root, also=(404, 405))
    ours = an_object(an_object(found.document).get("ascReqData")).get("notifUri") == piece.body["notifUri"]
    return name if ours else None
