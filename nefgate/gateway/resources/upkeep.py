"""Keeping the register and the backends in step: deleting what was ended, and forgetting what is gone."""

import asyncio
import logging
import time
from collections.abc import Collection
from functools import partial

from prometheus_client import Counter
from sqlalchemy import ColumnElement, Connection, select

from nefgate.common.events import Events
from nefgate.common.messages import Reply
from nefgate.common.problems import Problem
from nefgate.gateway.catalogue.model import Catalogue
from nefgate.gateway.resources import register
from nefgate.gateway.resources.adoption import Adoption, Reading, next_check
from nefgate.gateway.resources.asking import Asker
from nefgate.gateway.resources.holders import Holders
from nefgate.gateway.resources.model import CHECK_SECONDS, Resource, State
from nefgate.gateway.resources.paths import levels
from nefgate.gateway.resources.register import column
from nefgate.gateway.state.store import Store

log = logging.getLogger(__name__)
events = Events(__name__)

AT_ONCE = 16
"""Calls to backends in one turn."""
CLAIM_SECONDS = 30
"""How long other workers leave an entry alone that one has picked."""
RETRY_SECONDS = 60
MAX_BACKOFF_SECONDS = 300
QUICK_CHECK_SECONDS = 2
FORGOTTEN_AT_ONCE = 900
TRIMMED_AT_ONCE = 20_000
"""For each pass over the entries without a resource, which have an index of their own."""

ENDINGS = Counter(
    "nefgate_resource_endings_total",
    "Attempts to delete an ended resource at its backend: deleted, retried, or impossible in its API.",
    ["outcome"],
)

# These are forgotten when their time is up. The others need a call to their backend.
_ONLY_WAITING = column.state.in_((State.GONE, State.ENDED, State.RESERVED)) | (
    (column.state == State.LIVE) & column.path.is_(None)
)


