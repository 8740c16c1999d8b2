"""Reloading a service when its files change, or on SIGHUP."""

import asyncio
import logging
from collections.abc import Iterable, Mapping
from pathlib import Path

from prometheus_client import Counter, Gauge

from nefgate.common.background import Background
from nefgate.files.errors import FileError, SettingError
from nefgate.files.yaml import Document
from nefgate.gateway.service import Service

log = logging.getLogger(__name__)

POLL_SECONDS = 0.5

OK = Gauge(
    "nefgate_reload_ok",
    "0 while a changed file is broken and the last good state is serving.",
    ["part"],
    multiprocess_mode="livemin",
)
RELOADS = Counter("nefgate_reloads_total", "Reloads in each worker, by outcome.", ["part", "outcome"])

Stamp = tuple[tuple[int, int, int, int] | None, ...]


def stamp(paths: Iterable[Path]) -> Stamp:
    """Changes when a file does. `stat` follows links, so a swapped one shows as another inode."""

    def one(path: Path) -> tuple[int, int, int, int] | None:
        try:
            status = path.stat()
        except OSError:
            return None
        return status.st_ctime_ns, status.st_mtime_ns, status.st_ino, status.st_size

    return tuple(map(one, paths))


class FileWatch:
    """One for each service, so that a long reload of subscribers does not hold up policy."""

    def __init__(self, name: str, service: Service, source: Document, loaded_ns: int) -> None:
        self._source = source
        self.name = name
        self.service = service
        self.error: str | None = None
        self.forced = False
        self._seen = stamp(service.watched())
        # A file that changed while the gateway was starting may have been read before the change.
        stale = any(entry and entry[0] > loaded_ns for entry in self._seen)
        self._loaded: Stamp | None = None if stale else self._seen
        OK.labels(name).set(1)
        for outcome in ("ok", "failed"):
            RELOADS.labels(name, outcome)

    async def poll(self) -> None:
        previous, self._seen = self._seen, await asyncio.to_thread(stamp, self.service.watched())
        # A file is read only once it has stopped changing, since part of one may well parse.
        if self._seen != previous or (self._seen == self._loaded and not self.forced):
            return
        self._loaded, self.forced = self._seen, False
        try:
            await self.service.reload()
        except (FileError, SettingError) as error:
            located = (
                self._source.fault(str(error), *error.keys) if isinstance(error, SettingError) else error
            )
            self.error = str(located)
            log.error("%s was not reloaded, and the last good state is serving: %s", self.name, located)
        except Exception:
            self.error = "an unexpected error; see the log"
            log.exception("%s was not reloaded, and the last good state is serving", self.name)
        else:
            self.error = None
            log.info("%s reloaded", self.name)
        OK.labels(self.name).set(self.error is None)
        RELOADS.labels(self.name, "failed" if self.error else "ok").inc()


class Reloader:
    def __init__(self, source: Document) -> None:
        """`source` is nefgate.yaml, for pointing at the line of a setting."""
        self._source = source
        self.watches: list[FileWatch] = []

    def start(self, services: Mapping[str, Service], loaded_ns: int, background: Background) -> None:
        self.watches = [
            FileWatch(name, part, self._source, loaded_ns)
            for name, part in services.items()
            if part.watched()
        ]
        for watch in self.watches:
            background.every(POLL_SECONDS, watch.poll)

    def force(self) -> None:
        for watch in self.watches:
            watch.forced = True
