"""Invokers whose invocation log the CAPIF core can no longer add to."""

import time

from nefgate.gateway.state.store import Store

KEY = "capif/full-logs"
REMEDY = (
    "ask the CAPIF core's administrator to archive and delete that record, or set capif.logging_api: false"
)
# A worker that still meets the refusal says so again each minute. One that has restarted cannot take it back.
_SHOWN_SECONDS = 600
_MAX_INVOKERS = 100


async def read(store: Store, aef_id: str) -> list[str]:
    saved: dict[str, float] = (await store.get(KEY) or {}).get(aef_id, {})
    return [invoker for invoker, refused in saved.items() if time.time() - refused < _SHOWN_SECONDS]


async def write(store: Store, aef_id: str, invoker: str, full: bool) -> None:
    """The CAPIF core has a record for each AEF and invoker, so a new registration starts with none."""

    def change(saved: dict[str, dict[str, float]] | None) -> dict[str, dict[str, float]]:
        others = [each for each in (saved or {}).get(aef_id, {}).items() if each[0] != invoker]
        return {aef_id: dict(others[-_MAX_INVOKERS:]) | ({invoker: time.time()} if full else {})}

    await store.update(KEY, change)
