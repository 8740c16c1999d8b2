"""Asking whether an id at a PCF still means the application session that we created."""

from typing import Any
from urllib.parse import urlsplit

from nefgate.gateway.backends.core.southbound.errors import SouthboundError, cause_of, unavailable
from nefgate.gateway.backends.core.southbound.network import Network
from nefgate.gateway.backends.core.southbound.pieces import Piece
from nefgate.gateway.backends.core.values import an_object

_NOT_FOUND = (None, "APPLICATION_SESSION_CONTEXT_NOT_FOUND", "CONTEXT_NOT_FOUND")
_WILL_NOT_SAY = (400, 403, 405, 500, 501)
"""A PCF that does not let us read a session must still let us change and delete it."""


async def pcf_remembers(network: Network, piece: Piece) -> bool:
    """False only on evidence. Raises a 503 if the PCF, or the NRF that must vouch for it, is away."""
    try:
        path = f"{piece.path}/{piece.id}"
        reply = await network.policy.call("GET", path, root=piece.root, also=(404, *_WILL_NOT_SAY))
        if reply.status == 404:
            # A proxy's page, or the cause for an unknown path, says nothing about the session.
            return not (isinstance(reply.document, dict) and cause_of(reply.document) in _NOT_FOUND)
        if callback := an_object(an_object(reply.document).get("ascReqData")).get("notifUri"):
            return _path(callback) == _path(piece.body["notifUri"])  # it holds the resource's secret
        if not piece.instances or network.nrf is None:
            return True
        running = await _instances(network, piece)
    except SouthboundError as error:
        problem = error if error.status == 503 else unavailable()
        raise SouthboundError(problem, maybe_applied=False) from None
    if not running:  # the NRF has restarted, and the PCF has yet to register again
        raise SouthboundError(unavailable(), maybe_applied=False)
    # After a crash the NRF lists the old instance for a while, so only a new one is evidence.
    return running <= set(piece.instances)


async def pcf_instances(network: Network, piece: Piece) -> list[str]:
    """What to keep with a new session at a PCF that will not show it again. A restart changes these ids."""
    if network.dialect.shows_sessions:
        return []
    try:
        return sorted(await _instances(network, piece))
    except SouthboundError:
        return []  # a create works while the NRF is down; the table of ids still guards the session


async def _instances(network: Network, piece: Piece) -> set[str]:
    if network.nrf is None or piece.root is None:
        return set()
    return await network.nrf.instances_at("PCF", network.policy.name, piece.root)


def _path(url: Any) -> str | None:
    try:
        return urlsplit(str(url)).path
    except ValueError:
        return None
