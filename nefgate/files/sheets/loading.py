"""Loading a file without stalling requests, and only once it has been written whole.

A thread would share the interpreter's lock with the event loop, so a large file is indexed by a
child process, which runs this module and writes the result to a pipe.
"""

import asyncio
import gc
import json
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import IO

from nefgate.files.errors import Fault, FileError
from nefgate.files.sheets.index import Index, build_index

SMALL_BYTES = 32 * 1024
_ATTEMPTS = 3

Started = Callable[["subprocess.Popen[bytes]"], None]
Version = tuple[int, ...]
"""Changes when a file does. It starts with the size."""


def version_of(path: Path) -> Version:
    try:
        stat = path.stat()
    except OSError as error:
        raise FileError(Fault(path, None, f"cannot be read: {error.strerror}")) from None
    return stat.st_size, stat.st_ino, stat.st_mtime_ns, stat.st_ctime_ns


def read_index(path: Path, layout: str, started: Started = lambda child: None) -> tuple[Index, Version]:
    """It waits, so call it in a thread. `started` is given a child process, for the caller to end early."""
    for _ in range(_ATTEMPTS):
        version = version_of(path)
        try:
            small = version[0] <= SMALL_BYTES
            index = build_index(path, layout) if small else _build_in_child(path, layout, started)
        except FileError:
            if version_of(path) == version:
                raise
            continue
        if version_of(path) == version:
            return index, version
    raise FileError(Fault(path, None, "keeps changing; write a new file and rename it into place"))


def _build_in_child(path: Path, layout: str, started: Started) -> Index:
    # -P: the working directory must not supply modules.
    command = [sys.executable, "-P", "-m", __name__, str(path), layout]
    try:
        child = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE)
    except OSError as error:
        raise FileError(Fault(path, None, f"no process to index it: {error.strerror}")) from None
    assert child.stdout is not None
    try:
        started(child)
        return _receive(path, child.stdout)
    finally:
        child.kill()
        child.communicate()


class SheetFile:
    """The last good index of a subscriber or group file."""

    def __init__(self, path: Path, layout: str) -> None:
        self.path = path
        self.layout = layout
        self.index: Index | None = None
        self._version: Version | None = None

    @property
    def rows(self) -> int:
        return self.index.rows if self.index else 0

    async def refresh(self) -> None:
        if self.index and await asyncio.to_thread(version_of, self.path) == self._version:
            return
        children: list[subprocess.Popen[bytes]] = []
        try:
            index, version = await asyncio.to_thread(read_index, self.path, self.layout, children.append)
        finally:
            for child in children:
                child.kill()  # a worker that is stopping must not wait for it
        self._refuse_if_cut(index)
        self.index, self._version = index, version

    def _refuse_if_cut(self, index: Index) -> None:
        """A number cut short is still a number, but the old file tells how that row went on."""
        if self.index is None or index.open_row is None:
            return
        line, (internal, *externals) = index.open_row
        missing = set(self.index.external_ids(internal)) - set(index.external_ids(internal))
        new = set(externals) - set(self.index.external_ids(internal))
        cut_external = missing and all(any(old.startswith(name) for old in missing) for name in new)
        if cut_external or any((self.index.internal_id(name) or "").startswith(internal) for name in new):
            message = (
                "is shorter than before and has no line break, as if half-written; if it is whole, add one"
            )
            raise FileError(Fault(self.path, line, message))


def _send(path: Path, layout: str, pipe: IO[bytes]) -> None:
    try:
        index = build_index(path, layout)
    except FileError as error:
        pipe.write(json.dumps({"faults": [(fault.line, fault.message) for fault in error.faults]}).encode())
        return
    sizes = len(index.records), index.slots.nbytes
    head = {"sizes": sizes, "rows": index.rows, "networks": list(index.networks), "open_row": index.open_row}
    head |= {
        "patterns": index.patterns,
        "closed": index.closed,
        "summary": index.summary,
        "doubts": index.doubts,
    }
    pipe.writelines([json.dumps(head).encode(), b"\n", index.records, index.slots])


def _receive(path: Path, pipe: IO[bytes]) -> Index:
    try:
        head = json.loads(pipe.readline())
        if "faults" in head:
            raise FileError(*(Fault(path, line, message) for line, message in head["faults"]))
        records, slots = (pipe.read(size) for size in head["sizes"])
        if [len(records), len(slots)] != head["sizes"]:
            raise ValueError
    except ValueError:
        raise FileError(Fault(path, None, "the process that indexes it died; is memory short?")) from None
    return Index(
        records,
        memoryview(slots).cast("I"),
        head["rows"],
        frozenset(head["networks"]),
        head["open_row"],
        head["patterns"],
        head["closed"],
        head["summary"],
        head["doubts"],
    )


if __name__ == "__main__":
    gc.disable()  # nothing here is cyclic, and the process is about to end
    _send(Path(sys.argv[1]), sys.argv[2], sys.stdout.buffer)
