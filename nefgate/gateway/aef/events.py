"""The subscription to the CAPIF core's events, one for each address at which gateways listen."""

import socket
import time
from hashlib import sha256
from pathlib import Path
from typing import Any

import orjson
from starlette.requests import Request

from nefgate.capif.provider import exposure
from nefgate.common.bodies import read_request
from nefgate.common.problems import Problem
from nefgate.gateway.aef.link import CcfLink
from nefgate.gateway.state.store import Store

PATH = "/capif-events"
KEY = "capif/subscriptions"
MAX_NOTIFICATION_BYTES = 256 * 1024
RENEW_SECONDS = 60
# OpenCAPIF notifies one subscriber after another, so an address that is gone delays the live ones.
ABANDONED_SECONDS = 5 * RENEW_SECONDS


async def keep_subscribed(
    store: Store, link: CcfLink, root: str, secret: str, state_directory: Path, *, anew: bool = False
) -> None:
    """Call in the registrar's turn. A CAPIF core neither lists subscriptions nor detects a repeat."""
    now = time.time()
    node = f"{socket.gethostname()}:{state_directory}"
    saved: dict[str, dict[str, Any]] = await store.get(KEY) or {}
    ours = {address: each for address, each in saved.items() if each["aef"] == link.aef_id}
    # An earlier release subscribed to fewer events, and the secret changes with `url_keys`.
    wanted = {"events": list(exposure.EVENTS), "secret_hash": sha256(secret.encode()).hexdigest()}
    if root in ours and (anew or any(ours[root].get(name) != value for name, value in wanted.items())):
        outdated = ours.pop(root)
        ours[f"(replaced) {outdated['id']}"] = outdated | {"node": node}  # ended below
    if root not in ours:
        subscription = await exposure.subscribe(link.client, f"{root}{PATH}/{secret}")
        ours[root] = {"id": subscription, "aef": link.aef_id, **wanted}
    ours[root] |= {"node": node, "seen": now}
    await store.put(KEY, ours)
    for other, each in list(ours.items()):
        if other != root and (each["node"] == node or now - each["seen"] > ABANDONED_SECONDS):
            await exposure.unsubscribe(link.client, each["id"])
            del ours[other]
            await store.put(KEY, ours)


async def subscription_id(store: Store, aef_id: str, root: str) -> str | None:
    entry = (await store.get(KEY) or {}).get(root)
    return entry["id"] if entry and entry["aef"] == aef_id else None


async def is_kept(store: Store, aef_id: str, root: str) -> bool:
    """Whether a gateway has lately renewed a subscription for this address."""
    entry = (await store.get(KEY) or {}).get(root)
    return bool(entry and entry["aef"] == aef_id and time.time() - entry["seen"] < 2 * RENEW_SECONDS)


async def read_notification(request: Request) -> Any:
    """None for a body that is too large, too slow or not JSON, which then hints at anything."""
    try:
        return orjson.loads(await read_request(request, MAX_NOTIFICATION_BYTES, seconds=1))
    except (ValueError, Problem):
        return None
