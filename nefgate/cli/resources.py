"""`nefgate resources`: what AFs hold, which of it is frozen, and ending it."""

import asyncio
import time
from collections import Counter
from collections.abc import AsyncIterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO, Annotated, Any

import typer
from sqlalchemy import func, select

from nefgate.cli.audited import note_change
from nefgate.cli.common import DEFAULT_CONFIG, ConfigOption, fail, moment
from nefgate.cli.offline import names_of, opened, read_ue
from nefgate.cli.table import JsonOption, RowPrinter
from nefgate.common.problems import Problem
from nefgate.gateway.resources.model import ACTIVE, Resource, State
from nefgate.gateway.resources.register import column
from nefgate.gateway.resources.survey import (
    FROZEN,
    UNDECIDED,
    Finding,
    Subscriber,
    Survey,
    reaches_unnamed_ues,
)
from nefgate.gateway.runtime import Gateway
from nefgate.policies.load import load_policy, unknown_api
from nefgate.policies.model import Policy

app = typer.Typer(help="List the resources that AFs hold, and end them. No gateway needs to run.")

ENDED_AT_ONCE = 500
PATIENCE_SECONDS = 3
"""A running gateway looks for ended resources each second."""

AfOption = Annotated[str | None, typer.Option("--af", help="Only those of this AF.")]
ApiOption = Annotated[str | None, typer.Option("--api", help="Only those of this API.")]
UeOption = Annotated[
    str | None,
    typer.Option("--ue", help="Only those that name this UE, under any name: also a SUPI or address."),
]
ForbiddenOption = Annotated[bool, typer.Option("--forbidden", help="Only those that are frozen.")]
PolicyOption = Annotated[
    Path | None, typer.Option("--policy", help="Only those that would be frozen under this policy file.")
]
AdoptOption = Annotated[
    bool, typer.Option("--adopt", help="First add what the backends list for the AF, or for every listed AF.")
]


@dataclass
class _Selection:
    af: str | None
    api: str | None
    ue: str | None
    forbidden: bool
    policy: Path | None
    adopt: bool
    unanswered: int = 0
    """How many resources or lists could not be read or judged, and so may be missing."""
    for_many: int = 0
    """How many that `ue` left out are for a group or for any UE."""

    def __post_init__(self) -> None:
        if "" in (self.af, self.api, self.ue):
            fail("--af, --api and --ue cannot be empty", 2)  # an unset variable must not select everything

    async def find(self, gateway: Gateway, *, also_gone: bool = False) -> AsyncIterator[Finding]:
        apis = gateway.catalogue.apis
        if self.api and self.api not in apis:
            fail(unknown_api(self.api, apis) or "--api takes one API's name, not a pattern", 2)
        policy = load_policy(self.policy, apis) if self.policy else gateway.policies.current
        if self.adopt:
            await self._adopt(gateway)
        subscriber = Subscriber(await names_of(gateway, read_ue(self.ue))) if self.ue else None
        survey = Survey(gateway.store, gateway.resources)
        async for resource in survey.entries(self.af, self.api, also_gone=also_gone):
            is_live = resource.state is State.LIVE
            if subscriber and not subscriber.is_in(resource):
                self.unanswered += is_live and resource.facts is None
                self.for_many += is_live and reaches_unnamed_ues(resource)
                continue
            finding = await survey.judge(policy, resource)
            if finding.state == FROZEN or not (self.forbidden or self.policy):
                yield finding
            else:
                self.unanswered += is_live and finding.state == UNDECIDED

    async def _adopt(self, gateway: Gateway) -> None:
        note_change()
        for af in [self.af] if self.af else gateway.policies.current.afs:
            for api in gateway.served.values():
                if self.api in (None, api.name) and not await gateway.resources.discover(af, api):
                    self.unanswered += 1

    def report_what_is_missing(self) -> None:
        if self.for_many:
            left_out = f"{_resources(self.for_many)} for a group or for any UE"
            typer.echo(f"Not selected: {left_out}, which may include this one.", err=True)
        if self.unanswered:
            fail(f"some may be missing: {self.unanswered} resources or lists could not be read or judged")


@app.command("list")
def list_resources(
    config: ConfigOption = DEFAULT_CONFIG,
    af: AfOption = None,
    api: ApiOption = None,
    ue: UeOption = None,
    forbidden: ForbiddenOption = False,
    policy: PolicyOption = None,
    adopt: AdoptOption = False,
    as_json: JsonOption = False,
) -> None:
    """List the live resources, and why each frozen one is frozen."""
    selection = _Selection(af, api, ue, forbidden, policy, adopt)

    async def work() -> None:
        async with opened(config) as gateway:
            with RowPrinter(as_json, "No resource matches.") as rows:
                async for finding in selection.find(gateway):
                    rows.add(_row(finding))

    asyncio.run(work())
    selection.report_what_is_missing()


