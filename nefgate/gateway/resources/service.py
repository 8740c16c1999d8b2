"""What the rest of the gateway asks of the register."""

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from sqlalchemy import ColumnElement, Connection

from nefgate.common.background import Background
from nefgate.common.messages import Reply
from nefgate.common.problems import Problem
from nefgate.gateway.catalogue.model import Api, Catalogue
from nefgate.gateway.catalogue.served import ServedApis
from nefgate.gateway.exchange import Exchange
from nefgate.gateway.identities.service import Identities
from nefgate.gateway.identities.subscribers import Subscribers
from nefgate.gateway.policy_source import PolicySource
from nefgate.gateway.records.audit import AuditLog
from nefgate.gateway.resources import register, updates
from nefgate.gateway.resources.access import Access, Change, not_found
from nefgate.gateway.resources.adoption import Adoption, Unseal
from nefgate.gateway.resources.asking import Asker
from nefgate.gateway.resources.census import Census
from nefgate.gateway.resources.judge import Judge, is_listed
from nefgate.gateway.resources.lists import Lists
from nefgate.gateway.resources.model import Resource, State
from nefgate.gateway.resources.ownership import Ownership
from nefgate.gateway.resources.paths import canonical, key_of, keys_above
from nefgate.gateway.resources.places import Places
from nefgate.gateway.resources.recording import CONFLICTS, Recording
from nefgate.gateway.resources.references import TMGI_APIS
from nefgate.gateway.resources.register import column
from nefgate.gateway.resources.replies import Replies
from nefgate.gateway.resources.settings import ResourceSettings
from nefgate.gateway.resources.upkeep import Upkeep
from nefgate.gateway.service import Service
from nefgate.gateway.state.store import Store, StoreError

log = logging.getLogger(__name__)

TRIM_SECONDS = 60
SEARCH_PAUSE = 60


