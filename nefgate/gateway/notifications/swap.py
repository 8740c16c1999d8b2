"""Before a call: swap the AF's callbacks for ours. Nothing is written, so a failed call leaves nothing."""

import re
import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any
from zlib import crc32

from nefgate.common.problems import Problem
from nefgate.gateway.exchange import Exchange
from nefgate.gateway.notifications import subscriptions
from nefgate.gateway.notifications.apis import DELIVERY, OTHER
from nefgate.gateway.notifications.callbacks import Callback, CallbackUrls, Flag, SocketUrls
from nefgate.gateway.notifications.options import SOCKET, DeliveryOptions, offered
from nefgate.gateway.notifications.scalars import scalars
from nefgate.gateway.notifications.subscriptions import Subscription
from nefgate.gateway.resources.access import Change
from nefgate.gateway.resources.judge import is_listed
from nefgate.policies.request import Named

_IN_PATCH = re.compile(r"/\d+/value(.*)", re.DOTALL)
_IN_ARRAY = re.compile(r"/(\d+|-)(/|$)")


@dataclass(slots=True)
class Pending:
    """The callbacks of a call whose outcome is not known yet."""

    recorded: bool
    """The register has an entry for the resource already."""
    test: bool
    issued: dict[str, Callback] = field(default_factory=dict)
    """By the URL that the backend got."""


@dataclass(slots=True)
class _Place:
    slot: int
    url: str
    put: Callable[[str], object]


class Swapper:
    def __init__(self, callbacks: CallbackUrls, sockets: SocketUrls) -> None:
        self._callbacks = callbacks
        self._sockets = sockets

    def swap(
        self, exchange: Exchange, change: Change, named: list[Named], options: DeliveryOptions
    ) -> Pending | None:
        af, api = exchange.af.id, exchange.operation.api.name
        record = change.resource if exchange.method in ("PUT", "PATCH") else None
        subscription = Subscription(change.id, record)
        before = next(iter(subscription.current.values()), None)
        socket = self._socket(exchange, options, before)
        flags = _flags(exchange, options, before)

        places = [
            _Place(_slot(pointer), each.value, each.site.replace)
            for each, pointer in zip(named, _in_resource(exchange.document, named), strict=True)
        ]
        if carrier := _carrier(exchange, subscription, places, socket):
            places.append(carrier)
        if not places:
            if socket:
                reason = "needs the callback URI in the same request"
                raise Problem(400, "INVALID_BODY", f"{SOCKET} {reason}.", invalid=[(f"/{SOCKET}", reason)])
            return None

        pending = Pending(record is not None, bool(options.test))
        for place in places:
            known = subscription.current.get(place.slot)
            callback = Callback(subscription.id, af, api, place.slot, 0, place.url, socket, flags)
            if known:
                # Unchanged, it keeps its URL. The clock tells concurrent updates apart.
                unchanged = callback._replace(version=known.version) == known
                version = max(known.version + 1, int(time.time() * 1000))
                callback = known if unchanged else callback._replace(version=version)
            url = self._callbacks.make(callback)
            pending.issued[url] = callback
            place.put(url)
        if record is None:
            change.callbacks = subscriptions.stored_form(list(pending.issued.values()))
        return pending

    def _socket(self, exchange: Exchange, options: DeliveryOptions, before: Callback | None) -> str:
        """An AF may name a WebSocket that it was given earlier, to share it between subscriptions."""
        if options.socket is False:
            return ""
        given = self._sockets.read(options.socket_uri) if options.socket_uri else None
        if given and given[1:] == (exchange.af.id, exchange.operation.api.name):
            return given[0]
        kept = before.socket if before else ""
        if options.socket:
            return kept or secrets.token_urlsafe(9)
        return kept if exchange.method == "PATCH" else ""


def _flags(exchange: Exchange, options: DeliveryOptions, before: Callback | None) -> int:
    kept = before.flags if before else 0
    flags = offered(exchange.operation.api.name, exchange.document)
    if flags is None:
        flags = kept & (Flag.OFFERS_TEST | Flag.OFFERS_WEBSOCKET)
    if options.test or (options.test is None and exchange.method == "PATCH" and kept & Flag.TEST):
        flags |= Flag.TEST
    return flags | (Flag.LISTED if is_listed(exchange.af) else 0)


def _in_resource(document: Any, named: list[Named]) -> list[str]:
    """Each callback's pointer into the resource.

    A JSON Patch has gained and lost steps since it was inspected, so a step is found by what it holds.
    """
    paths: dict[int, str] = {}
    for step in document if isinstance(document, list) and named else ():
        if isinstance(step, dict) and "value" in step:
            paths |= dict.fromkeys(map(id, scalars(step["value"])), str(step.get("path")))
    return [
        paths.get(id(each.site.raw), "") + match[1]
        if paths and (match := _IN_PATCH.fullmatch(each.pointer))
        else each.pointer
        for each in named
    ]


def _slot(pointer: str) -> int:
    return 0 if _IN_ARRAY.search(pointer) else _slot_at(pointer)


def _slot_at(pointer: str) -> int:
    return crc32(pointer.encode()) % 99999 + 1


def _carrier(
    exchange: Exchange, subscription: Subscription, places: list[_Place], socket: str
) -> _Place | None:
    """The API's main callback, where the request lacks it but the backend must get a (new) URL in it."""
    delivery = DELIVERY.get(exchange.operation.api.name, OTHER)
    if (member := delivery.callback) is None or (places and not socket):
        return None
    pointer = delivery.pointer(member)
    slot = _slot_at(pointer)
    known = subscription.current.get(slot) if exchange.method == "PATCH" else None
    if any(place.slot == slot for place in places) or (known is None and not socket):
        return None
    url, document = known.url if known else "", exchange.document
    if isinstance(document, list):
        return _Place(slot, url, lambda ours: document.append({"op": "add", "path": pointer, "value": ours}))
    if (holder := delivery.holder(document)) is None:
        return None
    # A member that is present here is null: the AF takes its URL away.
    return _Place(slot, "" if member in holder else url, partial(holder.__setitem__, member))
