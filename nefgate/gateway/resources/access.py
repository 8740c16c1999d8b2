"""Before a call: are the resources on its path the caller's, and may it still hold them?"""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import orjson

from nefgate.common.messages import Reply
from nefgate.common.offload import by_size
from nefgate.common.problems import Problem
from nefgate.gateway.catalogue.model import Operation
from nefgate.gateway.exchange import Exchange
from nefgate.gateway.identities.af_services import mapped
from nefgate.gateway.resources import register, updates
from nefgate.gateway.resources.adoption import Adoption, Reading
from nefgate.gateway.resources.asking import Asker
from nefgate.gateway.resources.facts import Facts, of_subscribers
from nefgate.gateway.resources.holders import Holders
from nefgate.gateway.resources.judge import Judge, is_listed
from nefgate.gateway.resources.model import ACTIVE, Resource, new_id
from nefgate.gateway.resources.paths import Level, canonical, levels
from nefgate.gateway.state.store import Store


@dataclass(slots=True)
class Change:
    """What `before` found out about a call, for `after` to record."""

    level: Level | None = None
    """The resource that the path ends at."""
    resource: Resource | None = None
    """Its entry, if the register has one."""
    holders: Holders = field(default_factory=Holders)
    """Every AF's entry with its id, as they were before the call."""
    on_path: list[Resource] = field(default_factory=list)
    """The caller's entries on the path, outermost first."""
    facts: Facts | None = None
    """What the resource will be, if the call creates or updates one."""
    document: bytes = b""
    version: int = 0
    announced: bool = False
    """`facts` are among the entry's `pending`."""
    in_doubt: bool = False
    """The backend accepted the update, but did not show that it made it."""
    callbacks: list[list[Any]] | None = None
    """Set by `notifications` if it gave the backend callback URLs for a new entry."""
    _id: str = ""

    @property
    def holder(self) -> Resource | None:
        """The innermost entry on the path, whose facts a reply's reports are judged with."""
        return self.on_path[-1] if self.on_path else None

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
        entries = await self._store.read_together(register.at_each, keys) if keys else []
        for level in on_path:
            is_last = level.path == path
            holders = Holders.among((entry for entry in entries if entry.key == level.key), exchange.af.id)
            own = await self._own_entry(exchange, level, holders, is_last=is_last)
            if own:
                change.on_path.append(own)
                exchange.incoming.resources = [own]
            if is_last:
                change.level, change.resource, change.holders = level, own, holders
            # Losing a UE never stops a deletion, and an update is judged by what it would leave.
            mends = exchange.method == "DELETE" or (is_last and exchange.method in ("PUT", "PATCH"))
            if own and not mends and not (is_last and own.facts is None):
                await self._judge.check_resource(exchange.incoming.policy, own, exchange.question)
        if change.level and exchange.method in ("PUT", "PATCH"):
            await self._check_update(exchange, change, change.level)
        elif exchange.document is not None:
            change.facts = _facts_of_request(exchange, exchange.operation)
            change.document = exchange.checked_body
        return change

    async def _own_entry(
        self, exchange: Exchange, level: Level, holders: Holders, *, is_last: bool
    ) -> Resource | None:
        """The caller's entry, adopted if need be. None lets the backend say whether there is such a thing."""
        own = holders.own
        by_id_alone = level.outermost and not exchange.operation.af_param
        if (own and own.state not in ACTIVE) or (by_id_alone and holders.is_anothers):
            raise not_found()
        # What is about to be deleted or replaced need not be judged, but it must be the caller's.
        needs_facts = not (exchange.method == "DELETE" or (is_last and exchange.method == "PUT"))
        lacks_facts = needs_facts and not (own and own.facts)
        may_be_anothers = level.outermost and (own is None or bool(holders.rivals))
        must_prove = by_id_alone and own is None
        reply_will_tell = is_last and exchange.method == "GET" and not must_prove
        if reply_will_tell or not (lacks_facts or may_be_anothers):
            return own
        if reading := await self._read(exchange, level):
            return await self.adopt(exchange, level, holders, reading)
        if own is None and (needs_facts or must_prove or holders.rivals):
            raise not_found()
        return own

    async def _read(self, exchange: Exchange, level: Level) -> Reading | None:
        """None if the backend has nothing there, or the API has no way to read it."""
        if not self._asker.can_ask("GET", level.path):
            return None
        reply = await self._asker.read(exchange.af.id, level.path, exchange)
        if reply.status >= 400:
            return None
        return await self._adoption.read(level.creator or exchange.operation, reply.document)

    async def adopt(
        self, exchange: Exchange, level: Level, holders: Holders, reading: Reading
    ) -> Resource | None:
        """The caller's entry for what the backend has shown. None for a document that names nothing."""
        af, operation, own = exchange.af, reading.operation, holders.own
        if not await self._adoption.belongs_to(af.id, reading, holders, outermost=level.outermost):
            raise not_found()
        if own is not None:
            return own if own.facts else await self._adoption.refresh(own, reading)
        if not reading.facts.named and operation.af_param and operation.expected:
            return None  # this is not the resource itself, so there is nothing to record
        entry = await self._adoption.entry(af.id, is_listed(af), operation.api.name, level, reading)
        (stored,) = await self._adoption.save([(entry, reading)])
        if stored.state in ACTIVE:
            return stored
        if exchange.method == "DELETE":
            return None  # its entry has ended, yet the backend still has it
        raise not_found()

    async def _check_update(self, exchange: Exchange, change: Change, level: Level) -> None:
        resource, af, api = change.resource, exchange.af, exchange.operation.api.name
        if exchange.method == "PUT":
            facts = _facts_of_request(exchange, level.creator or exchange.operation)
            change.document = exchange.checked_body
        elif resource is None:
            return  # the backend showed nothing that policy could judge beyond the patch itself
        else:
            await self._check_patchable(exchange, resource)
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

    async def is_in_doubt(self, exchange: Exchange, change: Change, reply: Reply) -> bool:
        """After an update that the backend accepted: might it have kept what policy judged before?"""
        before, after = change.resource.facts if change.resource else None, change.facts
        if not (before and after and change.level) or before.values() == after.values():
            return False
        if not isinstance(reply.document, dict):
            return exchange.method == "PATCH"  # a backend ignores the members that its patch type lacks
        try:
            reading = await self._adoption.read(change.level.creator or exchange.operation, reply.document)
        except Problem:
            return True
        return not updates.is_shown(before, after, reading.facts)

    async def _check_patchable(self, exchange: Exchange, resource: Resource) -> None:
        """A backend may ignore the member that mends a frozen resource, and apply the rest of the patch.

        So only a patch of one member may mend, and only if we know what it is applied to.
        """
        body = exchange.checked_body  # as the AF sent it, without the SUPIs that were added since
        if resource.pending or len(await by_size(len(body), partial(updates.members_changed, body))) > 1:
            await self._judge.check_resource(exchange.incoming.policy, resource, exchange.question)


def _facts_of_request(exchange: Exchange, creator: Operation) -> Facts:
    return Facts.of(creator, [*exchange.named, *mapped(exchange.af, exchange.named)], exchange.identifiers)


def _after_patch(exchange: Exchange, level: Level, stored: bytes) -> tuple[Facts, bytes]:
    document = updates.patched(stored, orjson.loads(exchange.checked_body))
    return Facts.of_document(level.creator or exchange.operation, orjson.loads(document)), document
