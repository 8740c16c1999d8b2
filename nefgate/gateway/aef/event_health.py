"""Whether the CAPIF core's events reach an address, as every worker and `nefgate capif status` see it."""

import time
from dataclasses import asdict, dataclass, replace
from typing import Any

from nefgate.gateway.state.store import Store

KEY = "capif/event-health"
# OpenCAPIF notifies one subscriber after another, and waits 10 s for one that hangs.
ARRIVAL_SECONDS = 12
_MAX_ADDRESSES = 1000


@dataclass(frozen=True, slots=True)
class EventHealth:
    heard: float = 0.0
    """When an event last arrived."""
    tested: float = 0.0
    """When a gateway last made the CAPIF core raise one."""
    awaited_since: float = 0.0
    """The first of the tests that no event has followed."""
    error: str | None = None
    """Why subscribing or testing failed."""

    @property
    def silent(self) -> bool:
        return bool(self.awaited_since) and time.time() - self.awaited_since > ARRIVAL_SECONDS


async def read(store: Store, aef_id: str, root: str) -> EventHealth:
    return EventHealth(**(await store.get(KEY) or {}).get(f"{aef_id} {root}", {}))


async def write(store: Store, aef_id: str, root: str, **changes: Any) -> None:
    def change(saved: dict[str, Any] | None) -> dict[str, Any]:
        ours = {key: each for key, each in (saved or {}).items() if key.startswith(f"{aef_id} ")}
        health = replace(EventHealth(**ours.pop(f"{aef_id} {root}", {})), **changes)
        latest = sorted(ours, key=lambda key: max(ours[key]["heard"], ours[key]["tested"]))[-_MAX_ADDRESSES:]
        return {key: ours[key] for key in latest} | {f"{aef_id} {root}": asdict(health)}

    await store.update(KEY, change)


def silence(root: str) -> tuple[str, str]:
    """The fault in words, and its remedy."""
    return (
        f"the CAPIF core's events do not arrive at {root}, so a revocation waits for the next poll",
        "set internal.url to an address that the CAPIF core reaches; OpenCAPIF trusts only public CAs there",
    )
