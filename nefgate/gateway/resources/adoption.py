"""Resources that the register lacks: those of release 0.1, and those made past the gateway."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple
from urllib.parse import unquote

import orjson
from sqlalchemy import Connection

from nefgate.common.offload import by_size
from nefgate.gateway.catalogue.identifiers import INTERNAL, canonical
from nefgate.gateway.catalogue.model import Operation
from nefgate.gateway.catalogue.sites import tokens
from nefgate.gateway.identities.service import Identities
from nefgate.gateway.resources import register, updates
from nefgate.gateway.resources.asking import Asker
from nefgate.gateway.resources.facts import Facts, expiry_of
from nefgate.gateway.resources.holders import Holders
from nefgate.gateway.resources.judge import Judge
from nefgate.gateway.resources.model import ACTIVE, CHECK_SECONDS, Resource, State, new_id
from nefgate.gateway.resources.paths import Level, af_position
from nefgate.gateway.resources.register import column
from nefgate.gateway.state.store import Store
from nefgate.policies.request import Kind, Named

LINK_MEMBERS = ("self", "link")
"""3GPP's name for a resource's own URL, and NEF_emulator's."""
_OWNER_MEMBERS = ("afId", "scsAsId")
# What the network adds to a resource says whom it has seen, not whom the AF asked about.
_REPORT_ENDINGS = ("report", "reports", "notifs", "notifis", "eventnotifications")


class Sealed(NamedTuple):
    """What one of our callback URLs in a backend's document says."""

    resource: str
    af: str


Unseal = Callable[[Any], list[Sealed]]
"""Puts the AFs' own callbacks in place of ours in a document, and says whose they were."""


@dataclass(slots=True)
class Reading:
    """A resource as its backend shows it."""

    operation: Operation
    document: dict[str, Any]
    """A copy, without reports, and with the AF's own callbacks."""
    owners: set[str]
    """The AFs that its link, its `afId` and its callbacks name."""
    sealed: list[Sealed]
    facts: Facts


