"""The CAPIF state that all workers and nodes share, mirrored in memory so that requests never wait for it."""

import asyncio
import time
from collections.abc import Mapping
from typing import Any, NamedTuple

from sqlalchemy import Connection, delete, select

from nefgate.capif.provider.access import InvokerAccess
from nefgate.capif.provider.registration import Registration
from nefgate.gateway.aef.link import CcfLink
from nefgate.gateway.aef.tables import invokers, provider
from nefgate.gateway.state.store import Store, StoreError

# An offboarded invoker's row stays long enough for every worker to have read it.
_KEEP_OFFBOARDED = 86400
_STATE = (provider.c.revision, provider.c.registration_revision)
_HEALTH = (provider.c.confirmed, provider.c.next_poll, provider.c.error)


class Mark(NamedTuple):
    """The state's version before we ask the CAPIF core, so that a slow answer cannot overwrite a newer."""

    revision: int
    changes: int


class SharedState:
    def __init__(self, store: Store, link: CcfLink) -> None:
        self.invokers: dict[str, InvokerAccess] = {}
        """What each known invoker may call, by invoker id."""
        self.unsaved: set[str] = set()
        """Invokers to ask about again, because the store lacks the CAPIF core's latest answer."""
        self.confirmed = 0.0
        """When a poll of the CAPIF core last succeeded."""
        self.next_poll = 0.0
        self.error: str | None = None
        """Why the latest poll failed."""
        self.store = store
        self._link = link
        self._revision = 0
        self._registration_revision = 0
        self._poll_alone_until = 0.0
        self._changes = 0
        self._changed_at: dict[str, int] = {}
        self._syncing = asyncio.Lock()

    def mark(self) -> Mark:
        return Mark(self._revision, self._changes)

    async def sync(self) -> None:
        """Read what other workers and nodes have written to the store."""
        async with self._syncing:
            state, saved, rows = await self.store.read(self._read)
            if state is None:
                return
            if state.registration_revision != self._registration_revision:
                registration = Registration.model_validate(saved) if saved else None
                if (registration and registration.id_of("AEF")) != self._link.aef_id:
                    self.invokers.clear()
                    self.confirmed = 0.0
                await self._link.adopt(registration)
                self._registration_revision = state.registration_revision
            for invoker, access in rows:
                self._set(invoker, access)
            self._revision, self.next_poll = state.revision, state.next_poll
            if state.confirmed >= self.confirmed:
                self.confirmed, self.error = state.confirmed, state.error

    def _read(self, db: Connection) -> tuple[Any, Any, list[tuple[str, InvokerAccess]]]:
        state = db.execute(select(*_STATE, *_HEALTH)).first()
        if state is None or state.revision == self._revision:
            return state, None, []
        registered = state.registration_revision != self._registration_revision
        saved = db.scalar(select(provider.c.registration)) if registered else None
        newer = select(invokers.c.invoker, invokers.c.standing).where(invokers.c.revision > self._revision)
        return state, saved, [(invoker, InvokerAccess.load(access)) for invoker, access in db.execute(newer)]

    def _set(self, invoker: str, access: InvokerAccess) -> None:
        if access.released:
            self.invokers.pop(invoker, None)
            self._changed_at.pop(invoker, None)
        elif access != self.invokers.get(invoker):
            self._changes += 1
            self._changed_at[invoker] = self._changes
            self.invokers[invoker] = access

    async def record(self, updates: Mapping[str, InvokerAccess], mark: Mark) -> None:
        """Apply the CAPIF core's answers in this worker, even if the store fails, and then store them."""
        superseded = {invoker for invoker in updates if self._changed_at.get(invoker, 0) > mark.changes}
        self.unsaved |= {invoker for invoker in superseded if updates[invoker] != self.invokers.get(invoker)}
        changed = {
            invoker: access
            for invoker, access in updates.items()
            if invoker not in superseded and (invoker in self.unsaved or access != self.invokers.get(invoker))
        }
        if not changed:
            return
        for invoker, access in changed.items():
            self._set(invoker, access)
        self.unsaved -= changed.keys()
        not_written = set(changed)
        try:
            not_written = await self.store.run(lambda db: self._write(db, changed, mark.revision))
            await self.sync()
        except StoreError:
            pass  # the store has logged it, and `unsaved` brings a retry
        finally:
            self.unsaved |= not_written

    def _write(self, db: Connection, changed: Mapping[str, InvokerAccess], since: int) -> set[str]:
        revision = self._advance(db)
        superseded = (
            set(db.scalars(select(invokers.c.invoker).where(invokers.c.revision > since))) & changed.keys()
        )
        now = time.time()
        for invoker in changed.keys() - superseded:
            access = changed[invoker]
            forget_at = now + _KEEP_OFFBOARDED if access.released else None
            row = {"revision": revision, "standing": access.dump(), "forget_at": forget_at}
            statement = self.store.insert(invokers).values(invoker=invoker, **row)
            db.execute(statement.on_conflict_do_update(index_elements=["invoker"], set_=row))
        if any(access.released for access in changed.values()):
            db.execute(delete(invokers).where(invokers.c.forget_at < now))
        return superseded

    def _advance(self, db: Connection) -> int:
        first = {"id": 1, "registration_revision": 0, "revision": 0, "confirmed": 0, "next_poll": 0}
        db.execute(self.store.insert(provider).values(first).on_conflict_do_nothing())
        db.execute(provider.update().values(revision=provider.c.revision + 1))
        return int(db.execute(select(provider.c.revision)).scalar_one())

    async def register(self, registration: Registration | None, *, anew: bool = False) -> None:
        """Replace the registration. With `anew`, the invokers of the previous one are forgotten."""
        saved = registration.model_dump(mode="json") if registration else None

        def write(db: Connection) -> None:
            db.execute(provider.update().values(registration_revision=self._advance(db), registration=saved))
            if anew:
                db.execute(delete(invokers))
                db.execute(provider.update().values(confirmed=time.time() if saved else 0, error=None))

        await self.store.run(write)
        await self.sync()

    async def reconnect(self) -> None:
        """Open new connections, after a change to the link's endpoint."""
        async with self._syncing:
            await self._link.adopt(self._link.registration, reconnect=True)

    async def take_poll(self, period: float) -> bool:
        """Whether this worker makes the poll that is due. Without the store, each makes its own."""
        now = time.time()
        # Ignore a `next_poll` more than a period ahead: another configuration or a wrong clock set it.
        if now < self.next_poll <= now + period or time.monotonic() < self._poll_alone_until:
            return False
        self.next_poll = now + period
        due = (provider.c.next_poll <= now) | (provider.c.next_poll > now + 2 * period)
        take = provider.update().where(due).values(next_poll=now + period)
        try:
            return await self.store.run(lambda db: db.execute(take).rowcount == 1)
        except StoreError:
            self._poll_alone_until = time.monotonic() + period
            return True

    async def polled(self, started: float, error: str | None, retry_in: float) -> None:
        self.error = error
        if error is None:
            self.confirmed = max(self.confirmed, started)
            outcome = provider.update().where(provider.c.confirmed <= started).values(confirmed=started)
        else:
            self.next_poll = time.time() + retry_in
            outcome = provider.update().values(next_poll=self.next_poll)
        await self.store.run(lambda db: db.execute(outcome.values(error=error)))
