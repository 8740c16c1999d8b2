"""Requests by AF and time. They are read off the request counter, so a request pays nothing for them."""

import asyncio
from collections.abc import Sequence
from sqlite3 import Connection

import orjson

from nefgate.gateway.records.metrics import REQUESTS

SLOT_SECONDS = 5
SLOTS = 60
EVERYONE = "\n"
"""The label of the node's sum. No AF has it, since ids in a policy are stripped of white space."""

_SERIES_AT_ONCE = 500

Counts = list[int]
"""Requests that were served, refused (4xx) and failed (5xx)."""


def slot_at(moment: float) -> int:
    return int(moment // SLOT_SECONDS)


class Sampler:
    def __init__(self) -> None:
        self.unsent: dict[str, Counts] = {}
        """By the AF's metric label. Whoever has put them on the board clears it."""
        self._seen: dict[tuple[object, ...], float] = {}

    async def sample(self) -> None:
        for number, labels in enumerate(list(REQUESTS), 1):
            total = REQUESTS[labels]._value.get()  # the public `collect` builds a metric for each series
            if more := int(total - self._seen.get(labels, 0)):
                self._seen[labels] = total
                _, _, af, status, _ = labels
                outcome = {"4": 1, "5": 2}.get(str(status)[0], 0)
                for label in (str(af), EVERYONE):
                    self.unsent.setdefault(label, [0, 0, 0])[outcome] += more
            if number % _SERIES_AT_ONCE == 0:
                await asyncio.sleep(0)


def save(db: Connection, slot: int, counts: dict[str, Counts]) -> None:
    # Slots far ahead are left when the clock is set back.
    db.execute("DELETE FROM traffic WHERE slot <= ? OR slot > ?", (slot - SLOTS, slot + SLOTS))
    db.execute("DELETE FROM afs WHERE served + refused + failed = 0")
    text = orjson.dumps(counts).decode()
    db.execute("INSERT OR IGNORE INTO afs (label) SELECT key FROM json_each(?)", (text,))
    db.execute(
        """
        INSERT INTO traffic
        SELECT ?, afs.id, json_extract(value, '$[0]'), json_extract(value, '$[1]'),
            json_extract(value, '$[2]')
        FROM json_each(?) CROSS JOIN afs WHERE label = key
        ON CONFLICT (slot, af) DO UPDATE SET served = served + excluded.served,
            refused = refused + excluded.refused, failed = failed + excluded.failed
        """,
        (slot, text),
    )


def totals(db: Connection) -> dict[str, Counts]:
    """Of each label that had a request in the last `SLOTS`."""
    query = "SELECT json_group_object(label, json_array(served, refused, failed)) FROM afs"
    found: dict[str, Counts] = orjson.loads(db.execute(query).fetchone()[0])
    return found


def newest(db: Connection, now: float) -> int:
    """The last slot that has been reported, which happens in the second after it ends."""
    due = slot_at(now - 1) - 1
    early = db.execute("SELECT 1 FROM traffic WHERE slot = ?", (due + 1,)).fetchone()
    return due + 1 if early else due


def series(db: Connection, labels: Sequence[str], last: int) -> dict[str, list[Counts]]:
    """Each label's `SLOTS` slots, of which `last` is the newest."""
    slots = list(range(last - SLOTS + 1, last + 1))
    query = """
        SELECT json_group_array(json_array(label, slot, t.served, t.refused, t.failed))
        FROM afs CROSS JOIN traffic AS t ON t.af = afs.id
        WHERE label IN (SELECT value FROM json_each(?)) AND slot IN (SELECT value FROM json_each(?))
    """
    rows = db.execute(query, (orjson.dumps(labels).decode(), str(slots))).fetchone()[0]
    found = {label: [[0, 0, 0]] * SLOTS for label in labels}
    for label, slot, *counts in orjson.loads(rows):
        found[label][slot - slots[0]] = counts
    return found