class Adoption:
    def __init__(self, store: Store, asker: Asker, judge: Judge, identities: Identities, unseal: Unseal):
        self._store = store
        self._asker = asker
        self._judge = judge
        self._identities = identities
        self._unseal = unseal

    async def read(self, operation: Operation, document: Any) -> Reading:
        """`operation` is the one that creates such a resource, or failing that any on its path."""
        text = orjson.dumps(document if isinstance(document, dict) else {})
        reading = await by_size(len(text), partial(self._read, operation, text))
        if isinstance(supi := reading.document.get("supi"), str) and INTERNAL.fullmatch(supi):
            await self._bind_supi(reading.facts, canonical(supi))
        return reading

    def _read(self, operation: Operation, text: bytes) -> Reading:
        document = {
            name: value
            for name, value in orjson.loads(text).items()
            if not name.lower().endswith(_REPORT_ENDINGS)
        }
        sealed = self._unseal(document)
        owners = {each.af for each in sealed} | owners_in(operation, document)
        return Reading(operation, document, owners, sealed, Facts.of_document(operation, document))

    async def _bind_supi(self, facts: Facts, supi: str) -> None:
        """A backend that works with SUPIs shows whom the resource is really about."""
        targets = facts.targets()
        if not targets and (names := await self._identities.chain.external_ids(supi)):
            targets = [Named(Kind.UE, names[0], "/supi")]
            facts.named += targets
        if len(targets) == 1 and targets[0].kind is not Kind.GROUP:
            facts.subscribers[targets[0].value] = supi

    async def belongs_to(self, af: str, reading: Reading, holders: Holders, *, outermost: bool) -> bool:
        """Whether what the backend has shown is this AF's resource."""
        own, operation, shown = holders.own, reading.operation, reading.facts.values()
        if reading.owners - {af}:
            return False
        if reading.sealed or not outermost:
            return True
        if not operation.af_param:
            return own is not None or af in reading.owners  # nothing else ties it to this AF
        if own and own.facts and own.facts.values() <= shown:
            return True
        # Either the backend numbers each AF's resources anew, or it ignores the AF in the path and may
        # even echo ours in the link. In the second case, it has shown a rival's resource.
        for rival in holders.rivals:
            if await self._names_the_same(operation, rival, shown):
                return False
        return True

    async def _names_the_same(
        self, operation: Operation, rival: Resource, shown: set[tuple[Kind, str]]
    ) -> bool:
        if rival.facts and rival.facts.values() == shown:
            return True
        theirs = await self._asker.read(rival.af, rival.path) if rival.path else None
        if theirs is None or theirs.status != 200:
            return False
        return (await self.read(operation, theirs.document)).facts.values() == shown

    async def entry(self, af: str, listed: bool, api: str, level: Level, reading: Reading) -> Resource:
        """Its id is the one in its callbacks, so that their notifications find it."""
        await self._judge.bind(af, api, reading.facts)
        return Resource(
            reading.sealed[0].resource if reading.sealed else new_id(),
            af,
            api,
            path=level.path,
            key=level.key,
            listed=listed,
            counted=level.creator is not None,
            facts=reading.facts,
            due=next_check(reading.document),
        )

    async def save(self, adopted: list[tuple[Resource, Reading]]) -> list[Resource]:
        """Returns the entries as they are stored: another worker may have been faster."""

        def work(db: Connection) -> list[Resource]:
            return [self._save(db, resource, reading) for resource, reading in adopted]

        return await self._store.run(work) if adopted else []

    def _save(self, db: Connection, resource: Resource, reading: Reading) -> Resource:
        document = orjson.dumps(reading.document)
        if register.add(db, resource, document):
            return resource
        for stored in register.at(db, [resource.key or ""]):
            if stored.af == resource.af:
                return stored
        # Its callbacks are known. Either the answer to its create was lost, or it has just ended.
        found = {"path": resource.path, "key": resource.key, "counted": resource.counted, "due": resource.due}
        register.change(db, resource.id, column.state == State.LIVE, column.key.is_(None), **found)
        return register.get(db, resource.id) or resource

    async def refresh(self, resource: Resource, reading: Reading) -> Resource:
        """Take a known resource's facts from its backend. A name keeps the subscriber that it had."""
        versions = [*resource.pending, resource.facts] if resource.facts else resource.pending
        if resource.facts:
            reading = await self._without_additions(reading, versions)
        facts = reading.facts
        for known in versions:
            facts.subscribers |= known.subscribers
        for known in versions:
            facts = updates.with_former(facts, known)
        await self._judge.bind(resource.af, resource.api, facts)
        values = {"facts": facts, "pending": [], "document": orjson.dumps(reading.document)}
        unchanged = (column.version == resource.version, column.state.in_(ACTIVE))

        def work(db: Connection) -> Resource:
            register.change(db, resource.id, *unchanged, **values, due=next_check(reading.document))
            return register.get(db, resource.id) or resource

        return await self._store.run(work)

    async def _without_additions(self, reading: Reading, sent: list[Facts]) -> Reading:
        """A backend may fill members in, such as the UE's address. The AF never asked for those."""
        added = _members(reading.facts).difference(*map(_members, sent))
        if not added:
            return reading
        kept = {name: value for name, value in reading.document.items() if name not in added}
        lesser = await self.read(reading.operation, kept)
        # If no UE is left, the backend has not added a name but put one in place of the AF's.
        return reading if reading.facts.targets() and not lesser.facts.targets() else lesser


def _members(facts: Facts) -> set[str]:
    """The top-level members that name something."""
    return {tokens(each.pointer)[0] for each in facts.named if each.value and each.pointer.startswith("/")}


def owners_in(operation: Operation, document: dict[str, Any]) -> set[str]:
    """The AFs that a document's `afId` and its own link name."""
    owners = {value for name in _OWNER_MEMBERS if isinstance(value := document.get(name), str)}
    for name in LINK_MEMBERS if operation.af_param else ():
        if isinstance(link := document.get(name), str):
            _, found, rest = link.partition(f"/{operation.api.name}/")
            segments = ["", operation.api.name, *rest.split("/")]
            if found and len(segments) > af_position(operation):
                owners.add(unquote(segments[af_position(operation)]))
    return owners


def next_check(document: Any) -> float:
    """When to ask the backend whether it still has the resource."""
    now, expiry = time.time(), expiry_of(document)
    return min(now + CHECK_SECONDS, expiry + 1) if expiry and expiry > now else now + CHECK_SECONDS
