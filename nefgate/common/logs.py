"""JSON log lines, written off the event loop."""

import atexit
import logging
import os
import select
import sys
import threading
import traceback
from collections import deque
from datetime import UTC, datetime
from pathlib import Path

import orjson
from prometheus_client import Counter

DROPPED = Counter(
    "nefgate_log_lines_dropped_total", "Log lines dropped because their file or pipe was full.", ["log"]
)

MAX_WAITING_LINES = 20_000
FLUSH_SECONDS = 0.05


class LineWriter:
    """Appends lines to a file, or to standard output, from a thread. A stalled reader stalls no request."""

    def __init__(self, path: Path | None = None, *, name: str, descriptor: int = 1) -> None:
        self._path = path
        self._descriptor = descriptor if path is None else _open(path)
        self._dropped = DROPPED.labels(name)
        self._lines: deque[bytes] = deque()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"{name} log", daemon=True)
        self._thread.start()
        atexit.register(self.close)

    def write(self, line: bytes) -> None:
        """Queue one line. Its newline is added if it has none."""
        if len(self._lines) < MAX_WAITING_LINES:
            self._lines.append(line if line[-1:] == b"\n" else line + b"\n")
        else:
            self._dropped.inc()

    def close(self) -> None:
        self._closing.set()
        self._thread.join(timeout=2)

    def _run(self) -> None:
        while not self._closing.wait(FLUSH_SECONDS):
            self._flush()
        self._flush()

    def _flush(self) -> None:
        lines = [self._lines.popleft() for _ in range(len(self._lines))]
        if not lines:
            return
        data = b"".join(lines)
        try:
            self._follow_rotation()
            # Workers share one pipe, and only a write of up to PIPE_BUF bytes is never interleaved.
            whole = len(data) <= select.PIPE_BUF or os.path.isfile(self._descriptor)
            start = 0
            while start < len(data):
                end = len(data) if whole else data.rfind(b"\n", start, start + select.PIPE_BUF) + 1
                start += os.write(self._descriptor, data[start : end or data.index(b"\n", start) + 1])
        except OSError:
            self._dropped.inc(len(lines))

    def _follow_rotation(self) -> None:
        if self._path is None:
            return
        if not self._path.exists() or not os.path.samestat(self._path.stat(), os.fstat(self._descriptor)):
            old, self._descriptor = self._descriptor, _open(self._path)
            os.close(old)


def _open(path: Path) -> int:
    return os.open(path, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o640)


class _JsonHandler(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._writer = LineWriter(name="events", descriptor=sys.stderr.fileno())

    def emit(self, record: logging.LogRecord) -> None:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage().encode(errors="replace").decode(),
        }
        if record.exc_info and (error := record.exc_info[1]):
            # An exception's text may quote a body or a token, so only its type and place are logged.
            line["error"] = type(error).__qualname__
            line["traceback"] = [
                f"{frame.filename}:{frame.lineno} in {frame.name}"
                for frame in traceback.extract_tb(error.__traceback__)
            ]
        self._writer.write(orjson.dumps(line, option=orjson.OPT_UTC_Z))


def configure_logging(level: str) -> None:
    """Events go to standard error. Libraries log only warnings: below that they print whole URLs."""
    logging.basicConfig(handlers=[_JsonHandler()], level=logging.WARNING, force=True)
    logging.getLogger("nefgate").setLevel(level.upper())
    # Any stranger can make uvicorn warn of a malformed request; those are counted instead.
    logging.getLogger("uvicorn").setLevel(logging.ERROR)
    logging.getLogger("uvicorn.access").propagate = False
