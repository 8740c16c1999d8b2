"""What a body names of other resources and of TMGIs, in the APIs whose paths name no AF."""

import asyncio
import logging

from sqlalchemy import Connection

from nefgate.common.messages import Reply
from nefgate.common.problems import Problem
from nefgate.gateway.exchange import Exchange
from nefgate.gateway.resources import register
from nefgate.gateway.resources.access import not_found
from nefgate.gateway.resources.judge import Judge
from nefgate.gateway.resources.model import ACTIVE, Resource, State, new_id
from nefgate.gateway.resources.references import MAX_TMGIS, TMGI_APIS, referenced, tmgis
from nefgate.gateway.resources.register import column
from nefgate.gateway.state.store import Store

log = logging.getLogger(__name__)


class Ownership:
    def __init__(self, store: Store, judge: Judge) -> None:
        self._store = store
        self._judge = judge

    async def check(self, exchange: Exchange) -> None:
        paths, named = referenced(exchange.operation, exchange.document), set()
        if exchange.operation.api.name in TMGI_APIS:
            named = await asyncio.to_thread(tmgis, exchange.document, strict=True)
        if len(named) > MAX_TMGIS:
            detail = f"One request may name at most {MAX_TMGIS} TMGIs. Split it."
            raise Problem(413, "TOO_MANY_IDENTIFIERS", detail)
        if not paths and not named:
            return
        entries = await self._store.read_together(register.at_each, [*paths, *named])
        # The operator may assign TMGIs too, so an unknown one passes. An unknown resource does not.
        if paths - {entry.key for entry in entries}:
            raise not_found()
        if any(entry.af != exchange.af.id or entry.state not in (*ACTIVE, State.TMGI) for entry in entries):
            raise not_found()
        for entry in entries:
            if entry.facts:
                await self._judge.check_resource(exchange.incoming.policy, entry)

    async def follow_tmgis(self, exchange: Exchange, reply: Reply) -> None:
        """After a POST that succeeded."""
        af, api = exchange.af.id, exchange.operation.api.name
        named, answered = [
            await asyncio.to_thread(tmgis, each) for each in (exchange.document, reply.document)
        ]

        def give_back(db: Connection) -> None:
            for key in sorted(named):
                register.forget(db, column.key == key, column.af == af)

        def allocate(db: Connection) -> bool:
            new = sorted(answered - named)
            were_anothers = any(entry.af != af for entry in register.at(db, new))
            for key in new:
                register.forget(db, column.key == key)
                register.add(db, Resource(new_id(), af, api, State.TMGI, key=key))
            return were_anothers

        if exchange.operation.template.endswith("/deallocate"):
            await self._store.run(give_back)
            return
        if not answered - named:
            return
        if await self._store.run(allocate):
            # TMGIs expire and come from a small pool, so here reuse is in order.
            log.warning("the backend of %s allocated to %s a TMGI that another AF had before", api, af)
