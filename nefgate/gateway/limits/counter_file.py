"""The layout of the counter file, and how it is made and checked."""

import os
import struct
from hashlib import blake2b
from pathlib import Path

FILE_NAME = "counters"
HEADER = struct.Struct("<16sQ")  # the salt of the hashes; how many worker numbers were used
SLOT = struct.Struct("<8sdd")  # the key's hash; its value; when it expires
NEIGHBOURS = 32
SPAN = NEIGHBOURS * SLOT.size
AF_SLOTS = 131_072
SOURCE_SLOTS = 16_384

SEAL = struct.Struct("<16sQ")  # a hash of the salt; the file's size. Zeros in a file of release 0.1
SEAL_AT = HEADER.size + AF_SLOTS * SLOT.size + SPAN - SLOT.size
"""The last slot of the AFs' region, which no key can reach."""

_SMALLEST = HEADER.size + (AF_SLOTS + SOURCE_SLOTS) * SLOT.size + 3 * SPAN
_MOST_WORKERS = 65_536
_SLOTS_CHECKED = 500_000


class DamagedCountersError(Exception):
    def __init__(self, path: Path, damage: str) -> None:
        self.path = path
        self.message = (
            f"{damage}. Restore a backup, or delete it to start every quota of this node again from zero"
        )
        super().__init__(f"{path} {self.message}")


def seal_of(salt: bytes, size: int) -> bytes:
    return SEAL.pack(blake2b(salt, digest_size=16).digest(), size)


def was_in_use(directory: Path) -> bool:
    return (directory / "seat-0").exists()


def make(path: Path, size: int) -> None:
    """It gets its name when it is whole, so that what a crash leaves is never taken for damage."""
    draft = path.with_suffix(".new")
    file = os.open(draft, os.O_RDWR | os.O_CREAT | os.O_TRUNC, 0o600)
    try:
        allocate(file, size)
        os.pwrite(file, HEADER.pack(os.urandom(16), 1), 0)
        os.fsync(file)
    finally:
        os.close(file)
    draft.rename(path)


def allocate(file: int, size: int) -> None:
    # On a full disk, writing to a hole in a mapped file kills the process.
    if hasattr(os, "posix_fallocate"):
        os.posix_fallocate(file, 0, size)
    elif (present := os.fstat(file).st_size) < size:
        os.pwrite(file, bytes(size - present), present)


def verify(path: Path) -> None:
    """Raises `DamagedCountersError`. Workers may be writing meanwhile."""
    with path.open("rb") as file:
        content = file.read(HEADER.size + _SLOTS_CHECKED * SLOT.size)
        size = os.fstat(file.fileno()).st_size
    if damage := _find_damage(content, size):
        raise DamagedCountersError(path, damage)


def _find_damage(content: bytes, size: int) -> str | None:
    if size < _SMALLEST or (size - HEADER.size) % SLOT.size:
        return "is damaged: it has the wrong length" if size else "is empty"
    salt, worker_count = HEADER.unpack_from(content)
    seal = content[SEAL_AT : SEAL_AT + SEAL.size]
    sealed_size = SEAL.unpack(seal)[1]
    if not 0 < worker_count <= _MOST_WORKERS or (any(seal) and seal != seal_of(salt, sealed_size)):
        return "is damaged: its header was overwritten"
    if size < sealed_size:
        return "is damaged: it was cut short"
    view = memoryview(content)
    for slots in (view[HEADER.size : SEAL_AT], view[SEAL_AT + SEAL.size :]):
        # Few doubles that are made of other bytes look like a count and a time.
        for _, value, ends in SLOT.iter_unpack(slots):
            if (value or ends) and not (0 <= value < 1e18 and (ends == 0 or 1 <= ends < 1e13)):
                return "is damaged: it holds something other than counts"
    return None
