"""All that the console's page shows, in one document of bounded size."""

import asyncio
import time
from collections.abc import Callable, Iterable
from sqlite3 import Connection
from typing import Any, Literal

from pydantic import Field

from nefgate.common.problems import Problem
from nefgate.files.fields import Section
from nefgate.gateway.admin import parts, refusals, reporter, traffic
from nefgate.gateway.admin.board import Board
from nefgate.gateway.aef.service import CapifProvider
from nefgate.gateway.limits.counters import UnavailableError
from nefgate.gateway.limits.limiter import Limiter
from nefgate.gateway.policy_source import PolicySource
from nefgate.policies.model import DEFAULT_LABEL, Policy

AFS_ON_A_PAGE = 20
REFUSALS_SHOWN = 50
LIMITS_SHOWN = 8
USAGE_SECONDS = 1.5
UNIDENTIFIED = ""
"""The label of requests that ended before their AF was known."""

_SEARCHED = ("af", "invoker", "api", "operation", "status", "cause", "rule", "source", "request_id")


class View(Section):
    """What the reader has chosen."""

    afs: str = Field("", max_length=256)
    """Part of an AF's id or of one of its invokers'."""
    order: Literal["requests", "refusals", "name"] = "requests"
    page: int = Field(0, ge=0)
    refusals: str = Field("", max_length=256)
    """Words that a refusal must all have."""


class Overview:
    def __init__(
        self,
        board: Board,
        policies: PolicySource,
        limiter: Limiter,
        capif: CapifProvider | None,
        workers: int,
        is_ready: Callable[[], bool],
    ) -> None:
        self._board = board
        self._policies = policies
        self._limiter = limiter
        self._capif = capif
        self._workers = workers
        self._is_ready = is_ready

    async def read(self, view: View) -> dict[str, Any]:
        now, policy, board = time.time(), self._policies.current, self._board

        def read(db: Connection) -> tuple[Any, ...]:
            return reporter.reports(db), traffic.totals(db), refusals.recent(db, now), traffic.newest(db, now)

        reports, totals, refused, last = await board.read(read)
        if not reports:
            raise Problem(503, "NOT_READY", "The gateway is starting or stopping.")
        seen = [row["af"] for row in refused if row["af"]]
        if self._capif:
            seen += self._capif.shared.invokers
        if view.afs not in policy.afs and any(row["used"] for row in await self._usage(view.afs) or ()):
            seen.append(view.afs)
        names = await asyncio.to_thread(_choose, policy, seen, totals, view)
        page = min(view.page, max(0, len(names) - 1) // AFS_ON_A_PAGE)
        shown = names[page * AFS_ON_A_PAGE :][:AFS_ON_A_PAGE]
        series = await board.read(lambda db: traffic.series(db, [traffic.EVERYONE, *shown], last))
        charts = {
            label: {"totals": totals.get(label, [0, 0, 0]), "series": slots}
            for label, slots in series.items()
        }
        rows = await asyncio.gather(*(self._row(policy, name, charts[name]) for name in shown))
        refused = [row for row in refused if _has_all(row, view.refusals)]
        return {
            "time": now,
            "ready": self._is_ready(),
            "parts": parts.of_node(reports, self._workers),
            "slot_seconds": traffic.SLOT_SECONDS,
            "until": (last + 1) * traffic.SLOT_SECONDS,
            "traffic": charts[traffic.EVERYONE],
            "afs": {"matching": len(names), "page": page, "page_size": AFS_ON_A_PAGE, "rows": rows},
            "refusals": {"matching": len(refused), "rows": refused[:REFUSALS_SHOWN]},
        }

    async def _row(self, policy: Policy, name: str, chart: dict[str, Any]) -> dict[str, Any]:
        row: dict[str, Any] = {
            "id": name,
            "kind": "removed",
            "traffic": chart,
            "limits": [],
            "limit_count": 0,
        }
        if name == UNIDENTIFIED:
            return row | {"kind": "unidentified"}
        if name == DEFAULT_LABEL:
            return row | {"kind": "default"}
        if (af := policy.af(name)) is None or (name not in policy.afs and any(chart["totals"])):
            return row
        usage = await self._usage(name)
        if usage:
            usage = sorted(usage, key=lambda limit: limit["kind"] != "quota")[:LIMITS_SHOWN]
        listed = name in policy.afs
        return row | {
            "kind": "listed" if listed else "unlisted",
            "standing": "active" if af.active(time.time()) else "suspended" if af.suspended else "expired",
            "traffic": chart if listed else None,  # it is counted under the default profile
            "limits": usage,
            "limit_count": len(af.limits),
        }

    async def _usage(self, af: str) -> list[dict[str, Any]] | None:
        """None while the counters or the store do not answer, which must not hold up the page."""
        try:
            async with asyncio.timeout(USAGE_SECONDS):
                return await self._limiter.usage(af)
        except (TimeoutError, Problem, UnavailableError):
            return None


def _choose(policy: Policy, seen: Iterable[str], totals: dict[str, traffic.Counts], view: View) -> list[str]:
    """The AFs and groups of callers that the view asks for, in its order."""
    wanted = view.afs.casefold()
    afs = policy.afs | {name: af for name in seen if name.isprintable() and (af := policy.af(name))}
    names = {af.id for af in afs.values() if any(wanted in name.casefold() for name in (af.id, *af.invokers))}
    # Also those that a reload has just removed, so that the rows add up to the node's figures.
    names |= {label for label in totals if label != traffic.EVERYONE and wanted in label.casefold()}
    if policy.default and not wanted:
        names.add(DEFAULT_LABEL)
    first = {"requests": 0, "refusals": 1, "name": 3}[view.order]
    return sorted(
        names,
        key=lambda name: (-sum(totals.get(name, ())[first:]), name == UNIDENTIFIED, name.casefold(), name),
    )


def _has_all(refusal: dict[str, Any], words: str) -> bool:
    text = " ".join(str(refusal[key] or "") for key in _SEARCHED).casefold()
    return all(word in text for word in words.casefold().split())
