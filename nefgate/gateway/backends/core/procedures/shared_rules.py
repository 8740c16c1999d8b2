"""Keeps resources apart at a PCF that would give two of them the same PCC rule.

Such a PCF looks for a rule to reuse before it makes one. It takes a rule with the same application id, or
one whose filters are all among the new filters, which holds for any rule that has none. The second
resource then has no effect, and deleting either removes the rule of both. So the second is refused.
"""

from collections.abc import AsyncIterator, Iterable, Iterator
from contextlib import asynccontextmanager
from typing import NamedTuple

from sqlalchemy import or_, select

from nefgate.common.problems import Problem
from nefgate.gateway.backends.core.procedures.base import Tools
from nefgate.gateway.backends.core.records import Pieces, Record, State
from nefgate.gateway.backends.core.southbound.bsf import same_network
from nefgate.gateway.backends.core.tables import resources
from nefgate.gateway.backends.core.values import Json, pick

_ADDRESSES = ("ueIpv4", "ueIpv6")


class PccRule(NamedTuple):
    application: str | None
    filters: frozenset[str]

    def reuses(self, other: "PccRule") -> bool:
        return other.filters <= self.filters if self.filters else other.application == self.application


_DEFAULT_RULE = PccRule(None, frozenset({"permit out ip from any to assigned"}))
"""Every PDU session has it."""


@asynccontextmanager
async def own_rules(tools: Tools, record: Record, pieces: Pieces) -> AsyncIterator[None]:
    """Make the change inside this block: it keeps other changes for the same UE address waiting."""
    new, old = pieces.get("session"), record.placed.get("session")
    if not tools.network.dialect.shares_rules or new is None or (old and old.body == new.body):
        yield
        return
    address = "".join(pick(new.body, *_ADDRESSES).values())
    async with tools.records.store.lock(f"core/{tools.records.backend}/rules/{address}"):
        taken = [_DEFAULT_RULE, *await _rules_of_others(tools, record, new.body)]
        for rule in _rules_in(new.body):
            if any(map(rule.reuses, taken)):
                raise _conflict()
            taken.append(rule)
        yield


def _conflict() -> Problem:
    return Problem(
        409,
        "TRAFFIC_ALREADY_COVERED",
        "The network cannot keep this traffic apart from a rule that the UE's session already has. "
        "Use other filters or another application id, or delete the other resource first.",
    )


async def _rules_of_others(tools: Tools, record: Record, session: Json) -> list[PccRule]:
    """Of every AF's resources, since all of them meet in the one PDU session."""
    column = resources.c
    addresses = pick(session, *_ADDRESSES).items()
    supi = column.facts["target", "supi"].as_string()
    reaches_ue = or_(
        *(column.facts["session", name].as_string() == value for name, value in addresses),
        supi == session["supi"] if "supi" in session else supi.is_not(None),
        column.facts["target", "interGroupId"].as_string() == tools.network.options.any_ue_group,
    )
    query = select(column.placed, column.intent).where(
        column.backend == tools.records.backend,
        column.id != record.id,
        column.state != State.LOST,
        reaches_ue,
    )
    rows = await tools.records.store.read(lambda db: db.execute(query).all())
    bodies = [piece["body"] for row in rows for pieces in row for piece in pieces.values()]
    return [rule for body in bodies if _in_session(body, session) for rule in _rules_in(body)]


def _in_session(body: Json, session: Json) -> bool:
    same_ue = "supi" not in body or "supi" not in session or body["supi"] == session["supi"]
    return same_ue and same_network(session, body | pick(body, snssai="sliceInfo"))


def _rules_in(body: Json) -> Iterator[PccRule]:
    """`body` is an application session or influence data."""
    components = body.get("medComponents", {}).values()
    if flows := [flow for component in components for flow in component.get("medSubComps", {}).values()]:
        yield from (PccRule(None, _as_kept(flow.get("fDescs", ()))) for flow in flows)
    else:
        filters = [text for flow in body.get("trafficFilters", ()) for text in flow["flowDescriptions"]]
        yield PccRule(body.get("afAppId"), frozenset(filters))


def _as_kept(filters: Iterable[str]) -> frozenset[str]:
    """The PCF writes both directions of a session's filter alike."""
    return frozenset(text.replace("permit in", "permit out") for text in filters)
