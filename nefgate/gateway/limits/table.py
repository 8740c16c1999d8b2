"""A hash table in a memory-mapped file, shared by the workers of one node.

Using it costs no round trip, and what is written outlives `kill -9`, because the kernel owns the pages.
"""

import asyncio
import fcntl
import logging
import mmap
import os
import time
from hashlib import blake2b
from itertools import count
from pathlib import Path

from prometheus_client import Counter

from nefgate.common.events import Events
from nefgate.common.sqlite import exclusive
from nefgate.gateway.limits import counter_file
from nefgate.gateway.limits.counter_file import AF_SLOTS, HEADER, SEAL, SEAL_AT, SLOT, SOURCE_SLOTS, SPAN
from nefgate.gateway.limits.counters import UnavailableError

log = logging.getLogger(__name__)
events = Events(__name__)

MAX_REMEMBERED = 50_000
LOCK_WAIT = 2.0

EVICTIONS = Counter(
    "nefgate_limiter_evictions_total", "Live counters that were forgotten for lack of room.", ["kind"]
)


class Table:
    """Read and write only while holding the lock, and never let the event loop run in between."""

    def __init__(self, directory: Path, ue_slots: int) -> None:
        # Each kind of key has its own region, so that a flood of UEs or addresses cannot push out a quota.
        self._regions: dict[str, tuple[int, int]] = {}
        size = HEADER.size
        for kind, slots in (("af", AF_SLOTS), ("source", SOURCE_SLOTS), ("ue", ue_slots)):
            self._regions[kind] = (size, slots)
            EVICTIONS.labels(kind)
            size += slots * SLOT.size + SPAN
        self._homes: dict[str, tuple[bytes, int]] = {}

        path = directory / counter_file.FILE_NAME
        with exclusive(directory):
            if path.exists():
                counter_file.verify(path)
            else:
                if counter_file.was_in_use(directory):
                    log.warning("%s is missing, so every quota of this node starts again from zero", path)
                else:
                    log.info("made %s: every quota of this node starts from zero", path)
                counter_file.make(path, size)
            self.worker_number, self._worker_file = _take_worker_number(directory)
        self._file = os.open(path, os.O_RDWR)
        fcntl.flock(self._file, fcntl.LOCK_EX)
        try:
            counter_file.allocate(self._file, size)
            self._map = mmap.mmap(self._file, size)
            salt, worker_count = HEADER.unpack_from(self._map)
            self._salt: bytes = salt
            self._map[: HEADER.size] = HEADER.pack(salt, max(worker_count, self.worker_number + 1))
            self._map[SEAL_AT : SEAL_AT + SEAL.size] = counter_file.seal_of(salt, size)
        finally:
            self.unlock()

    def close(self) -> None:
        self._map.close()
        os.close(self._file)
        os.close(self._worker_file)

    def sync(self) -> None:
        """Write to disk, against a power cut. It blocks, so run it on a thread."""
        os.fsync(self._file)

    def try_lock(self) -> bool:
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        return True

    async def lock(self) -> None:
        # Another worker holds it for microseconds, unless it lost its core just then.
        deadline = time.monotonic() + LOCK_WAIT
        turns = 0
        while not self.try_lock():
            turns += 1
            if turns > 100 and time.monotonic() > deadline:
                events.error("another worker holds the counter file's lock, so limits cannot be checked")
                raise UnavailableError("another worker does not let go of the counters")
            await asyncio.sleep(0 if turns < 5 else 0.001)

    def unlock(self) -> None:
        fcntl.flock(self._file, fcntl.LOCK_UN)

    @property
    def worker_count(self) -> int:
        worker_count: int = HEADER.unpack_from(self._map)[1]
        return worker_count

    def read(self, key: str, now: float) -> tuple[float, float]:
        """The value and when it expires, or zeros."""
        digest, home = self._homes.get(key) or self._locate(key)
        at = self._map.find(digest, home, home + SPAN)
        if at >= 0:
            _, value, ends = SLOT.unpack_from(self._map, at)
            if ends > now:
                return value, ends
        return 0.0, 0.0

    def write(self, key: str, value: float, ends: float) -> None:
        digest, home = self._homes.get(key) or self._locate(key)
        at = self._map.find(digest, home, home + SPAN)
        if at < 0:
            at = self._make_room(key, home)
        # Not pack_into, which blanks the slot first: a kill at that moment would lose the count.
        self._map[at : at + SLOT.size] = SLOT.pack(digest, value, ends)

    def _locate(self, key: str) -> tuple[bytes, int]:
        # Salted, so that a caller cannot choose keys that crowd out a particular one.
        digest = blake2b(key.encode(), digest_size=16, salt=self._salt).digest()
        start, slots = self._regions[key.partition(":")[0]]
        if len(self._homes) >= MAX_REMEMBERED:
            self._homes.clear()
        found = self._homes[key] = (digest[:8], start + int.from_bytes(digest[8:]) % slots * SLOT.size)
        return found

    def _make_room(self, key: str, home: int) -> int:
        now = time.time()
        live = []
        for at in range(home, home + SPAN, SLOT.size):
            _, value, ends = SLOT.unpack_from(self._map, at)
            if ends <= now:
                return at
            live.append((value, ends, at))
        EVICTIONS.labels(kind := key.partition(":")[0]).inc()
        advice = "; raise limiter.ue_counters" if kind == "ue" else ""
        events.warning("a live `%s` counter was forgotten for lack of room%s", kind, advice)
        return min(live)[2]  # the least used, so that a flood of new keys cannot clear a busy one


def _take_worker_number(directory: Path) -> tuple[int, int]:
    """The lowest number that no living worker has, and the open file that keeps it."""
    for worker_number in count():
        file = os.open(directory / f"seat-{worker_number}", os.O_RDWR | os.O_CREAT, 0o600)
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            break
        except BlockingIOError:
            os.close(file)
    return worker_number, file
