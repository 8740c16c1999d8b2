"""Claiming keys and closing claims, in the store that all workers and nodes share."""

import math
import time
from collections.abc import Callable
from functools import partial
from hashlib import sha256
from typing import Any

import orjson
from sqlalchemy import ColumnElement, Connection, Row, and_, delete, func, select, tuple_

from nefgate.common.background import Background
from nefgate.common.problems import Problem
from nefgate.gateway.exchange import Exchange
from nefgate.gateway.idempotency.claim import Claim, FirstReply
from nefgate.gateway.idempotency.header import hashed_key
from nefgate.gateway.idempotency.settings import IdempotencySettings
from nefgate.gateway.idempotency.tables import State, keys
from nefgate.gateway.service import Service
from nefgate.gateway.state.store import Store, StoreError

LEASE_SECONDS = 15
"""How long a key counts as running after its worker died."""
SWEEP_SECONDS = 60
SWEEP_ROWS = 1000


class IdempotencyKeys(Service):
    def __init__(self, settings: IdempotencySettings, store: Store) -> None:
        self._settings = settings
        self._store = store
        self._running: set[Claim] = set()
        self._background = Background()

    async def start(self) -> None:
        self._background.every(LEASE_SECONDS / 3, self._renew)
        self._background.every(min(SWEEP_SECONDS, self._settings.keep), self._sweep)

    async def stop(self) -> None:
        await self._background.stop()

    async def claim(self, exchange: Exchange) -> Claim | None:
        """None for a request without a key. A claim must be closed, whatever comes of the request."""
        if exchange.method != "POST" or (key := hashed_key(exchange.incoming.headers)) is None:
            return None
        claim, fingerprint = Claim(exchange.af.id, key, exchange.request_id), _fingerprint(exchange)
        try:
            earlier = await self._store.run(partial(self._insert, claim, fingerprint))
        except StoreError:
            self._write_later(partial(_give_back, claim))  # it may have been committed all the same
            raise
        if earlier is None:
            self._running.add(claim)
        else:
            claim.is_repeat, claim.first = True, _first_reply(earlier, fingerprint)
        return claim

    async def close(self, claim: Claim) -> None:
        """It never changes the answer. Until the write is made, a repeat gets a 409."""
        if claim.is_repeat:
            return
        self._running.discard(claim)
        work = partial(self._conclude if claim.outcome else _give_back, claim)
        try:
            await self._store.run(work)
        except StoreError:
            self._write_later(work)

    async def release_af(self, af: str) -> None:
        await self._store.run(lambda db: db.execute(delete(keys).where(keys.c.af == af)))

    def _write_later(self, work: Callable[[Connection], None]) -> None:
        self._store.retries.add("the outcome of an Idempotency-Key", partial(self._store.run, work))

    def _insert(self, claim: Claim, fingerprint: str, db: Connection) -> Row[Any] | None:
        """Returns the earlier request's row, if there is one."""
        if self._store.postgresql:  # SQLite has one writer at a time anyway
            db.execute(select(func.pg_advisory_xact_lock(func.hashtext(f"idempotency/{claim.af}"))))
        now, same = time.time(), and_(keys.c.af == claim.af, keys.c.key == claim.key)
        earlier = db.execute(select(keys).where(same)).first()
        if earlier and not db.execute(delete(keys).where(same, self._expired())).rowcount:
            return earlier
        row = {
            "af": claim.af,
            "key": claim.key,
            "number": self._next_number(db, claim.af),
            "fingerprint": fingerprint,
            "request_id": claim.request_id,
            "created": now,
            "state": State.RUNNING,
            "running_until": now + LEASE_SECONDS,
        }
        db.execute(keys.insert(), row)
        return None

    def _next_number(self, db: Connection, af: str) -> int:
        """No key is dropped early to make room: its repeat would then be carried out a second time."""
        own, most = keys.c.af == af, self._settings.max_keys_per_af
        first, last = (db.scalar(select(end(keys.c.number)).where(own)) or 0 for end in (func.min, func.max))
        if last - first + 1 >= most:
            kept = select(func.count(), func.min(keys.c.created)).where(own, ~self._expired())
            count, oldest = db.execute(kept).one()
            if count >= most:
                wait = max(1, math.ceil(oldest + self._settings.keep - time.time()))
                detail = f"This AF has {most} Idempotency-Keys in use. The oldest expires in {wait} s."
                raise Problem(429, "TOO_MANY_IDEMPOTENCY_KEYS", detail, headers={"retry-after": str(wait)})
        return int(last) + 1

    def _conclude(self, claim: Claim, db: Connection) -> None:
        values: dict[str, Any] = {"state": claim.outcome, "running_until": 0}
        if claim.first and len(claim.first.body) > self._settings.max_reply_bytes:
            values["state"] = State.NOT_KEPT
        elif claim.first:
            values |= claim.first.columns()
        db.execute(keys.update().where(_held_by(claim)).values(values))

    def _expired(self) -> ColumnElement[bool]:
        now = time.time()
        return and_(keys.c.created < now - self._settings.keep, keys.c.running_until < now)

    async def _renew(self) -> None:
        def work(claims: list[Claim], db: Connection) -> None:
            for claim in claims:
                running = keys.update().where(_held_by(claim), keys.c.state == State.RUNNING)
                db.execute(running.values(running_until=time.time() + LEASE_SECONDS))

        if self._running:
            await self._store.run(partial(work, list(self._running)))

    async def _sweep(self) -> None:
        """In short transactions, so that nobody waits long for SQLite's one writer."""
        expired = select(keys.c.af, keys.c.key).where(self._expired()).limit(SWEEP_ROWS)
        remove = delete(keys).where(tuple_(keys.c.af, keys.c.key).in_(expired), self._expired())
        while await self._store.read(lambda db: db.execute(expired).first()):
            await self._store.run(lambda db: db.execute(remove))


def _fingerprint(exchange: Exchange) -> str:
    """Neither white space nor the order of members makes it another request."""
    request = [exchange.path, exchange.query, exchange.document]
    return sha256(orjson.dumps(request, option=orjson.OPT_SORT_KEYS)).hexdigest()


def _held_by(claim: Claim) -> ColumnElement[bool]:
    return and_(keys.c.af == claim.af, keys.c.key == claim.key, keys.c.request_id == claim.request_id)


def _give_back(claim: Claim, db: Connection) -> None:
    db.execute(delete(keys).where(_held_by(claim)))


def _first_reply(row: Row[Any], fingerprint: str) -> FirstReply:
    if row.fingerprint != fingerprint:
        detail = "This Idempotency-Key was used for another path or body. Give each request its own key."
        raise Problem(422, "IDEMPOTENCY_KEY_REUSED", detail)
    if row.state == State.ANSWERED:
        return FirstReply.from_columns(row.reply, row.body)
    if row.state == State.RUNNING and row.running_until > time.time():
        detail = "The first request with this Idempotency-Key is still running. Repeat it shortly."
        raise Problem(409, "IDEMPOTENCY_KEY_IN_USE", detail, headers={"retry-after": "1"})
    if row.state == State.NOT_KEPT:
        detail = "The first request with this key was answered, but the answer was too large to keep."
        raise Problem(409, "IDEMPOTENCY_REPLY_NOT_KEPT", f"{detail} List your resources to find it.")
    raise Problem(
        409,
        "IDEMPOTENCY_OUTCOME_UNKNOWN",
        f"The outcome of the first request with this key ({row.request_id}) is unknown, so it was not sent "
        "again. List your resources. If it is not among them, use a new key.",
    )
