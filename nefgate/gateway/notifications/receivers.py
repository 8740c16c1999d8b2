"""Backing off from a receiver that is down, once for all of the lanes that lead to it.

A few of those lanes go on trying at the usual pace, as probes. The others are parked until a probe gets an
answer. The lanes' rows hold all of this, so workers and nodes share it, and it outlives a restart.
"""

import random
import time
from collections import Counter

from sqlalchemy import Connection

from nefgate.gateway.notifications.settings import NotificationSettings
from nefgate.gateway.state.statements import Statement
from nefgate.policies.matching.callbacks import read_url

PROBES = 4
PARKED_BACKOFFS = 20
"""A parked lane still tries within this many `max_backoff`s: the receiver may be down only for the probes."""
WOKEN_AT_ONCE = 1000

_PROBES = Statement(
    "SELECT subscription FROM notification_lanes WHERE receiver = :receiver AND retry_at IS NULL LIMIT :most"
)
_UNPARK = Statement(
    """UPDATE notification_lanes SET due = retry_at, retry_at = NULL, receiver = :becomes
    WHERE subscription IN (
        SELECT subscription FROM notification_lanes
        WHERE receiver = :receiver AND retry_at IS NOT NULL AND holder IS NULL
        ORDER BY subscription LIMIT :most {lock}
    )"""
)


def name_of(af: str, url: str) -> str | None:
    """Each AF's is its own, so that no AF can have another's notifications parked."""
    target = read_url(url)
    return f"{target.origin} {af}" if target else None


def choose_parked(db: Connection, failed: dict[str, str]) -> set[str]:
    """`failed` gives the receiver that each lane has just found down. Returns the lanes to park."""
    probes: Counter[str] = Counter()
    were_probes: set[str] = set()
    for receiver in set(failed.values()):
        found = {lane for (lane,) in _PROBES.read(db, receiver=receiver, most=PROBES + len(failed))}
        probes[receiver] = len(found - failed.keys())
        were_probes |= found
    parked = set()
    for lane in sorted(failed, key=lambda lane: lane not in were_probes):  # probes keep their places
        receiver = failed[lane]
        probes[receiver] += 1
        if probes[receiver] > PROBES:
            parked.add(lane)
    return parked


def parked_until(settings: NotificationSettings, retry_at: float, accepted: float) -> float:
    longest = time.time() + PARKED_BACKOFFS * settings.max_backoff * random.uniform(0.5, 1)
    return max(retry_at, min(longest, accepted + settings.give_up_after))


def wake(receiver: str, db: Connection) -> bool:
    """The receiver has answered. Each lane still sits out its own backoff. Says whether more are parked."""
    return _UNPARK.write(db, receiver=receiver, becomes=None, most=WOKEN_AT_ONCE) == WOKEN_AT_ONCE


def replace_probe(receiver: str, db: Connection) -> None:
    """A probe has left without an answer, so a parked lane takes its place."""
    _UNPARK.write(db, receiver=receiver, becomes=receiver, most=1)
