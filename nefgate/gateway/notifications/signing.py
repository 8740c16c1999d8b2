"""Each AF's secrets for signing its notifications. One is made when it is first needed."""

import time
from dataclasses import asdict, dataclass, field
from typing import Any

import orjson
from sqlalchemy import Connection

from nefgate.common import webhooks
from nefgate.common.problems import Problem
from nefgate.gateway.state.statements import Statement, keys
from nefgate.gateway.state.store import Store

MAX_RETIRING = 4
_READ = Statement("SELECT key, CAST(value AS TEXT) FROM shared_values WHERE key {keys}", key="text")


@dataclass(slots=True, repr=False)
class Secrets:
    current: str = field(default_factory=webhooks.new_secret)
    retiring: dict[str, float] = field(default_factory=dict)
    """Earlier secrets, each with the time until which it signs too."""
    rotated_by: str | None = None
    """The hashed `Idempotency-Key` of the request that made `current`."""

    def overlapping(self) -> dict[str, float]:
        now = time.time()
        return {secret: until for secret, until in self.retiring.items() if until > now}

    def keys(self) -> list[bytes]:
        return [webhooks.key_of(secret) for secret in (self.current, *self.overlapping())]


class Signing:
    """Nothing is cached, so a rotation holds on every worker and node by the time it is answered."""

    def __init__(self, store: Store) -> None:
        self._store = store

    async def secrets(self, af: str) -> Secrets:
        stored = await self._store.get(_name(af))
        return Secrets(**stored or await self._store.update(_name(af), lambda old: old or asdict(Secrets())))

    async def keys(self, af: str) -> list[bytes]:
        return await self._store.read_together(_keys_of_each, af) or (await self.secrets(af)).keys()

    async def rotate(self, af: str, overlap: float, idempotency_key: str | None) -> Secrets:
        """Every earlier secret stops signing within `overlap` seconds."""

        def change(stored: Any) -> Any:
            old = Secrets(**stored or {})
            if idempotency_key and old.rotated_by == idempotency_key:
                return stored
            end = time.time() + overlap
            earlier = old.overlapping() | {old.current: end} if stored and overlap else {}
            if len(earlier) > MAX_RETIRING:
                detail = f"{MAX_RETIRING} earlier secrets still sign. Wait, or end them with ?overlap=0."
                raise Problem(409, "TOO_MANY_SECRETS", detail)
            retiring = {secret: min(until, end) for secret, until in earlier.items()}
            return asdict(Secrets(retiring=retiring, rotated_by=idempotency_key))

        return Secrets(**await self._store.update(_name(af), change))

    async def forget(self, af: str) -> None:
        await self._store.delete(_name(af))


def _keys_of_each(db: Connection, afs: list[str]) -> list[list[bytes] | None]:
    rows = _READ.read(db, keys(map(_name, set(afs))))
    found = {name: Secrets(**orjson.loads(stored)).keys() for name, stored in rows}
    return [found.get(_name(af)) for af in afs]


def _name(af: str) -> str:
    return f"webhook-secret/{af}"
