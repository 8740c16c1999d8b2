"""Cutting a backend's list down to the resources that are the AF's, and that it may still hold."""

import asyncio
from dataclasses import dataclass
from typing import Any

from nefgate.common.events import Events
from nefgate.gateway.catalogue.model import Operation
from nefgate.gateway.exchange import Exchange
from nefgate.gateway.identities.service import STEPS_BETWEEN_PAUSES
from nefgate.gateway.identities.subscribers import Subscribers
from nefgate.gateway.outbound import invalid_reply
from nefgate.gateway.resources import register
from nefgate.gateway.resources.adoption import LINK_MEMBERS, Adoption, Reading, owners_in
from nefgate.gateway.resources.asking import Asker
from nefgate.gateway.resources.holders import Holders
from nefgate.gateway.resources.judge import Frozen, Judge, is_listed
from nefgate.gateway.resources.model import ACTIVE, Resource
from nefgate.gateway.resources.paths import Level, canonical, child, key_of, levels
from nefgate.gateway.state.store import Store

events = Events(__name__)

MAX_READS = 256
READS_AT_ONCE = 8
ADOPTED_AT_ONCE = 500


@dataclass(slots=True)
class Item:
    document: dict[str, Any]
    level: Level | None
    """None for an item with neither a link nor an id."""
    resource: Resource | None = None
    """Its entry. For an item without a `level`, one that is not stored."""


