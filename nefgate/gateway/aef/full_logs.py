"""Invokers whose invocation log the CAPIF core can no longer add to."""

import time

from nefgate.gateway.state.store import Store

KEY = "capif/full-logs"
REMEDY = "ask the core's administrator to archive and delete that record, or set capif.logging_api: false"
_SHOWN_SECONDS = 86400
_MAX_INVOKERS = 100


async def read(store: Store) -> list[str]:
    saved: dict[str, float] = await store.get(KEY) or {}
    return [invoker for invoker, refused in saved.items() if time.time() - refused < _SHOWN_SECONDS]


async def write(store: Store, invoker: str, full: bool) -> None:
    def change(saved: dict[str, float] | None) -> dict[str, float]:
        others = [(other, refused) for other, refused in (saved or {}).items() if other != invoker]
        return dict(others[-_MAX_INVOKERS:]) | ({invoker: time.time()} if full else {})

    await store.update(KEY, change)
