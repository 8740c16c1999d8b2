"""Sending spans to a collector, off the request path. The gateway builds this only with `tracing:`."""

import asyncio
import logging
import os
import socket
import time
from collections import deque
from contextlib import suppress
from importlib.metadata import version
from itertools import islice

from prometheus_client import Counter

from nefgate.common.background import Background
from nefgate.files.errors import SettingError
from nefgate.gateway.exchange import Incoming
from nefgate.gateway.outbound import Client, OutboundError
from nefgate.gateway.records.tracing import spans
from nefgate.gateway.records.tracing.settings import TracingSettings
from nefgate.gateway.service import Service

log = logging.getLogger(__name__)

SPANS = Counter(
    "nefgate_trace_spans_total", "Spans that were exported to the collector or dropped.", ["outcome"]
)
_EXPORTED, _DROPPED = map(SPANS.labels, ("exported", "dropped"))

PATH = "/v1/traces"
BATCH = 256
FLUSH_SECONDS = 1
LAST_FLUSH_SECONDS = 2
RETRYABLE = (429, 502, 503, 504)  # as OTLP lists them


class Tracing(Service):
    def __init__(self, settings: TracingSettings) -> None:
        self._settings = settings
        self._url = settings.url.removesuffix(PATH) + PATH
        self._resource = {
            "service.name": settings.service_name,
            "service.version": version("nefgate"),
            "service.instance.id": f"{socket.gethostname()}:{os.getpid()}",
        }
        self._queue: deque[spans.Span] = deque()
        self._failure: str | None = None
        self._background = Background()

    def load(self) -> None:
        try:
            from nefgate.gateway.records.tracing.otlp import encode
        except ImportError:
            raise SettingError("needs the `otel` extra: pip install '.[otel]'", "tracing") from None
        try:
            self._client = Client(self._settings)
        except SettingError as error:
            raise SettingError(str(error), "tracing", *error.keys) from None
        self._encode = encode

    async def start(self) -> None:
        self._background.every(FLUSH_SECONDS, self._flush)

    async def stop(self) -> None:
        await self._background.stop()
        with suppress(TimeoutError):
            await asyncio.wait_for(self._flush(), LAST_FLUSH_SECONDS)
        await self._client.close()

    def forward(self, incoming: Incoming, headers: dict[str, str]) -> None:
        """Make the backend's work a child of ours. An untraced request keeps its own context."""
        trace = incoming.trace = spans.begin(incoming, self._settings)
        if trace.sampled:
            trace.backend_id, trace.backend_started = os.urandom(8).hex(), time.perf_counter()
            headers["traceparent"] = f"00-{trace.trace_id}-{trace.backend_id}-01"

    def record(self, incoming: Incoming, status: int, seconds: float) -> None:
        trace = incoming.trace or spans.begin(incoming, self._settings)
        if trace.sampled:
            for span in spans.finish(incoming, trace, status, seconds):
                if len(self._queue) < self._settings.max_queued:
                    self._queue.append(span)
                else:
                    _DROPPED.inc()

    async def _flush(self) -> None:
        """A batch stays at the head of the queue until the collector takes it or refuses it for good."""
        for _ in range(0, len(self._queue), BATCH):
            batch = list(islice(self._queue, BATCH))
            body = await asyncio.to_thread(self._encode, self._resource, batch)
            try:
                status = (await self._client.request("POST", self._url, self._headers(), body)).status
            except OutboundError as error:
                self._note(str(error))
                return
            taken = 200 <= status < 300
            self._note(None if taken else f"it answered {status}")
            if status in RETRYABLE:
                return
            (_EXPORTED if taken else _DROPPED).inc(len(batch))
            for _ in batch:
                self._queue.popleft()

    def _headers(self) -> dict[str, str]:
        given = {name.lower(): value.get_secret_value() for name, value in self._settings.headers.items()}
        return given | {"content-type": "application/x-protobuf"}

    def _note(self, failure: str | None) -> None:
        if failure and not self._failure:
            log.warning("spans cannot be sent to the collector: %s", failure)
        self._failure = failure
