"""The CAPIF state that all workers and nodes share, mirrored in memory so that requests never wait for it."""

import asyncio
import time
from collections.abc import Mapping
from typing import Any, NamedTuple

from sqlalchemy import Connection, delete, select

from nefgate.capif.provider.registration import Registration
from nefgate.capif.provider.standing import Standing
from nefgate.gateway.aef.link import Link
from nefgate.gateway.aef.tables import invokers, provider
from nefgate.gateway.state.store import Store, StoreError

# An offboarded invoker's row stays long enough for every worker to have read it.
_KEEP_OFFBOARDED = 86400
_STATE = (provider.c.revision, provider.c.registration_revision)
_HEALTH = (provider.c.confirmed, provider.c.next_poll, provider.c.error)


class Mark(NamedTuple):
    """Taken before asking the core, so that a slow answer cannot overwrite a later one."""

    revision: int
    changes: int


class Ledger:
    def __init__(self, store: Store, link: Link) -> None:
        self.standings: dict[str, Standing] = {}
        self.unsaved: set[str] = set()
        """Invokers to ask about again, because the store lacks what this worker last heard."""
        self.confirmed = 0.0
        """When a poll of the core last succeeded."""
        self.next_poll = 0.0
        self.error: str | None = None
        """Why the latest poll failed."""
        self.store = store
        self._link = link
        self._revision = 0
        self._registration_revision = 0
        self._alone_until = 0.0
        self._changes = 0
        self._changed_at: dict[str, int] = {}
        self._syncing = asyncio.Lock()

    def mark(self) -> Mark:
        return Mark(self._revision, self._changes)

    async def sync(self) -> None:
        """Take in what others have written."""
        async with self._syncing:
            state, saved, rows = await self.store.read(self._read)
            if state is None:
                return
            if state.registration_revision != self._registration_revision:
                registration = Registration.model_validate(saved) if saved else None
                if (registration and registration.id_of("AEF")) != self._link.aef_id:
                    self.standings.clear()
                    self.confirmed = 0.0
                await self._link.adopt(registration)
                self._registration_revision = state.registration_revision
            for invoker, standing in rows:
                self._set(invoker, standing)
            self._revision, self.next_poll = state.revision, state.next_poll
            if state.confirmed >= self.confirmed:
                self.confirmed, self.error = state.confirmed, state.error

    def _read(self, db: Connection) -> tuple[Any, Any, list[tuple[str, Standing]]]:
        state = db.execute(select(*_STATE, *_HEALTH)).first()
        if state is None or state.revision == self._revision:
            return state, None, []
        registered = state.registration_revision != self._registration_revision
        saved = db.scalar(select(provider.c.registration)) if registered else None
        newer = select(invokers.c.invoker, invokers.c.standing).where(invokers.c.revision > self._revision)
        return state, saved, [(invoker, Standing.load(standing)) for invoker, standing in db.execute(newer)]

    def _set(self, invoker: str, standing: Standing) -> None:
        if standing.released:
            self.standings.pop(invoker, None)
            self._changed_at.pop(invoker, None)
        elif standing != self.standings.get(invoker):
            self._changes += 1
            self._changed_at[invoker] = self._changes
            self.standings[invoker] = standing

    async def record(self, news: Mapping[str, Standing], mark: Mark) -> None:
        """Apply what the core said: here at once, even if the store fails, and then for everyone."""
        outrun = {invoker for invoker in news if self._changed_at.get(invoker, 0) > mark.changes}
        self.unsaved |= {invoker for invoker in outrun if news[invoker] != self.standings.get(invoker)}
        fresh = {
            invoker: standing
            for invoker, standing in news.items()
            if invoker not in outrun and (invoker in self.unsaved or standing != self.standings.get(invoker))
        }
        if not fresh:
            return
        for invoker, standing in fresh.items():
            self._set(invoker, standing)
        self.unsaved -= fresh.keys()
        refused = set(fresh)
        try:
            refused = await self.store.run(lambda db: self._write(db, fresh, mark.revision))
            await self.sync()
        except StoreError:
            pass  # the store has logged it, and `unsaved` brings a retry
        finally:
            self.unsaved |= refused

    def _write(self, db: Connection, fresh: Mapping[str, Standing], since: int) -> set[str]:
        revision = self._advance(db)
        outrun = set(db.scalars(select(invokers.c.invoker).where(invokers.c.revision > since))) & fresh.keys()
        now = time.time()
        for invoker in fresh.keys() - outrun:
            standing = fresh[invoker]
            forget_at = now + _KEEP_OFFBOARDED if standing.released else None
            row = {"revision": revision, "standing": standing.dump(), "forget_at": forget_at}
            statement = self.store.insert(invokers).values(invoker=invoker, **row)
            db.execute(statement.on_conflict_do_update(index_elements=["invoker"], set_=row))
        if any(standing.released for standing in fresh.values()):
            db.execute(delete(invokers).where(invokers.c.forget_at < now))
        return outrun

    def _advance(self, db: Connection) -> int:
        first = {"id": 1, "registration_revision": 0, "revision": 0, "confirmed": 0, "next_poll": 0}
        db.execute(self.store.insert(provider).values(first).on_conflict_do_nothing())
        advance = provider.update().values(revision=provider.c.revision + 1).returning(provider.c.revision)
        return int(db.execute(advance).scalar_one())

    async def register(self, registration: Registration | None, *, anew: bool = False) -> None:
        """Replace the registration. With `anew`, what was known under the previous one goes."""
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
        # A turn far ahead was set under another configuration, or by a clock that was wrong.
        if now < self.next_poll <= now + period or time.monotonic() < self._alone_until:
            return False
        self.next_poll = now + period
        due = (provider.c.next_poll <= now) | (provider.c.next_poll > now + 2 * period)
        take = provider.update().where(due).values(next_poll=now + period)
        try:
            return await self.store.run(lambda db: db.execute(take).rowcount == 1)
        except StoreError:
            self._alone_until = time.monotonic() + period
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
