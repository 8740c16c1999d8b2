"""Writing and removing a document of any service, whether we name it or the core does."""

from dataclasses import replace
from urllib.parse import urlsplit

from nefgate.common.problems import Problem
from nefgate.gateway.backends.core.southbound.errors import no_subscriber, unusable_reply
from nefgate.gateway.backends.core.southbound.link import JSON, MERGE_PATCH
from nefgate.gateway.backends.core.southbound.network import Network
from nefgate.gateway.backends.core.southbound.piece import Kind, Piece
from nefgate.gateway.backends.core.values import Json, an_object


async def write(network: Network, new: Piece, old: Piece | None) -> tuple[Piece, Json]:
    """Make `new`, or turn `old` into it. Returns it with its id, and the core's answer."""
    service = network.services[new.service]
    if old is None:
        method = "PUT" if new.kind == Kind.NAMED else "POST"
        missing = no_subscriber() if new.names_subscriber and method == "POST" else None
        body = new.body["create"] if new.parted else new.body
        reply = await service.call(method, new.path, body, root=new.root, needs=new.needs, missing=missing)
        name = _id_in(reply.headers.get("location", ""), new.path) if method == "POST" else None
        # A document that we named at a configured `url` follows a change of that setting.
        root = None if method == "PUT" and reply.root == service.url else reply.root
        return replace(new, root=root, id=name), an_object(reply.document)
    reply = await service.call(
        new.update,
        old.own_path,
        _change(old, new),
        media_type=MERGE_PATCH if new.update == "PATCH" else JSON,
        root=old.root,
        needs=old.needs,
        missing=Problem(404, "RESOURCE_ENDED", "The network no longer has the resource. Create another."),
    )
    return replace(new, root=old.root, id=old.id), an_object(reply.document)


def _change(old: Piece, new: Piece) -> Json:
    if new.parted:
        return an_object(new.body["change"])
    return difference(old.body, new.body) if new.update == "PATCH" else new.body


async def remove(network: Network, piece: Piece) -> Json:
    if not piece.deletable:
        return {}
    service = network.services[piece.service]
    # If our PUT was never answered, we do not know which instance took it.
    roots = [piece.root] if piece.root else [each.root for each in await service.candidates(piece.needs)]
    for root in roots:
        reply = await service.call("DELETE", piece.own_path, root=root, needs=piece.needs, also=(404,))
    return an_object(reply.document) if reply.status == 200 else {}


def difference(old: Json, new: Json) -> Json:
    """The merge patch that turns `old` into `new`."""
    patch: Json = dict.fromkeys(old.keys() - new.keys())
    for name, value in new.items():
        if value != old.get(name):
            nested = isinstance(value, dict) and isinstance(old.get(name), dict)
            patch[name] = difference(old[name], value) if nested else value
    return patch


def _id_in(location: str, collection: str) -> str:
    """The URL's host is ignored, so that it cannot redirect our calls and tokens."""
    try:
        parent, _, name = urlsplit(location).path.rstrip("/").rpartition("/")
    except ValueError:
        raise unusable_reply() from None
    if parent.rpartition("/")[2] != collection.rpartition("/")[2] or not name.strip("."):
        raise unusable_reply()
    return name
