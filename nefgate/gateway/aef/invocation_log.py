"""Invocation logs for the CAPIF core: batched, off the request path, and free of subscriber data."""

import logging
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from datetime import UTC, datetime
from itertools import islice
from typing import Any, NamedTuple

from prometheus_client import Counter

from nefgate.capif.errors import CcfError, CertificateRefused
from nefgate.capif.provider import exposure
from nefgate.gateway.aef import full_logs
from nefgate.gateway.aef.link import CcfLink
from nefgate.gateway.catalogue.model import Operation
from nefgate.gateway.state.store import StoreError

log = logging.getLogger(__name__)

CAPACITY = 50_000
BATCH = 500
FLUSH_SECONDS = 1.0
# A call carries one invoker's entries. With more invokers than this, batches grow instead of multiplying.
CALLS_PER_FLUSH = 25
CALLS_WHEN_BEHIND = 100
# OpenCAPIF has room for about 47,000 entries of an invoker, which one that ignores its limit soon fills.
THROTTLED_ENTRY_SECONDS = 60
# Each attempt makes the CAPIF core read and encode the whole 16 MiB record.
FULL_RETRY_SECONDS = 60

SENT = Counter("nefgate_capif_logs_sent_total", "Invocation log entries that the CAPIF core accepted.")
DROPPED = Counter(
    "nefgate_capif_logs_dropped_total",
    "Invocation log entries that were given up, by reason: full (our queue), record_full (the CAPIF core's), "
    "repeated_429, rejected, unconfirmed or shutdown.",
    ["reason"],
)
_FULL, _RECORD_FULL, _REPEATED_429, _REJECTED, _UNCONFIRMED, _SHUTDOWN = map(
    DROPPED.labels, ("full", "record_full", "repeated_429", "rejected", "unconfirmed", "shutdown")
)
# These mean that nothing was stored, and that a later attempt can succeed.
_TRY_AGAIN = (401, 429, 502, 503)


class Invocation(NamedTuple):
    """No path, query, body or address: the CAPIF core passes entries on to any subscriber of its events."""

    operation: Operation
    status: int
    ended: float
    seconds: float
    http_version: str

    def entry(self, api_id: str) -> dict[str, Any]:
        began = datetime.fromtimestamp(self.ended - self.seconds, UTC)
        return {
            "apiId": api_id,
            "apiName": self.operation.api.name,
            "apiVersion": self.operation.api.version,
            "resourceName": self.operation.resource_name,
            "protocol": "HTTP_2" if self.http_version == "2" else "HTTP_1_1",
            "operation": self.operation.method,
            "result": str(self.status),
            "invocationTime": began.isoformat(timespec="milliseconds").replace("+00:00", "Z"),
            "invocationLatency": round(self.seconds * 1000),
        }


class InvocationLog:
    """`note_full` is told an AEF, an invoker, and whether the CAPIF core's record of the two is full."""

    def __init__(
        self,
        link: CcfLink,
        capacity: int = CAPACITY,
        note_full: Callable[[str, str, bool], Awaitable[None]] | None = None,
    ) -> None:
        self.waiting = 0
        self._link = link
        self._capacity = capacity
        self._queues: dict[str, list[Invocation]] = {}
        self._last_failure: str | None = None
        self._note_full = note_full
        self._full_until: dict[str, float] = {}
        self._throttled: set[str] = set()
        self._throttled_until = 0.0

    def add(self, invoker: str, operation: Operation, status: int, seconds: float, http_version: str) -> None:
        if status == 429 and self._was_throttled(invoker):
            _REPEATED_429.inc()
            return
        if self._full_until.get(invoker, 0) > time.monotonic():
            _RECORD_FULL.inc()
            return
        if self.waiting >= self._capacity:
            _FULL.inc()
            return
        self.waiting += 1
        invocation = Invocation(operation, status, time.time(), seconds, http_version)
        self._queues.setdefault(invoker, []).append(invocation)

    def _was_throttled(self, invoker: str) -> bool:
        """Whether a 429 of this invoker has been logged in this period."""
        if time.monotonic() > self._throttled_until:
            self._throttled, self._throttled_until = set(), time.monotonic() + THROTTLED_ENTRY_SECONDS
        known = invoker in self._throttled
        self._throttled.add(invoker)
        return known

    async def flush(self) -> bool:
        """Whether the CAPIF core is taking entries."""
        calls, most = 0, CALLS_WHEN_BEHIND if self.waiting > self._capacity / 2 else CALLS_PER_FLUSH
        while self._queues and calls < most:
            invokers = list(islice(self._queues, most - calls))
            if calls:  # only a full batch is worth a second call in one flush
                invokers = [invoker for invoker in invokers if len(self._queues[invoker]) >= BATCH]
            if not invokers:
                break
            for invoker in invokers:
                calls += 1
                if not await self._send(invoker):
                    return False
        return True

    async def _send(self, invoker: str) -> bool:
        batch, api_ids = self._queues[invoker][:BATCH], self._link.api_ids
        entries = [
            each.entry(api_ids[name]) for each in batch if (name := each.operation.api.name) in api_ids
        ]
        outcome, going_on = SENT, True
        try:
            if entries:
                await exposure.send_logs(self._link.client, invoker, entries)
            self._last_failure = None
        except CcfError as error:
            if exposure.log_is_full(error):
                outcome = _RECORD_FULL
            else:
                if str(error) != self._last_failure:
                    log.warning("%s", error)
                self._last_failure = str(error)
                if not error.sent or error.status in _TRY_AGAIN or isinstance(error, CertificateRefused):
                    return False
                # A CAPIF core stores a repeat again, so what may have arrived is not sent twice.
                outcome, going_on = (_REJECTED, True) if error.status else (_UNCONFIRMED, False)
        outcome.inc(len(entries))
        _REJECTED.inc(len(batch) - len(entries))
        self.waiting -= len(batch)
        if rest := self._queues.pop(invoker)[len(batch) :]:
            self._queues[invoker] = rest  # to the back of the line
        if outcome is _RECORD_FULL or (outcome is SENT and entries and invoker in self._full_until):
            await self._set_full(invoker, outcome is _RECORD_FULL)
        return going_on

    async def _set_full(self, invoker: str, full: bool) -> None:
        if not full:
            del self._full_until[invoker]
            log.info("the CAPIF core takes the invocation logs of %s again", invoker)
        else:
            if invoker not in self._full_until:
                log.error("the CAPIF core's invocation log of %s is full; %s", invoker, full_logs.REMEDY)
            self._full_until[invoker] = time.monotonic() + FULL_RETRY_SECONDS
        if self._note_full:
            with suppress(StoreError):  # the store has logged it
                await self._note_full(self._link.aef_id, invoker, full)

    async def drain(self) -> None:
        try:
            while self._queues and await self.flush():
                pass
        finally:
            _SHUTDOWN.inc(self.waiting)