class Lists:
    def __init__(self, store: Store, asker: Asker, judge: Judge, adoption: Adoption) -> None:
        self._store = store
        self._asker = asker
        self._judge = judge
        self._adoption = adoption

    async def allowed(self, exchange: Exchange, documents: list[Any], subscribers: Subscribers) -> list[Item]:
        af, operation, collection = exchange.af, exchange.operation, canonical(exchange.backend_path)
        items = await self.own(af.id, is_listed(af), operation, collection, documents, exchange)
        if len(items) < len(documents):
            events.info(
                "a list of %s for AF %s leaves out items that are not its own", operation.api.name, af.id
            )
        kept = []
        for count, item in enumerate(items, 1):
            if count % STEPS_BETWEEN_PAUSES == 0:
                await asyncio.sleep(0)
            try:
                if item.resource:
                    await self._judge.check_resource(
                        exchange.incoming.policy, item.resource, exchange.question, subscribers
                    )
            except Frozen:
                events.info("a list for AF %s leaves out a resource that its policy no longer allows", af.id)
                continue
            kept.append(item)
        return kept

    async def own(
        self,
        af: str,
        listed: bool,
        operation: Operation,
        collection: str,
        documents: list[Any],
        cause: Exchange | None = None,
    ) -> list[Item]:
        """The AF's items, each with its entry. Those that the register lacked are adopted."""
        creator, id_member = _about_items(operation)
        outermost = not levels(operation, collection)
        items = [
            Item(document, _level(operation, creator, collection, id_member, document, outermost=outermost))
            for document in documents
            if isinstance(document, dict) and not owners_in(operation, document) - {af}
        ]
        # In a collection that all AFs share, only the register or an `afId` tells whose an item is.
        shared = outermost and not operation.af_param
        if shared and any(not item.level and "afId" not in item.document for item in items):
            items = await self._read_instead(af, operation, creator, collection, items, cause)

        kept: list[Item] = []
        lacking: list[tuple[Item, Reading]] = []
        for count, (item, holders) in enumerate(await self._with_holders(af, items), 1):
            if count % STEPS_BETWEEN_PAUSES == 0:
                await asyncio.sleep(0)
            item.resource = own = holders.own
            if (own and own.state not in ACTIVE) or (shared and holders.is_anothers):
                continue
            if not (own and own.facts) or holders.rivals:
                reading = await self._adoption.read(creator or operation, item.document)
                if not await self._adoption.belongs_to(af, reading, holders, outermost=outermost):
                    continue
                if own is None:
                    lacking.append((item, reading))
                elif own.facts is None:
                    item.resource = await self._adoption.refresh(own, reading)
            kept.append(item)
        for start in range(0, len(lacking), ADOPTED_AT_ONCE):
            await self._adopt(af, listed, lacking[start : start + ADOPTED_AT_ONCE])
        return kept

    async def _with_holders(self, af: str, items: list[Item]) -> list[tuple[Item, Holders]]:
        keys = [item.level.key for item in items if item.level]
        entries: dict[str | None, list[Resource]] = {}
        for entry in await self._store.read(lambda db: register.at(db, keys)) if keys else ():
            entries.setdefault(entry.key, []).append(entry)
        return [
            (item, Holders.among(entries.get(item.level.key, ()) if item.level else (), af)) for item in items
        ]

    async def _adopt(self, af: str, listed: bool, lacking: list[tuple[Item, Reading]]) -> None:
        """Give each item an entry. If its callbacks already have one, that one counts."""
        with_id, entries = [], []
        for count, (item, reading) in enumerate(lacking, 1):
            if count % STEPS_BETWEEN_PAUSES == 0:
                await asyncio.sleep(0)
            api = reading.operation.api.name
            if item.level:
                with_id.append(item)
                entries.append((await self._adoption.entry(af, listed, api, item.level, reading), reading))
            elif reading.facts.named:
                item.resource = Resource("", af, api, facts=reading.facts)
        for item, stored in zip(with_id, await self._adoption.save(entries), strict=True):
            item.resource = stored

    async def _read_instead(
        self,
        af: str,
        operation: Operation,
        creator: Operation | None,
        collection: str,
        items: list[Item],
        cause: Exchange | None,
    ) -> list[Item]:
        """Several of 3GPP's types carry no id, link or afId. The AF's own are read one by one instead."""
        items = [item for item in items if item.level]
        seen = {item.level.path for item in items if item.level}
        keys = await self._store.read(lambda db: register.keys_of(db, af, operation.api.name, ACTIVE))
        paths = [key for key in keys if key.rpartition("/")[0] == collection and key not in seen][-MAX_READS:]
        for start in range(0, len(paths), READS_AT_ONCE):
            batch = paths[start : start + READS_AT_ONCE]
            replies = await asyncio.gather(*(self._asker.ask(af, "GET", path, cause) for path in batch))
            for path, reply in zip(batch, replies, strict=True):
                if reply.status not in (200, 404, 410):
                    events.warning(
                        "the backend of %s answered %d to a read of a listed resource",
                        operation.api.name,
                        reply.status,
                    )
                    raise invalid_reply(f"answered {reply.status} when an item of the list was read")
                if isinstance(reply.document, dict):
                    items.append(Item(reply.document, Level(path, path, creator, outermost=True)))
        return items


def _about_items(operation: Operation) -> tuple[Operation | None, str | None]:
    """The operation that creates the items of a list, and the member that holds an item's id."""
    for other in operation.api.operations:
        if other.segments[:-1] == operation.segments and other.template.endswith("}"):
            path = other.api.root + other.template
            creators = [level.creator for level in levels(other, path) if level.path == path]
            return next(iter(creators), None), other.segments[-1][1:-1]  # 3GPP names it after the parameter
    return None, None


def _level(
    operation: Operation,
    creator: Operation | None,
    collection: str,
    id_member: str | None,
    item: dict[str, Any],
    *,
    outermost: bool,
) -> Level | None:
    path = None
    for name in LINK_MEMBERS:
        if isinstance(link := item.get(name), str):
            parent, _, identifier = canonical(link).rpartition("/")
            if parent.endswith(collection):
                path = f"{collection}/{identifier}"
                break
    if path is None and id_member and isinstance(value := item.get(id_member), str):
        path = child(collection, value)
    return Level(path, key_of(operation, path), creator, outermost) if path else None
