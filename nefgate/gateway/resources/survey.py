"""Going through the register for the operator: which resources there are, and which are frozen."""

from collections.abc import AsyncIterator
from dataclasses import dataclass
from functools import partial

from sqlalchemy import ColumnElement, Connection

from nefgate.common.problems import Problem
from nefgate.files.sheets.cells import UE_PREFIXES
from nefgate.gateway.resources import register
from nefgate.gateway.resources.judge import Frozen
from nefgate.gateway.resources.model import Resource, State
from nefgate.gateway.resources.register import column
from nefgate.gateway.resources.service import Resources
from nefgate.gateway.state.store import Store
from nefgate.policies.matching.addresses import span
from nefgate.policies.matching.ues import Ues
from nefgate.policies.model import Policy
from nefgate.policies.request import Content, Kind
from nefgate.policies.subject import Subject

LIVE, FROZEN, UNDECIDED = "live", "frozen", "undecided"


@dataclass(frozen=True, slots=True)
class Finding:
    resource: Resource
    state: str
    """`LIVE`, `FROZEN`, `UNDECIDED`, or the entry's own state if that is not live."""
    why: str = ""


class Subscriber:
    """Recognises one subscriber, group or address in a resource."""

    def __init__(self, names: set[str]) -> None:
        """`names` has every known name, also the SUPI."""
        self._names = {name.lower() for name in names}
        self._addresses = Ues(filter(span, map(_as_network, names)))

    def is_in(self, resource: Resource) -> bool:
        return any(
            name.lower() in self._names or (span(name) and self._addresses.may_cover(name))
            for name in resource.names()
        )


def reaches_unnamed_ues(resource: Resource) -> bool:
    """Whether it is for a group or for any UE. Only the network knows whom that includes."""
    for facts in filter(None, (resource.facts, *resource.pending)):
        subject = Subject(Content(facts.named, facts.expected), {})
        if subject.any_ue or any(target.kind is Kind.GROUP for target in subject.targets):
            return True
    return False


def _as_network(name: str) -> str:
    return name if "/" in name else f"{name}/{128 if ':' in name else 32}"


class Survey:
    def __init__(self, store: Store, resources: Resources) -> None:
        self._store = store
        self._resources = resources

    async def entries(
        self, af: str | None = None, api: str | None = None, *, also_gone: bool = False
    ) -> AsyncIterator[Resource]:
        """Those that are live or not yet deleted, a page at a time."""
        states = [State.LIVE, State.ENDING, State.CONTESTED, *([State.GONE] if also_gone else [])]
        conditions = [column.state.in_(states)]
        chosen = [*conditions, *([column.af == af] if af else []), *([column.api == api] if api else [])]
        after = ""
        while page := await self._store.read(partial(_page, chosen, after)):
            for resource in page:
                try:
                    yield resource if resource.facts else await self._resources.read_facts(resource)
                except Problem:
                    yield resource  # it stays undecided
            after = page[-1].id

    async def judge(self, policy: Policy, resource: Resource) -> Finding:
        """What cannot be decided is not called frozen, so that a failed look-up ends nothing."""
        if resource.state is State.ENDING:
            failures = f"; {resource.attempts} attempts failed" if resource.attempts else ""
            return Finding(resource, resource.state.value, f"still to be deleted at its backend{failures}")
        if resource.state is State.CONTESTED:
            return Finding(resource, resource.state.value, "its backend gave the same id to two AFs")
        try:
            self._resources.judge.owner(policy, resource)
            if resource.facts is None:
                return Finding(resource, UNDECIDED, "it could not be read from its backend")
            await self._resources.judge.check_resource(policy, resource)
        except Frozen as frozen:
            why = frozen.cause if frozen.why == frozen.cause else f"{frozen.cause}: {frozen.why}"
            return Finding(resource, FROZEN, why)
        except Problem as problem:
            return Finding(resource, UNDECIDED, problem.cause)
        if resource.state is State.GONE:
            return Finding(resource, resource.state.value, "its backend answered 404, perhaps by mistake")
        return Finding(resource, LIVE)

    async def stored_names(self, name: str) -> set[str]:
        """The names that the register ties to this one, for a subscriber whom no resolver knows any more."""
        names: set[str] = set()
        async for resource in self.entries():
            for facts in filter(None, (resource.facts, *resource.pending)):
                for external, internal in facts.subscribers.items():
                    if name in (external, internal):
                        names.add(internal)
                        # An address is soon another subscriber's.
                        names.update([external] if external.startswith(UE_PREFIXES) else [])
        return names


def _page(conditions: list[ColumnElement[bool]], after: str, db: Connection) -> list[Resource]:
    return register.page(db, *conditions, after=after)
