"""After a call: what it did to the register. The entry is durable before the AF is answered."""

import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from prometheus_client import Counter
from sqlalchemy import Connection

from nefgate.common.events import Events
from nefgate.common.messages import Reply
from nefgate.common.problems import Problem
from nefgate.gateway.exchange import Exchange
from nefgate.gateway.resources import register, updates
from nefgate.gateway.resources.access import Change
from nefgate.gateway.resources.adoption import next_check
from nefgate.gateway.resources.asking import Asker
from nefgate.gateway.resources.judge import is_listed
from nefgate.gateway.resources.model import IDLE_SECONDS, KEEP_SECONDS, Resource, State
from nefgate.gateway.resources.paths import canonical, key_of, levels
from nefgate.gateway.state.store import Store, StoreError

events = Events(__name__)

CONFLICTS = Counter(
    "nefgate_resource_conflicts_total", "Resource ids that a backend gave to a second AF.", ["api"]
)


class Recording:
    def __init__(self, store: Store, asker: Asker) -> None:
        self._store = store
        self._asker = asker

    async def record(self, exchange: Exchange, change: Change, reply: Reply | None) -> None:
        """`reply` is None, or a 502 or 504, where the call may or may not have taken effect."""
        status = 502 if reply is None else reply.status
        succeeded = 200 <= status < 300
        if change.facts and succeeded:
            change.facts.subscribers = exchange.identifiers | change.facts.subscribers
        if change.resource:
            await self._follow(exchange, change, change.resource, status)
        elif succeeded and (path := self._created_path(exchange, change, status)):
            await self._add(exchange, change, path, reply)
        elif change.callbacks is not None:
            await self._add_callbacks(exchange, change, refused=not succeeded and status not in (502, 504))

    def _created_path(self, exchange: Exchange, change: Change, status: int) -> str | None:
        if exchange.method == "PUT" and change.level:
            return change.level.path
        if not (exchange.operation.creates and (status == 201 or exchange.resource)):
            return None
        path = canonical(exchange.resource or "")
        if path.rpartition("/")[0] == canonical(exchange.backend_path):
            return path
        api = exchange.operation.api.name
        events.warning(
            "the backend of %s created a resource and gave no link or id in its collection: the AF gets no"
            " Location, and the register has no entry",
            api,
        )
        return None

    def _entry(self, exchange: Exchange, change: Change) -> Resource:
        af, api = exchange.af, exchange.operation.api.name
        return Resource(
            change.id, af.id, api, listed=is_listed(af), facts=change.facts, callbacks=change.callbacks or []
        )

    async def _add(self, exchange: Exchange, change: Change, path: str, reply: Reply | None) -> None:
        operation, ticket = exchange.operation, exchange.ticket
        entry = self._entry(exchange, change)
        exchange.incoming.resources = [entry]
        entry.path, entry.key, entry.counted = path, key_of(operation, path), True
        entry.due = next_check(reply.document if reply and reply.document else exchange.document)
        # Without an AF in the path, the id alone says whose resource is meant.
        exclusive = not operation.af_param and not levels(operation, canonical(exchange.backend_path))
        reservation = ticket.reservation if ticket else None
        write = partial(self._write_new, entry, change.document, reservation, exclusive=exclusive)
        try:
            uncontested = await write()
        except StoreError:
            if not exclusive and exchange.method == "POST" and await self._undo(exchange, path):
                raise
            # It is not deleted: its id may be another AF's too, or the backend may give the id again
            # to the AF's retry.
            events.warning(
                "what request %s created has no owner until the store works", exchange.request_id, key=()
            )
            self._store.retries.add("a new resource's owner", write)
            detail = "The gateway cannot reach its state store. The resource may exist: list, then retry."
            raise Problem(503, "STATE_UNAVAILABLE", detail, headers={"retry-after": "2"}) from None
        if ticket:
            ticket.reservation = None
        if not uncontested:
            detail = (
                "The network gave the new resource an id that is in use. Try again, or tell the operator."
            )
            raise Problem(502, "RESOURCE_ID_CONFLICT", detail)

    async def _write_new(
        self, entry: Resource, document: bytes, reservation: str | None, *, exclusive: bool
    ) -> bool:
        """False if another AF holds the same id."""
        if not exclusive:
            new: register.New = (entry, document)
            return await self._store.run_together(self._write_all, (new, reservation), len(document))

        def work(db: Connection) -> bool:
            if reservation:
                register.forget_ids(db, [reservation])
            rivals = []
            for other in register.at(db, [entry.key or ""]):
                if other.state is State.GONE:
                    register.end(db, register.within(other.af, other.key or ""))
                elif other.af != entry.af or other.state is State.CONTESTED:
                    rivals.append(other)
            register.replace(db, entry, document)
            for each in [*rivals, entry] if rivals else ():
                register.change(db, each.id, state=State.CONTESTED)
            return not rivals

        if not (uncontested := await self._store.run(work)):
            CONFLICTS.labels(entry.api).inc()
            events.error(
                "the backend of %s gave %s an id that is another AF's: neither may use it",
                entry.api,
                entry.af,
            )
        return uncontested

    def _write_all(self, db: Connection, creates: list[tuple[register.New, str | None]]) -> list[bool]:
        register.forget_ids(db, [reservation for _, reservation in creates if reservation])
        register.replace_each(db, [new for new, _ in creates])
        return [True] * len(creates)

    async def _undo(self, exchange: Exchange, path: str) -> bool:
        if not self._asker.can_ask("DELETE", path):
            return False
        status = (await self._asker.ask(exchange.af.id, "DELETE", path, exchange)).status
        return status < 300 or status in (404, 410)

    async def _add_callbacks(self, exchange: Exchange, change: Change, *, refused: bool) -> None:
        """The backend has callback URLs, and no resource is known. Its notifications need an entry too."""
        entry = self._entry(exchange, change)
        entry.due = time.time() + (KEEP_SECONDS if refused else IDLE_SECONDS)
        if refused:
            entry.state, entry.facts, entry.callbacks = State.ENDED, None, []
        else:
            exchange.incoming.resources = [entry]
        await self._write("a callback's facts", lambda db: register.add(db, entry, change.document))

    async def _follow(self, exchange: Exchange, change: Change, resource: Resource, status: int) -> None:
        succeeded, method = 200 <= status < 300, exchange.method
        # Where the path names the AF, a resource that was only missing for a moment can be adopted again.
        is_deleted = succeeded or (status in (404, 410) and exchange.operation.af_param)
        if method == "DELETE" and is_deleted:
            everything = register.within(resource.af, resource.key or "")
            await self._write("a deletion", lambda db: register.end(db, everything))
        elif change.facts and succeeded:
            due = next_check(exchange.document)
            conclude = partial(
                updates.conclude,
                resource=resource,
                version=change.version,
                facts=change.facts,
                document=change.document,
                due=min(due, resource.due or due),
            )
            await self._write("an update", conclude)
        elif change.facts and change.announced and status not in (502, 504):
            await self._write(
                "a refused update", partial(updates.withdraw, resource=resource, facts=change.facts)
            )
        elif succeeded and resource.state is State.GONE:
            with suppress(StoreError):  # the next request tries again
                await self._store.run(partial(register.mark_back, resource=resource))
        # To an update, 404 may mean that the UE in the body is unknown.
        elif status in (404, 410) and method in ("GET", "DELETE") and resource.state is State.LIVE:
            with suppress(StoreError):  # `upkeep` asks the backend again
                await self._store.run(partial(register.mark_gone, resource=resource))

    async def _write(self, what: str, work: Callable[[Connection], object]) -> None:
        """The backend has acted, so the AF must hear of it even if the store fails."""
        try:
            await self._store.run(work)
        except StoreError:
            self._store.retries.add(what, partial(self._store.run, work))
