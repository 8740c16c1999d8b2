"""Keeping AFs apart where the path has no afId, and counting what they create where it has."""

import asyncio
import logging
import time
from contextlib import suppress
from functools import partial
from typing import Any

from prometheus_client import Counter

from nefgate.common.background import Background
from nefgate.common.messages import Reply
from nefgate.common.problems import Problem
from nefgate.gateway.catalogue.served import ServedApis
from nefgate.gateway.exchange import Exchange
from nefgate.gateway.outbound import invalid_reply
from nefgate.gateway.resources.asking import Asker
from nefgate.gateway.resources.ledger import Ledger
from nefgate.gateway.resources.lists import own_items
from nefgate.gateway.resources.paths import canonical, top_resource
from nefgate.gateway.resources.places import SWEEP_SECONDS, Places
from nefgate.gateway.resources.references import MAX_TMGIS, TMGI_APIS, referenced, tmgis
from nefgate.gateway.service import Service
from nefgate.gateway.state.store import Store, StoreError

log = logging.getLogger(__name__)

CONFLICTS = Counter(
    "nefgate_resource_conflicts_total", "Resource ids that a backend gave to a second AF.", ["api"]
)


class Resources(Service):
    def __init__(self, store: Store, served: ServedApis, asker: Asker) -> None:
        self._store = store
        self._served = served
        self._asker = asker
        self._ledger = Ledger(store)
        self._background = Background()
        self.places = Places(store, self._ledger, asker)

    async def start(self) -> None:
        for api in self._served:
            CONFLICTS.labels(api)  # an alert sees the first one only if the series was there before
        self._background.every(SWEEP_SECONDS, self.places.sweep)

    async def stop(self) -> None:
        await self._background.stop()

    async def before(self, exchange: Exchange) -> None:
        """Refuse a request for what is not the caller's, before the backend hears of it."""
        operation, af = exchange.operation, exchange.af.id
        if operation.af_param:
            return  # policy has checked the afId, and the backend keeps each afId's resources apart
        if operation.creates and top_resource(operation.template, exchange.backend_path) is None:
            await self._store.check_writable()  # or the backend would create what nobody owns
        paths = referenced(operation, exchange.document)
        if addressed := top_resource(operation.template, exchange.backend_path):
            paths.add(addressed)
        # The operator may assign TMGIs too, so an unknown one passes.
        named = set()
        if operation.api.name in TMGI_APIS:
            named = await asyncio.to_thread(tmgis, exchange.document, strict=True)
        if len(named) > MAX_TMGIS:
            raise Problem(
                413, "TOO_MANY_IDENTIFIERS", f"One request may name at most {MAX_TMGIS} TMGIs. Split it."
            )
        if not paths and not named:
            return
        entries = await self._ledger.find([*paths, *named])
        if paths - {e.path for e in entries} or any(e.af != af or e.contested for e in entries):
            raise Problem(404, "RESOURCE_NOT_FOUND", "This AF has no such resource.")

    async def after(self, exchange: Exchange, reply: Reply | None) -> None:
        """Record what the call changed, and cut a list down, before the AF is answered."""
        owned = not exchange.operation.af_param
        counted = exchange.ticket is not None and exchange.ticket.plan.subscriptions
        if reply is None or not (owned or counted):
            return
        if 200 <= reply.status < 300:
            if exchange.operation.creates and reply.status == 201:
                await self._record(exchange, owned, bool(counted))
            if owned and exchange.operation.lists:
                await self._cut_list(exchange, reply)
            if exchange.operation.api.name in TMGI_APIS:
                await self._follow_tmgis(exchange, reply)
        if exchange.operation.template.endswith("}"):
            # The backend has acted, so the AF must hear of it. A later check mends the record.
            with suppress(StoreError):
                await self._follow(exchange, reply)

    async def forget(self, af: str, path: str) -> None:
        """For a backend that knows a resource has ended: its place is free at once."""
        path = canonical(path)
        with suppress(StoreError):  # a later check mends the record
            if await self._ledger.find([path]):
                await self._ledger.remove(af, [path])

    async def release_af(self, af: str) -> None:
        """Delete what is recorded for an offboarded AF: without the record, nobody could."""
        for entry in await self._ledger.of(af):
            if entry.expires is None:
                await self._delete(af, entry.path)
        await self._ledger.remove_af(af)

    async def _record(self, exchange: Exchange, owned: bool, counted: bool) -> None:
        operation, af, ticket = exchange.operation, exchange.af.id, exchange.ticket
        api = operation.api.name
        path, target = canonical(exchange.resource or ""), canonical(exchange.backend_path)
        top = owned and top_resource(operation.template, target) is None
        if not (top or counted):
            return
        if target not in (path.rpartition("/")[0], path if exchange.method == "PUT" else None):
            log.warning("the backend of %s named no Location in the collection, so nothing is recorded", api)
            return
        add = partial(self._add, path, af, api, top, ticket.reservation if ticket else None)
        try:
            added = await add()
        except StoreError:
            if top or exchange.method != "POST":
                # It is not deleted: its id may be another AF's too, or a backend may give the id
                # again to the AF's retry.
                log.warning("what request %s created has no owner until the store works", exchange.request_id)
                self._store.retries.add("a new resource's owner", add)
                detail = (
                    "The gateway cannot reach its state store. "
                    "The resource may have been created: list, then retry."
                )
                raise Problem(503, "STATE_UNAVAILABLE", detail, headers={"retry-after": "2"}) from None
            await self._delete(af, path)  # it is known to be new, and this AF's alone
            raise
        if ticket:
            ticket.reservation = None
        if not added:
            detail = (
                "The network gave the new resource an id that is in use. Try again, or tell the operator."
            )
            raise Problem(502, "RESOURCE_ID_CONFLICT", detail)

    async def _add(self, path: str, af: str, api: str, exclusive: bool, reservation: str | None) -> bool:
        added = await self._ledger.add(path, af, api, exclusive=exclusive, reservation=reservation)
        if not added:
            CONFLICTS.labels(api).inc()
            log.error("the backend of %s gave %s an id that is another AF's: neither may use it", api, af)
        return added

    async def _follow(self, exchange: Exchange, reply: Reply) -> None:
        af, path = exchange.af.id, canonical(exchange.backend_path)
        succeeded = 200 <= reply.status < 300
        if succeeded and exchange.method == "DELETE":
            await self._ledger.remove(af, [path])
        elif succeeded:
            if any(entry.expires for entry in await self._ledger.find([path])):
                await self._ledger.mark_back(af, path)
        # To an update, 404 may mean that the UE in the body is unknown.
        elif reply.status in (404, 410) and exchange.method in ("GET", "DELETE"):
            began = time.time() - (time.perf_counter() - exchange.incoming.started)
            if any(entry.expires is None for entry in await self._ledger.find([path])):
                await self._ledger.mark_gone(af, path, began)

    async def _follow_tmgis(self, exchange: Exchange, reply: Reply) -> None:
        if exchange.method != "POST":
            return
        af, api = exchange.af.id, exchange.operation.api.name
        named, answered = [
            await asyncio.to_thread(tmgis, each) for each in (exchange.document, reply.document)
        ]
        if exchange.operation.template.endswith("/deallocate"):
            await self._ledger.remove(af, list(named))
        elif (new := answered - named) and await self._ledger.assign(list(new), af, api):
            # TMGIs expire and come from a small pool, so here reuse is in order.
            log.warning("the backend of %s allocated to %s a TMGI that another AF had before", api, af)

    async def _cut_list(self, exchange: Exchange, reply: Reply) -> None:
        operation, af = exchange.operation, exchange.af.id
        collection = canonical(exchange.backend_path)
        if top_resource(operation.template, collection) or reply.document is None:
            return  # beneath the caller's own resource, or empty
        if not isinstance(reply.document, list):
            raise invalid_reply()

        async def read(path: str) -> Any:
            answer = await self._asker.ask(af, "GET", path, exchange)
            if answer.status not in (200, 404, 410):
                raise invalid_reply()
            return answer.document if answer.status == 200 else None

        entries = await self._ledger.of(af, operation.api.name)
        owned = [entry.path for entry in entries if entry.path.rpartition("/")[0] == collection]
        # 3GPP names an item's id member after the path parameter.
        members = (o.template.rpartition("/") for o in operation.api.operations if o.template.endswith("}"))
        member = next((name[1:-1] for parent, _, name in members if parent == operation.template), None)
        reply.document = await own_items(reply.document, af, collection, member, owned, read)
        reply.headers.pop("etag", None)

    async def _delete(self, af: str, path: str) -> None:
        if self._asker.can_ask("DELETE", path):
            status = (await self._asker.ask(af, "DELETE", path)).status
            if status >= 300 and status not in (404, 410):
                log.warning(
                    "a resource of %s stays at the backend, which answered %d to its deletion", af, status
                )
