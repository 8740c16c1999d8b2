"""A resource's callbacks in the register: which are in force after updates, and which have moved."""

import time
from dataclasses import dataclass
from typing import Any

from sqlalchemy import Connection

from nefgate.gateway.notifications.callbacks import Callback
from nefgate.gateway.resources import register
from nefgate.gateway.resources.model import DAY, IDLE_SECONDS, Resource, State

MAX_SLOTS = 32
MAX_MOVED = 8


@dataclass(slots=True)
class Subscription:
    id: str
    resource: Resource | None
    """None while the create is under way: a backend may notify before it answers."""

    @property
    def current(self) -> dict[int, Callback]:
        """The callback in force for each slot."""
        callbacks = (Callback(*fields) for fields in (self.resource.callbacks if self.resource else ()))
        return {each.slot: each for each in callbacks}

    @property
    def moved(self) -> dict[str, str]:
        return self.resource.moved if self.resource else {}

    @property
    def ended(self) -> bool:
        return self.resource is not None and self.resource.state in (State.ENDING, State.ENDED)

    def in_force(self, callback: Callback) -> Callback:
        """A callback newer than the entry belongs to an update that is still under way."""
        known = self.current.get(callback.slot)
        return known if known and known.version >= callback.version else callback


def stored_form(callbacks: list[Callback]) -> list[list[Any]]:
    return [list(callback) for callback in callbacks if callback.slot][:MAX_SLOTS]


def get(db: Connection, subscription: str, *, lock: bool = False) -> Subscription:
    return Subscription(subscription, register.get(db, subscription, lock=lock))


def get_each(db: Connection, ids: list[str]) -> list[Subscription]:
    return list(map(Subscription, ids, register.get_each(db, ids)))


def update(db: Connection, callbacks: list[Callback], *, applied: bool) -> None:
    """Record an update. One that failed still outdates its callbacks, in favour of those in force."""
    record = get(db, callbacks[0].subscription, lock=True)
    current = record.current
    for callback in callbacks:
        if known := current.get(callback.slot):
            winner = callback if applied else known
            current[callback.slot] = winner._replace(version=max(callback.version, known.version))
        elif applied:
            current[callback.slot] = callback
    # An AF that states its destination anew is taken at its word, whatever that answered before.
    moved = {} if applied else record.moved
    register.change(db, record.id, callbacks=stored_form(list(current.values())), moved=moved)


def move(db: Connection, subscription: str, url: str, new_url: str) -> None:
    moved = get(db, subscription, lock=True).moved | {url: new_url}
    register.change(db, subscription, moved=dict([*moved.items()][-MAX_MOVED:]))


def needs_keeping_alive(resource: Resource) -> bool:
    """No backend can be asked about an entry without a path, so it lasts for as long as it is notified."""
    return resource.path is None and (resource.due or 0) < time.time() + IDLE_SECONDS - DAY


def keep_alive(db: Connection, subscription: str) -> None:
    register.change(db, subscription, register.column.path.is_(None), due=time.time() + IDLE_SECONDS)
