"""`nefgate audit`: search the audit log."""

import asyncio
import re
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Annotated, Any

import typer

from nefgate.cli.common import DEFAULT_CONFIG, ConfigOption, fail
from nefgate.cli.offline import names_of, opened, read_ue
from nefgate.cli.table import JsonOption, RowPrinter
from nefgate.common.problems import Problem
from nefgate.files.errors import FileError
from nefgate.gateway.policy_tools.workspace import Workspace
from nefgate.gateway.records.audit import audit_file, keyed_hash
from nefgate.gateway.records.audit_search import Search, with_rotated

app = typer.Typer(help="Search the audit log.", callback=lambda: None)

_AGO = re.compile(r"([0-9]{1,5})([smhd])")
_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400}


@app.command()
def search(
    config: ConfigOption = DEFAULT_CONFIG,
    ue: Annotated[str | None, typer.Option(help="Any name of a subscriber, also a SUPI or address.")] = None,
    af: Annotated[str | None, typer.Option(help="Only this AF.")] = None,
    since: Annotated[str | None, typer.Option(help="Such as 2030-01-31, 2030-01-31T12:00Z or 24h.")] = None,
    until: Annotated[str | None, typer.Option(help="The first moment to leave out.")] = None,
    files: Annotated[
        list[Path] | None,
        typer.Option("--file", help="A log to search. Repeatable. Default: `audit.file` and its rotations."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Show who created, read, changed, deleted or was notified about a subscriber, under any name."""
    workspace = Workspace(config)
    query = Search(af=af, since=_moment(since), until=_moment(until))
    if not files:
        if (log := audit_file(config)) is None or log.name == "-":
            fail("this gateway writes no audit file (`audit.file`); name one with --file")
        files = with_rotated(log)
    if ue is not None:
        if (key := workspace.audit_key()) is None:
            fail("no audit key: the gateway has no `audit.key`, and has not run here")
        query.hashes = [keyed_hash(key, name) for name in _names(config, workspace, read_ue(ue)) | {ue}]
    with RowPrinter(as_json, "No line matches.") as rows:
        for file in files:
            for entry in query.through(file):
                rows.add(entry if as_json else _row(entry))
    if query.damaged:
        typer.echo(f"warning: {query.damaged} lines are no whole audit lines, and were left out", err=True)


def _names(config: Path, workspace: Workspace, name: str) -> set[str]:
    async def ask() -> set[str]:
        async with opened(config) as gateway:
            return await names_of(gateway, name)

    try:
        return asyncio.run(ask())
    except (FileError, Problem) as error:
        # Whoever reads the log may not hold the gateway's keys, or reach its store.
        reason = getattr(error, "reason", "") or error
        typer.echo(f"warning: other names come from the subscriber files alone: {reason}", err=True)
        return workspace.all_names(name)


def _moment(text: str | None) -> datetime | None:
    if text is None:
        return None
    if ago := _AGO.fullmatch(text):
        return datetime.now(UTC) - timedelta(seconds=int(ago[1]) * _SECONDS[ago[2]])
    try:
        time = datetime.fromisoformat(text)
    except ValueError:
        fail(f"{text!r} is no time; write 2030-01-31, 2030-01-31T12:00:00+01:00, or an age such as 24h", 2)
    return time.replace(tzinfo=time.tzinfo or UTC)


def _row(entry: dict[str, Any]) -> dict[str, Any]:
    asked = (
        entry.get("operation") and f"{entry['operation']} {entry['status']} {entry['cause'] or ''}".strip()
    )
    return {
        "time": entry["time"],
        "af": entry.get("af"),
        "action": entry["action"],
        "api": entry.get("api"),
        "resource": entry.get("resource") or entry.get("resources"),
        "by": entry.get("invoker") or entry.get("user"),
        "detail": asked or entry.get("cause") or entry.get("reason") or entry.get("outcome"),
    }