class Upkeep:
    def __init__(self, store: Store, catalogue: Catalogue, asker: Asker, adoption: Adoption) -> None:
        self._store = store
        self._catalogue = catalogue
        self._asker = asker
        self._adoption = adoption

    async def run(self) -> None:
        """Every worker calls this each second."""
        any_due = select(column.id).where(column.due <= time.time()).limit(1)
        if not await self._store.read(lambda db: db.scalar(any_due)):
            return
        while ending := await self._pick(column.state == State.ENDING, column.due <= time.time()):
            await asyncio.gather(*map(self._delete, ending))
        expired = select(column.id).where(column.due <= time.time(), _ONLY_WAITING).limit(FORGOTTEN_AT_ONCE)
        await self._store.run(lambda db: register.forget(db, column.id.in_(expired)))
        due = await self._pick(column.due <= time.time(), ~_ONLY_WAITING, column.state != State.ENDING)
        await asyncio.gather(*map(self.check, due))

    async def trim(self, limit: int) -> None:
        """Bound the entries that only stand for callbacks. Ended ones go first, then the longest idle."""

        def surplus(db: Connection) -> list[str]:
            without_resource = column.key.is_(None) & column.state.in_((State.LIVE, State.ENDED))
            last_to_go = (
                select(column.id).where(without_resource).order_by(column.state.desc(), column.due.desc())
            )
            return list(db.scalars(last_to_go.offset(limit).limit(TRIMMED_AT_ONCE)))

        while ids := await self._store.read(surplus):
            for start in range(0, len(ids), FORGOTTEN_AT_ONCE):
                await self._store.run(
                    partial(register.forget_ids, ids=ids[start : start + FORGOTTEN_AT_ONCE])
                )

    async def look_for_ended(self, af: str, apis: Collection[str]) -> bool:
        """An AF is at its limit. Ask about those of its resources that were checked longest ago."""
        mine = (column.af == af, column.api.in_(apis), column.state == State.LIVE, column.counted)
        read = partial(register.where, order=column.due, limit=50 * AT_ONCE)
        oldest = await self._store.read(lambda db: read(db, *mine))
        askable = [each for each in oldest if each.path and self._asker.can_ask("GET", each.path)]
        checks = [asyncio.create_task(self.check(each)) for each in askable[:AT_ONCE]]
        if not checks:
            return False
        done, late = await asyncio.wait(checks, timeout=QUICK_CHECK_SECONDS)
        for task in late:
            task.cancel()
        return any([task.result() is None for task in done])  # noqa: C419 - every task's error must be read

    async def check(self, resource: Resource) -> Resource | None:
        """Ask the backend about it, and bring its entry up to date. None if the backend has lost it."""
        path = resource.path or ""
        if not self._asker.can_ask("GET", path):
            # Nobody can tell when it ends, so after a day it stops taking a place.
            if (resource.due or 0) <= time.time():
                counted = time.time() < resource.created + CHECK_SECONDS
                await self._change(resource, counted=resource.counted and counted, due=next_check(None))
            return resource
        try:
            reply = await self._asker.read(resource.af, path)
            if reply.status == 200 and (resource.facts is None or self._has_settled(resource)):
                return await self._adoption.refresh(resource, await self.reading(path, reply))
        except Problem as problem:
            events.warning("a resource of %s could not be checked: %s", resource.af, problem.cause)
            await self._change(resource, due=time.time() + RETRY_SECONDS)
            return resource
        if reply.status not in (404, 410):
            if not resource.pending:
                await self._change(resource, due=next_check(reply.document))
            return resource
        if resource.state is State.CONTESTED or resource.key is None:
            await self._store.run(lambda db: register.end(db, column.id == resource.id))
        else:
            await self._store.run(partial(register.mark_gone, resource=resource))
        return None

    async def reading(self, path: str, reply: Reply) -> Reading:
        operation, _ = self._catalogue.resolve("GET", path)
        creator = next((level.creator for level in levels(operation, path) if level.path == path), None)
        return await self._adoption.read(creator or operation, reply.document)

    def _has_settled(self, resource: Resource) -> bool:
        return bool(resource.pending) and (resource.due or 0) <= time.time()

    async def _pick(self, *conditions: ColumnElement[bool]) -> list[Resource]:
        def work(db: Connection) -> list[Resource]:
            later = time.time() + CLAIM_SECONDS
            found = register.where(db, *conditions, order=column.due, limit=AT_ONCE)
            return [each for each in found if register.change(db, each.id, column.due == each.due, due=later)]

        return await self._store.run(work)

    async def _delete(self, resource: Resource) -> None:
        outcome = "deleted"
        if resource.path and self._asker.can_ask("DELETE", resource.path):
            status = await self._delete_at_backend(resource, resource.path)
            if not (200 <= status < 300 or status in (404, 410)):
                await self._try_later(resource, status)
                return
        elif resource.path:
            outcome = "impossible"
            log.warning(
                "a resource of %s stays at the backend: %s cannot delete it", resource.af, resource.api
            )
        ENDINGS.labels(outcome).inc()

        def work(db: Connection) -> None:
            stored = register.get(db, resource.id)
            ended = (
                register.within(stored.af, stored.key) if stored and stored.key else column.id == resource.id
            )
            # Without facts, what is still queued for it, or for a resource beneath it, is withheld.
            for each in db.scalars(select(column.id).where(ended)).all():
                register.change(db, each, facts=None, callbacks=[])
            register.end(db, ended)

        await self._store.run(work)

    async def _delete_at_backend(self, resource: Resource, path: str) -> int:
        """Returns the status. It is 404 if the backend has since given the id to another AF."""
        same_id = await self._store.read(lambda db: register.at(db, [resource.key or ""]))
        holders = Holders(resource, Holders.among(same_id, resource.af).others)
        if holders.rivals and self._asker.can_ask("GET", path):
            try:
                if (reply := await self._asker.read(resource.af, path)).status == 200:
                    reading = await self.reading(path, reply)
                    if not await self._adoption.belongs_to(resource.af, reading, holders, outermost=True):
                        return 404
            except Problem as problem:
                return problem.status
        return (await self._asker.ask(resource.af, "DELETE", path)).status

    async def _try_later(self, resource: Resource, status: int) -> None:
        ENDINGS.labels("retried").inc()
        if resource.attempts == 0:
            message = (
                "the backend of %s answered %d to the deletion of a resource of %s; it will be asked again"
            )
            log.warning(message, resource.api, status, resource.af)
        pause = min(2 ** min(resource.attempts, 10), MAX_BACKOFF_SECONDS)
        await self._change(resource, attempts=resource.attempts + 1, due=time.time() + pause)

    async def _change(self, resource: Resource, **values: object) -> None:
        """Unless a request has changed it meanwhile."""
        same = (column.state == resource.state, column.version == resource.version)
        await self._store.run(lambda db: register.change(db, resource.id, *same, **values))
