"""The subscription to the core's events, one for each address at which gateways listen."""

from __future__ import annotations

import asyncio
import socket
import time
from typing import TYPE_CHECKING, Any

import orjson
from starlette.requests import ClientDisconnect, Request

from nefgate.capif.provider import exposure
from nefgate.gateway.aef.link import Link

if TYPE_CHECKING:
    from nefgate.gateway.runtime import Gateway

PATH = "/capif-events"
KEY = "capif/subscriptions"
MAX_NOTIFICATION_BYTES = 256 * 1024
RENEW_SECONDS = 60
# OpenCAPIF notifies one subscriber after another, so an address that is gone delays the live ones.
ABANDONED_SECONDS = 5 * RENEW_SECONDS


async def callback_secret(gateway: Gateway) -> str:
    return (await gateway.store.secret("capif-events")).hex()


async def keep_subscribed(gateway: Gateway, link: Link) -> None:
    """Call in the registrar's turn. A core neither lists subscriptions nor detects a repeat."""
    store, now = gateway.store, time.time()
    node = f"{socket.gethostname()}:{gateway.settings.state.directory}"
    saved: dict[str, dict[str, Any]] = await store.get(KEY) or {}
    ours = {root: each for root, each in saved.items() if each["aef"] == link.aef_id}
    root = str(gateway.internal_url).rstrip("/")
    if root in ours:
        subscription = ours[root]["id"]
    else:
        subscription = await exposure.subscribe(link.client, f"{root}{PATH}/{await callback_secret(gateway)}")
    ours[root] = {"id": subscription, "aef": link.aef_id, "node": node, "seen": now}
    await store.put(KEY, ours)
    for other, each in list(ours.items()):
        if other != root and (each["node"] == node or now - each["seen"] > ABANDONED_SECONDS):
            await exposure.unsubscribe(link.client, each["id"])
            del ours[other]
            await store.put(KEY, ours)


async def read_notification(request: Request) -> Any:
    """None for a body that is too large, too slow or not JSON, which then hints at anything."""
    body = bytearray()
    try:
        async with asyncio.timeout(1):
            async for chunk in request.stream():
                body += chunk
                if len(body) > MAX_NOTIFICATION_BYTES:
                    return None
        return orjson.loads(body)
    except (ValueError, TimeoutError, ClientDisconnect):
        return None
