"""A backend's reply, cut down to what the AF may read today."""

import asyncio
from typing import Any

from nefgate.common.events import Events
from nefgate.common.messages import Reply
from nefgate.common.problems import Problem
from nefgate.gateway.exchange import Exchange
from nefgate.gateway.identities.service import STEPS_BETWEEN_PAUSES
from nefgate.gateway.identities.subscribers import Subscribers
from nefgate.gateway.outbound import invalid_reply
from nefgate.gateway.resources.access import Access, Change, not_found
from nefgate.gateway.resources.adoption import Adoption, owners_in
from nefgate.gateway.resources.facts import Facts
from nefgate.gateway.resources.judge import Judge
from nefgate.gateway.resources.lists import Item, Lists
from nefgate.gateway.resources.paths import Level
from nefgate.gateway.resources.reports import Left, withhold

events = Events(__name__)


class Replies:
    def __init__(self, judge: Judge, access: Access, adoption: Adoption, lists: Lists) -> None:
        self._judge = judge
        self._access = access
        self._adoption = adoption
        self._lists = lists

    async def cut(self, exchange: Exchange, change: Change, reply: Reply, subscribers: Subscribers) -> None:
        """For a 2xx reply with a document."""
        operation = exchange.operation
        if operation.lists and isinstance(reply.document, list):
            items = await self._lists.allowed(exchange, reply.document, subscribers)
            reply.document = await self._withhold_in_list(exchange, items, subscribers)
            exchange.incoming.resources = [item.resource for item in items if item.resource]
            reply.headers.pop("etag", None)
            return
        if operation.lists and not operation.af_param and change.holder is None:
            # Every AF's resources, in a form that cannot be cut.
            events.warning("the backend of %s answered a list with an object", operation.api.name)
            raise invalid_reply("answered with an object in place of a list")
        if exchange.method == "GET" and change.level:
            await self._check_read(exchange, change, change.level, reply.document)
        facts = change.facts or (change.holder.facts if change.holder else None)
        if await self._withhold(exchange, facts, reply.document, subscribers):
            return
        if exchange.method == "GET" or (exchange.method == "POST" and reply.status != 201):
            raise Problem(404, "UE_NOT_FOUND", "No subscriber has this identifier. Check it.")
        # The backend has acted, so the AF hears that it did, and no more.
        reply.status, reply.document = 201 if reply.status == 201 else 204, None

    async def cut_unless_frozen(
        self, exchange: Exchange, change: Change, reply: Reply, subscribers: Subscribers
    ) -> None:
        """For a call that a frozen resource lets through: its answer may still show that resource."""
        try:
            for resource in change.on_path:
                await self._judge.check_resource(exchange.incoming.policy, resource)
            await self.cut(exchange, change, reply, subscribers)
        except Problem as problem:
            events.info("the body of a reply to AF %s was left out: %s", exchange.af.id, problem.cause)
            reply.status, reply.document = 204, None

    async def _check_read(self, exchange: Exchange, change: Change, level: Level, document: Any) -> None:
        own = change.resource
        if own and own.facts and not change.holders.others:
            if isinstance(document, dict) and owners_in(exchange.operation, document) - {own.af}:
                raise not_found()
            return
        reading = await self._adoption.read(level.creator or exchange.operation, document)
        own = await self._access.adopt(exchange, level, change.holders, reading)
        if own:
            change.on_path.append(own)
            exchange.incoming.resources = [own]
            await self._judge.check_resource(exchange.incoming.policy, own, exchange.question)

    async def _withhold_in_list(
        self, exchange: Exchange, items: list[Item], subscribers: Subscribers
    ) -> list[Any]:
        if not exchange.af.denies_ues:
            return [item.document for item in items]
        kept = []
        for count, item in enumerate(items, 1):
            if count % STEPS_BETWEEN_PAUSES == 0:
                await asyncio.sleep(0)
            facts = item.resource.facts if item.resource else None
            if await self._withhold(exchange, facts, item.document, subscribers):
                kept.append(item.document)
        return kept

    async def _withhold(
        self, exchange: Exchange, facts: Facts | None, document: Any, subscribers: Subscribers
    ) -> bool:
        """Take out the reports on denied subscribers. False if the whole document is one."""
        af, api = exchange.af, exchange.operation.api
        if not af.denies_ues:
            return True
        question = self._judge.question(af, api.name, facts) if facts else exchange.question
        return (
            await withhold(exchange.incoming.policy, subscribers, api, question, document) is not Left.NOTHING
        )