class Resources(Service):
    def __init__(
        self,
        settings: ResourceSettings,
        *,
        store: Store,
        catalogue: Catalogue,
        served: ServedApis,
        policies: PolicySource,
        identities: Identities,
        asker: Asker,
        judge: Judge,
        unseal: Unseal,
        max_callback_entries: int,
        is_ready: Callable[[], bool],
        audit: AuditLog,
    ) -> None:
        self._store = store
        self._catalogue = catalogue
        self._served = served
        self._policies = policies
        self._asker = asker
        self._max_callback_entries = max_callback_entries
        self._is_ready = is_ready
        self._audit = audit
        self._background = Background()
        self.judge = judge
        self._under_way: dict[str, Resource] = {}
        self._searched: set[tuple[str, str]] = set()
        self._adoption = adoption = Adoption(store, asker, judge, identities, unseal)
        self._access = Access(store, asker, judge, adoption)
        self._ownership = Ownership(store, judge)
        self._recording = Recording(store, asker)
        self._lists = Lists(store, asker, judge, adoption)
        self._replies = Replies(judge, self._access, adoption, self._lists)
        self.upkeep = Upkeep(store, catalogue, asker, adoption)
        self.places = Places(store, self.upkeep, catalogue.apis)
        self._census = Census(
            store, policies, judge, lambda: identities.version, settings.end_frozen_after, self._ended
        )

    async def start(self) -> None:
        for api in self._served:
            CONFLICTS.labels(api)  # an alert sees the first one only if the series was there before
        self._background.every(1, self._keep_up)
        self._background.every(1, self._count_frozen)
        self._background.every(TRIM_SECONDS, partial(self.upkeep.trim, self._max_callback_entries))

    async def stop(self) -> None:
        await self._background.stop()

    def status(self) -> dict[str, Any]:
        return {"frozen": {af: count for af, count in self._census.frozen.items() if count}}

    async def before(self, exchange: Exchange) -> Change:
        """Refuse a request for what is not the caller's, or is frozen, before the backend hears of it."""
        if exchange.operation.creates:
            await self._store.check_writable()  # or the backend would create what nobody owns
        if not exchange.operation.af_param:
            await self._ownership.check(exchange)
        return await self._access.check(exchange)

    def expect_notifications(self, exchange: Exchange, change: Change) -> None:
        """The backend is about to get new callback URLs, and may use them before it answers.

        Until `record`, this worker can judge such notifications. Any other worker makes them wait.
        """
        af, api = exchange.af, exchange.operation.api.name
        self._under_way[change.id] = Resource(change.id, af.id, api, listed=is_listed(af), facts=change.facts)

    def under_way(self, resource_id: str) -> Resource | None:
        return self._under_way.get(resource_id)

    async def record(self, exchange: Exchange, change: Change, reply: Reply | None) -> None:
        """Call it whatever came of the call, with None if there is no reply."""
        version = change.version
        try:
            if change.announced and reply and 200 <= reply.status < 300:
                change.in_doubt = await self._access.is_in_doubt(exchange, change, reply)
                change.version = updates.IN_DOUBT if change.in_doubt else version
            await self._recording.record(exchange, change, reply)
        finally:
            if change.callbacks is not None:
                self._under_way.pop(change.id, None)
        if change.in_doubt and change.resource and not change.resource.pending:
            # Unless another update is under way, the backend can say at once what the resource is.
            await self._check_at(time.time(), change.resource, column.version == version + 1)
        allocates = exchange.method == "POST" and exchange.operation.api.name in TMGI_APIS
        if allocates and reply and 200 <= reply.status < 300:
            await self._ownership.follow_tmgis(exchange, reply)

    async def check_repeat(
        self, exchange: Exchange, change: Change, resource_id: str | None, subscribers: dict[str, str]
    ) -> None:
        """May the AF still read what an earlier, equal request was told? `subscribers` are that one's."""
        policy, api = exchange.incoming.policy, exchange.operation.api.name
        if change.facts:
            change.facts.subscribers |= subscribers
            await self.judge.check(
                policy, exchange.af, api, change.facts, exchange.question, carried_out=True
            )
        if resource_id:
            await self.check_held(exchange, resource_id)

    async def check_held(self, exchange: Exchange, resource_id: str) -> None:
        """For a request that is about a resource which is not on its path."""
        if entry := await self._store.read(lambda db: register.get(db, resource_id)):
            if entry.facts is None or entry.state in (State.ENDING, State.CONTESTED):
                raise not_found()  # it was taken away
            await self.judge.check_resource(exchange.incoming.policy, entry, exchange.question)

    async def cut(self, exchange: Exchange, change: Change, reply: Reply, subscribers: Subscribers) -> None:
        """Take out of a reply what is another AF's, is frozen, or is about a denied subscriber."""
        if reply.document is None or not 200 <= reply.status < 300:
            return
        if exchange.method == "DELETE" or change.in_doubt:
            await self._replies.cut_unless_frozen(exchange, change, reply, subscribers)
        else:
            await self._replies.cut(exchange, change, reply, subscribers)

    async def forget(self, af: str, path: str) -> None:
        """For a backend that knows a resource has ended: it leaves the register at once."""
        if located := self._catalogue.locate(path):
            ended = register.within(af, key_of(located[0], canonical(path)))
            with suppress(StoreError):  # `upkeep` asks the backend later
                await self._store.run(lambda db: register.end(db, ended, column.state != State.ENDING))

    async def consent_revoked(self, af: str, path: str) -> None:
        """For a backend that checks users' consent: the resource's queued reports must not go out."""
        located = self._catalogue.locate(path)
        keys = [key_of(located[0], canonical(path))] if located else []

        def work(db: Connection) -> None:
            for found in register.at(db, keys):
                if found.af == af and (entry := register.get(db, found.id, lock=True)) and entry.facts:
                    entry.facts.consent_revoked = time.time()
                    register.change(db, entry.id, facts=entry.facts)

        await self._store.run(work)

    async def end(self, *conditions: ColumnElement[bool], reason: str) -> int:
        """Durably end the entries that meet the conditions. A worker then deletes them at their backends."""

        def work(after: str, db: Connection) -> tuple[list[Resource], list[Resource]]:
            page = register.page(db, *conditions, after=after)
            return page, [each for each in page if register.begin_ending(db, column.id == each.id)]

        count, after = 0, ""
        while True:
            page, ended = await self._store.run(partial(work, after))
            if not page:
                return count
            for resource in ended:
                self._ended(resource, reason)
            count, after = count + len(ended), page[-1].id

    async def release_af(self, af: str) -> None:
        """End everything that an offboarded AF holds, also what only its backends know of."""
        for api in self._served.values():
            await self.discover(af, api)
        count = await self.end(column.af == af, reason="offboarded")
        await self._store.run(lambda db: register.forget(db, column.af == af, column.state == State.TMGI))
        log.info("ended %d resources of the AF %s", count, af)

    async def discover(self, af: str, api: Api) -> bool:
        """Adopt what the backend lists for this AF. False, with a warning, if it could not be asked."""
        listed = bool((known := self._policies.current.af(af)) and is_listed(known))
        complete = True
        for operation in api.operations:
            ids = [segment for segment in operation.segments if segment[0] == "{"]
            if not (operation.lists and operation.af_param and len(ids) == 1):
                continue
            path = canonical(operation.path({operation.af_param: af}))
            try:
                if isinstance(documents := (await self._asker.read(af, path)).document, list):
                    await self._lists.own(af, listed, operation, path, documents)
            except Problem as problem:
                log.warning("the resources of %s in %s could not be listed: %s", af, api.name, problem.cause)
                complete = False
        return complete

    async def search(self, af: str, api: str, resource_id: str) -> Resource | None:
        """A callback has no entry, as after a crash during its create. Its backend may list the resource."""
        if api in self._served and (af, api) not in self._searched:
            self._searched.add((af, api))
            asyncio.get_running_loop().call_later(SEARCH_PAUSE, self._searched.discard, (af, api))
            await self.discover(af, self._served[api])
        return await self._store.read(lambda db: register.get(db, resource_id))

    async def above(self, resource: Resource) -> list[Resource]:
        """The AF's resources that hold this one. It is allowed only while they are."""
        if not (keys := keys_above(resource.key or "")):
            return []
        entries = await self._store.read(lambda db: register.at(db, keys))
        return [entry for entry in entries if entry.af == resource.af]

    async def read_facts(self, resource: Resource) -> Resource:
        """For an entry of release 0.1. It stays without facts if the backend has nothing to show."""
        if resource.state is State.LIVE and resource.path and self._asker.can_ask("GET", resource.path):
            reply = await self._asker.read(resource.af, resource.path)
            if reply.status == 200:
                return await self._adoption.refresh(resource, await self.upkeep.reading(resource.path, reply))
        return resource

    async def look_soon(self, resource: Resource) -> None:
        """A notification says that the resource has ended, so its backend is asked."""
        if resource.path and not resource.pending:
            await self._check_at(time.time() + 1, resource)

    async def _check_at(self, due: float, resource: Resource, *conditions: ColumnElement[bool]) -> None:
        live = column.state == State.LIVE
        with suppress(StoreError):  # then it is asked at its usual time
            await self._store.run(lambda db: register.change(db, resource.id, live, *conditions, due=due))

    def _ended(self, resource: Resource, reason: str) -> None:
        log.debug("ending the resource %s of %s: %s", resource.id, resource.af, reason)
        self._audit.ending(resource, reason)

    async def _keep_up(self) -> None:
        if self._is_ready():  # the backends start after this service
            await self.upkeep.run()

    async def _count_frozen(self) -> None:
        if self._is_ready():
            await self._census.run()
