"""The members with which an AF asks for a test notification or a WebSocket. No backend sees them."""

from dataclasses import dataclass
from typing import Any

from nefgate.common.problems import Problem
from nefgate.gateway.notifications.apis import DELIVERY, OTHER
from nefgate.gateway.notifications.callbacks import Callback, Flag

TEST = "requestTestNotification"
SOCKET = "websockNotifConfig"


@dataclass(slots=True)
class DeliveryOptions:
    """None where the request says nothing."""

    test: bool | None = None
    socket: bool | None = None
    socket_uri: str | None = None


def take(api: str, document: Any, *, json_patch: bool) -> DeliveryOptions | None:
    """Remove those members from a request's body. None if it has neither."""
    delivery = DELIVERY.get(api, OTHER)
    if json_patch and isinstance(document, list):
        members = _take_from_patch(document)
    elif (holder := delivery.holder(document)) and (TEST in holder or SOCKET in holder):
        members = {name: holder.pop(name) for name in (TEST, SOCKET) if name in holder}
    else:
        return None
    if not members:
        return None
    options = DeliveryOptions()
    if TEST in members:
        options.test = bool(_typed(members[TEST], bool, delivery.pointer(TEST)))
    if SOCKET in members:
        pointer = delivery.pointer(SOCKET)
        config = _typed(members[SOCKET], dict, pointer)
        if config is None:
            options.socket = False
            return options
        options.socket_uri = _typed(config.get("websocketUri"), str, f"{pointer}/websocketUri")
        if "requestWebsocketUri" in config:
            options.socket = bool(
                _typed(config["requestWebsocketUri"], bool, f"{pointer}/requestWebsocketUri")
            )
    return options


def _take_from_patch(steps: list[Any]) -> dict[str, Any]:
    members: dict[str, Any] = {}
    others = []
    for index, step in enumerate(steps):
        path = step.get("path") if isinstance(step, dict) else None
        name, _, inner = path[1:].partition("/") if isinstance(path, str) else ("", "", "")
        if name not in (TEST, SOCKET):
            others.append(step)
            continue
        if step.get("op") not in ("add", "replace", "remove"):
            raise _invalid(f"/{index}/op", "must be add, replace or remove for this member")
        value = None if step["op"] == "remove" else step.get("value")
        if inner and not isinstance(members.get(name), dict):
            members[name] = {}
        (members[name] if inner else members)[inner or name] = value
    if members:
        steps[:] = others
    return members


def _typed(value: Any, kind: type, pointer: str) -> Any:
    if value is not None and not isinstance(value, kind):
        words = {bool: "true or false", dict: "an object", str: "a string"}
        raise _invalid(pointer, f"must be {words[kind]}")
    return value


def _invalid(pointer: str, reason: str) -> Problem:
    return Problem(400, "INVALID_BODY", "Correct the member in invalidParams.", invalid=[(pointer, reason)])


def offered(api: str, document: Any) -> int | None:
    """Which of the gateway's two features the request's mask offers, as flags. None without a mask."""
    delivery = DELIVERY.get(api, OTHER)
    if not delivery.test or not isinstance(document, dict) or delivery.features not in document:
        return None
    mask = _mask(document[delivery.features])
    websocket = Flag.OFFERS_WEBSOCKET if mask >> (delivery.websocket - 1) & 1 else 0
    return websocket | (Flag.OFFERS_TEST if mask >> (delivery.test - 1) & 1 else 0)


def show(resource: dict[str, Any], callback: Callback, socket_uri: str | None) -> None:
    """Put into a resource, on its way to the AF, what the gateway agreed to."""
    if not callback.flags & ~Flag.LISTED and not socket_uri:
        return
    delivery = DELIVERY.get(callback.api, OTHER)
    holder = resource.setdefault(delivery.within, {}) if delivery.within else resource
    if callback.flags & Flag.TEST and isinstance(holder, dict):
        holder[TEST] = True
    if socket_uri and isinstance(holder, dict):
        holder[SOCKET] = {"requestWebsocketUri": True, "websocketUri": socket_uri}
    agreed = before = _mask(resource.get(delivery.features))
    if callback.flags & Flag.OFFERS_WEBSOCKET:
        agreed |= 1 << (delivery.websocket - 1)
    if callback.flags & Flag.OFFERS_TEST:
        agreed |= 1 << (delivery.test - 1)
    if agreed != before:
        resource[delivery.features] = f"{agreed:X}"


def _mask(text: Any) -> int:
    try:
        return abs(int(text, 16))
    except (TypeError, ValueError):
        return 0
