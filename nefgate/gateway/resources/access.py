"""Before a call: are the resources on its path the caller's, and may it still hold them?"""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import orjson

from nefgate.common.offload import by_size
from nefgate.common.problems import Problem
from nefgate.gateway.exchange import Exchange
from nefgate.gateway.resources import register, updates
from nefgate.gateway.resources.adoption import Adoption, Reading
from nefgate.gateway.resources.asking import Asker
from nefgate.gateway.resources.facts import Facts, of_subscribers
from nefgate.gateway.resources.judge import Judge, is_listed
from nefgate.gateway.resources.model import ACTIVE, Resource, State, new_id
from nefgate.gateway.resources.paths import Level, canonical, levels
from nefgate.gateway.state.store import Store


@dataclass(slots=True)
class Change:
    """What `before` found out about a call, for `after` to record."""

    level: Level | None = None
    """The resource that the path ends at."""
    resource: Resource | None = None
    """Its entry, if the register has one."""
    others: list[Resource] = field(default_factory=list)
    """Other AFs' entries with the same id."""
    holder: Resource | None = None
    """The innermost entry on the path, whose facts a reply's reports are judged with."""
    facts: Facts | None = None
    """What the resource will be, if the call creates or updates one."""
    document: bytes = b""
    version: int = 0
    announced: bool = False
    """`facts` are among the entry's `pending`."""
    callbacks: list[list[Any]] | None = None
    """Set by `notifications` if it gave the backend callback URLs for a new entry."""
    _id: str = ""

    @property
    def id(self) -> str:
        """The id that the entry has or will have."""
        self._id = self._id or (self.resource.id if self.resource else new_id())
        return self._id


def not_found() -> Problem:
    return Problem(404, "RESOURCE_NOT_FOUND", "This AF has no such resource.")


class Access:
    def __init__(self, store: Store, asker: Asker, judge: Judge, adoption: Adoption) -> None:
        self._store = store
        self._asker = asker
        self._judge = judge
        self._adoption = adoption

    async def check(self, exchange: Exchange) -> Change:
        change, path = Change(), canonical(exchange.backend_path)
        on_path = levels(exchange.operation, path)
        keys = [level.key for level in on_path]
        entries = await self._store.read(lambda db: register.at(db, keys)) if keys else []
        for level in on_path:
            is_last = level.path == path
            same_id = [entry for entry in entries if entry.key == level.key]
            others = [entry for entry in same_id if entry.af != exchange.af.id]
            own = next((entry for entry in same_id if entry.af == exchange.af.id), None)
            if own and own.state not in ACTIVE:
                raise not_found()
            own = await self._own_entry(exchange, level, own, others, outermost=level is on_path[0])
            change.holder = own or change.holder
            exchange.incoming.resources = [change.holder] if change.holder else []
            if is_last:
                change.level, change.resource, change.others = level, own, others
            # Losing a UE never stops a deletion, and an update is judged by what it would leave.
            mends = exchange.method == "DELETE" or (is_last and exchange.method in ("PUT", "PATCH"))
            if own and not mends and not (is_last and own.facts is None):
                await self._judge.check_resource(exchange.incoming.policy, own, exchange.question)
        if change.level and exchange.method in ("PUT", "PATCH"):
            await self._check_update(exchange, change, change.level)
        elif exchange.document is not None:
            change.facts = Facts.of(exchange.operation, exchange.named, exchange.identifiers)
            change.document = exchange.checked_body
        return change

    async def _own_entry(
        self,
        exchange: Exchange,
        level: Level,
        own: Resource | None,
        others: list[Resource],
        *,
        outermost: bool,
    ) -> Resource | None:
        """The caller's entry, adopted if need be. None lets the backend say whether there is such a thing."""
        operation = exchange.operation
        is_last = level.path == canonical(exchange.backend_path)
        rivals = [other for other in others if other.state is not State.GONE]
        if outermost and not operation.af_param and (rivals or (others and not own)):
            raise not_found()
        # A backend that ignores the AF in the path may have given our id to another AF since.
        reissued = own is not None and any(other.created > own.created for other in rivals)
        needs_facts = not (exchange.method == "DELETE" or (is_last and exchange.method == "PUT"))
        if own and not reissued and (own.facts or not needs_facts):
            return own
        if is_last and exchange.method == "GET" and (operation.af_param or own or not outermost):
            return own  # the reply itself will be read
        if own is None and not outermost and not needs_facts:
            return None
        reading = await self._read(exchange, level)
        if reading is None:
            if own is None and outermost and (rivals or not operation.af_param):
                raise not_found()
            if own is None and needs_facts:
                raise not_found()  # what cannot be read cannot be judged, but it may be deleted or replaced
            return own
        return await self.adopt(exchange, level, own, others, reading, outermost=outermost)

    async def _read(self, exchange: Exchange, level: Level) -> Reading | None:
        """None if the backend has nothing there, or the API has no way to read it."""
        if not self._asker.can_ask("GET", level.path):
            return None
        reply = await self._asker.read(exchange.af.id, level.path, exchange)
        if reply.status >= 400:
            return None
        return await self._adoption.read(level.creator or exchange.operation, reply.document)

    async def adopt(
        self,
        exchange: Exchange,
        level: Level,
        own: Resource | None,
        others: list[Resource],
        reading: Reading,
        *,
        outermost: bool,
    ) -> Resource | None:
        """The caller's entry for what the backend has shown. None for a document that names nothing."""
        af, operation = exchange.af, level.creator or exchange.operation
        if reading.owners - {af.id}:
            raise not_found()
        if own is not None:
            return own if own.facts else await self._adoption.refresh(own, reading)
        if outermost and not await self._adoption.belongs_to(af.id, operation, reading, others, exchange):
            raise not_found()
        if not reading.facts.named and operation.af_param and operation.expected:
            return None  # this is not the resource itself, so there is nothing to record
        entry = await self._adoption.entry(af.id, is_listed(af), operation.api.name, level, reading)
        (stored,) = await self._adoption.save([(entry, reading)])
        if stored.state not in ACTIVE:
            raise not_found()
        return stored

    async def _check_update(self, exchange: Exchange, change: Change, level: Level) -> None:
        resource, af, api = change.resource, exchange.af, exchange.operation.api.name
        if exchange.method == "PUT":
            facts = Facts.of(level.creator or exchange.operation, exchange.named, exchange.identifiers)
            change.document = exchange.checked_body
        elif resource is None:
            return  # the backend showed nothing that policy could judge beyond the patch itself
        else:
            stored = await self._store.read(lambda db: register.document_of(db, resource.id)) or b"{}"
            size = len(stored) + len(exchange.checked_body)
            facts, change.document = await by_size(size, partial(_after_patch, exchange, level, stored))
            facts.subscribers = dict(exchange.identifiers)
        change.facts = facts
        if resource is None:
            return
        # A name keeps its subscriber: the backend may go on with the one that it looked up at first.
        names = {target.value for target in facts.targets()}
        for known in (*resource.pending, *([resource.facts] if resource.facts else [])):
            facts.subscribers |= of_subscribers(known.subscribers, names)
        await self._judge.check(exchange.incoming.policy, af, api, facts, exchange.question)
        change.version = resource.version
        if facts != resource.facts:
            change.version = await self._store.run(partial(updates.announce, resource=resource, facts=facts))
            change.announced = True


def _after_patch(exchange: Exchange, level: Level, stored: bytes) -> tuple[Facts, bytes]:
    document = updates.patched(orjson.loads(stored), orjson.loads(exchange.checked_body))
    return Facts.of_document(level.creator or exchange.operation, document), orjson.dumps(document)