@app.command()
def end(
    config: ConfigOption = DEFAULT_CONFIG,
    af: AfOption = None,
    api: ApiOption = None,
    ue: UeOption = None,
    forbidden: ForbiddenOption = False,
    policy: PolicyOption = None,
    adopt: AdoptOption = False,
    as_json: JsonOption = False,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask.")] = False,
) -> None:
    """End resources for good. AFs lose them at once, and a running gateway deletes them at the backends."""
    selection = _Selection(af, api, ue, forbidden, policy, adopt)
    if not (af or api or ue or forbidden or policy):
        fail("say which ones: --af, --api, --ue, --forbidden or --policy", 2)

    async def work(ids: IO[str]) -> None:
        async with opened(config) as gateway:
            count, undeletable = await _choose(gateway, selection, ids, as_json)
            if count and not yes:
                typer.confirm(f"End {_resources(count)}? This cannot be undone.", abort=True, err=True)
            ended = await _end(gateway, ids)
            waiting = await _wait_for_deletion(gateway, af, api, patient=ended > 0)
        typer.echo(f"Ended {_resources(ended)}.", err=as_json)
        if waiting:
            message = "A running gateway deletes them, and retries until the backend agrees."
            typer.echo(f"Still to be deleted at the backends: {waiting}. {message}", err=as_json)
        if undeletable:
            typer.echo(f"Left at the backends, as their API has no DELETE: {undeletable}.", err=as_json)

    # Exactly those that were shown are ended, however many they are.
    with TemporaryFile("w+") as ids:
        asyncio.run(work(ids))
    selection.report_what_is_missing()


async def _choose(gateway: Gateway, selection: _Selection, ids: IO[str], as_json: bool) -> tuple[int, int]:
    """Shows them and writes their ids. Returns how many they are, and how many no backend can delete."""
    count = undeletable = 0
    with RowPrinter(as_json, "No resource matches.") as rows:
        # A backend may deny a resource for a moment, as while it restarts, and then act on it again.
        async for finding in selection.find(gateway, also_gone=True):
            if finding.resource.state in ACTIVE:
                rows.add(_row(finding))
                ids.write(f"{finding.resource.id}\n")
                count += 1
                undeletable += not _can_be_deleted(gateway, finding.resource)
    return count, undeletable


def _can_be_deleted(gateway: Gateway, resource: Resource) -> bool:
    try:
        return resource.path is None or bool(gateway.catalogue.resolve("DELETE", resource.path))
    except Problem:
        return False


async def _end(gateway: Gateway, ids: IO[str]) -> int:
    ids.seek(0)
    ended = 0
    note_change()
    await gateway.audit.start(descriptor=2)  # standard output may be JSON
    try:
        while batch := [line.rstrip("\n") for line in islice(ids, ENDED_AT_ONCE)]:
            ended += await gateway.resources.end(column.id.in_(batch), reason="operator")
    finally:
        await gateway.audit.stop()
    return ended


async def _wait_for_deletion(gateway: Gateway, af: str | None, api: str | None, *, patient: bool) -> int:
    """Waits for as long as a gateway makes headway. Returns how many are left."""
    ending = select(func.count()).where(column.state == State.ENDING)
    ending = ending.where(*([column.af == af] if af else []), *([column.api == api] if api else []))
    fewest, give_up = None, 0.0
    while left := await gateway.store.read(lambda db: db.scalar(ending) or 0):
        if fewest is None or left < fewest:
            fewest, give_up = left, time.monotonic() + PATIENCE_SECONDS
        if not patient or time.monotonic() > give_up:
            break
        await asyncio.sleep(0.1)
    return left


async def effect_of_change(config: Path, old: Policy, new: Policy) -> list[str]:
    """For `policy diff`: what putting `new` in place of `old` would do to the live resources."""
    frozen: Counter[str] = Counter()
    total = thawed = undecided = 0
    async with opened(config) as gateway:
        survey = Survey(gateway.store, gateway.resources)
        async for resource in survey.entries():
            if resource.state is State.LIVE:
                before, after = [(await survey.judge(policy, resource)).state for policy in (old, new)]
                total += 1
                if UNDECIDED in (before, after):
                    undecided += 1
                elif before != after:
                    thawed += before == FROZEN
                    frozen.update([resource.af] if after == FROZEN else [])
    lines = [
        f"This would freeze {frozen.total()} of {total} live resources"
        + (f", and thaw {thawed}." if thawed else ".")
    ]
    lines += [f"  {af}: {count}" for af, count in frozen.most_common()]
    if frozen:
        lines.append(f"`nefgate resources list --policy {new.path}` lists all that it forbids.")
    return [*lines, f"{undecided} could not be read or judged."] if undecided else lines


def _resources(count: int) -> str:
    return f"{count} resource{'' if count == 1 else 's'}"


def _row(finding: Finding) -> dict[str, Any]:
    resource = finding.resource
    return {
        "id": resource.id,
        "af": resource.af,
        "api": resource.api,
        "path": resource.path,
        "ues": [target.value for target in resource.facts.targets()] if resource.facts else [],
        "created": moment(resource.created),
        "state": finding.state,
        "why": finding.why or None,
    }
