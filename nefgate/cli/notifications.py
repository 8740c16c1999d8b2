"""`nefgate notifications`: look at the notifications that were given up, and retry or drop them."""

from __future__ import annotations

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from nefgate.cli.audited import note_change
from nefgate.cli.common import DEFAULT_CONFIG, ConfigOption, fail, moment
from nefgate.cli.table import JsonOption, show_rows

if TYPE_CHECKING:
    from nefgate.gateway.notifications.given_up import Selection
    from nefgate.gateway.notifications.queue import Queue
    from nefgate.gateway.state.store import Store

app = typer.Typer(help="List the notifications that were given up, and retry or drop them.")

AfOption = Annotated[str | None, typer.Option("--af", help="Only those of this AF.")]
AllOption = Annotated[bool, typer.Option("--all", help="Every one that was given up.")]
Ids = Annotated[list[str] | None, typer.Argument(help="Ids from the list.", show_default=False)]


@app.command("list")
def list_given_up(
    config: ConfigOption = DEFAULT_CONFIG,
    af: AfOption = None,
    limit: Annotated[int, typer.Option(min=1, max=1_000_000, help="Show the newest this many.")] = 100,
    as_json: JsonOption = False,
) -> None:
    """List the given-up notifications, oldest first, each with its reason."""
    from nefgate.gateway.notifications import given_up, queue

    async def read() -> tuple[list[dict[str, Any]], int, int]:
        selection = given_up.Selection(af)
        async with _opened(config) as (store, _):
            return await store.read(
                lambda db: (
                    given_up.newest(db, selection, limit),
                    given_up.count(db, selection),
                    queue.measure(db)[0],
                )
            )

    rows, total, waiting = asyncio.run(read())
    entries = [_entry(row) for row in reversed(rows)]
    if entries or as_json:
        show_rows(entries, as_json, "")
    if not as_json:
        shown = f" (the newest {len(entries)} shown)" if total > len(entries) else ""
        typer.echo(f"{total} given up{shown}; {waiting} in the whole queue.")


@app.command()
def retry(
    ids: Ids = None, config: ConfigOption = DEFAULT_CONFIG, af: AfOption = None, every: AllOption = False
) -> None:
    """Queue given-up notifications again, in order, for the destination that each has now."""
    from nefgate.gateway.notifications import given_up

    selection = _selection(ids, af, every)

    async def work() -> tuple[int, bool]:
        async with _opened(config) as (store, queue):
            await _require(store, selection)
            note_change()
            # One that is given up again while this runs is not tried a second time.
            last = await store.read(given_up.last_position)
            step = partial(given_up.retry, queue=queue, selection=selection, up_to=last)
            total = 0
            while True:
                done, full = await store.run(step)
                total += done
                if full or not done:
                    return total, full

    total, full = asyncio.run(work())
    typer.echo(f"{total} queued again.")
    if full:
        fail("the queue is full, so the rest stay given up; retry them when it has room")


@app.command()
def drop(
    ids: Ids = None, config: ConfigOption = DEFAULT_CONFIG, af: AfOption = None, every: AllOption = False
) -> None:
    """Delete given-up notifications for good."""
    from nefgate.gateway.notifications import given_up

    selection = _selection(ids, af, every)

    async def work() -> int:
        async with _opened(config) as (store, _):
            await _require(store, selection)
            note_change()
            return await store.run(partial(given_up.drop, selection=selection))

    typer.echo(f"{asyncio.run(work())} dropped.")


def _selection(ids: list[str] | None, af: str | None, every: bool) -> Selection:
    from nefgate.gateway.notifications.given_up import Selection

    if every == bool(ids or af is not None):
        fail("say which ones: ids or --af, or else --all", 2)
    return Selection(af, ids or ())


async def _require(store: Store, selection: Selection) -> None:
    from nefgate.gateway.notifications import given_up

    if selection.ids:
        rows = await store.read(lambda db: given_up.newest(db, selection, len(selection.ids)))
        if missing := set(selection.ids) - {row["id"] for row in rows}:
            fail(f"nothing was changed: no given-up notification has the id {', '.join(sorted(missing))}")


@asynccontextmanager
async def _opened(config: Path) -> AsyncIterator[tuple[Store, Queue]]:
    from nefgate.gateway.notifications.queue import Queue
    from nefgate.gateway.settings import load_settings
    from nefgate.gateway.state.store import Store

    settings = load_settings(config)
    store = Store(settings.state)
    try:
        await store.open(create=False)
        yield store, Queue(settings.notifications)
    finally:
        store.close()


def _entry(row: dict[str, Any]) -> dict[str, Any]:
    callback = row["callback"]
    # A query may hold the AF's secret.
    destination = "(websocket)" if callback.socket else callback.url.partition("?")[0] or "(policy)"
    return {
        "id": row["id"],
        "af": callback.af,
        "api": callback.api,
        "destination": destination,
        "accepted": moment(row["accepted"]),
        "given_up": moment(row["ended"]),
        "attempts": row["attempts"],
        "reason": row["reason"],
    }
