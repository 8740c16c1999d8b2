"""Metrics of the processes themselves. The client library's own are missing with several workers."""

import os
import time
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

from prometheus_client import Counter, Gauge

from nefgate.common.background import Background
from nefgate.gateway.service import Service

BUILD = Gauge(
    "nefgate_build_info", "Always 1, with the release as a label.", ["version"], multiprocess_mode="livemax"
)
STARTED = Gauge(
    "nefgate_worker_start_timestamp_seconds",
    "When the newest worker started, in seconds since the epoch.",
    multiprocess_mode="max",
)
CPU = Counter("nefgate_cpu_seconds_total", "CPU time that the workers have used.")
MEMORY = Gauge(
    "nefgate_resident_memory_bytes",
    "Resident memory of the workers together. It is 0 on systems other than Linux.",
    multiprocess_mode="livesum",
)

SAMPLE_SECONDS = 2


class Vitals(Service):
    def __init__(self) -> None:
        self._background = Background()
        self._cpu = 0.0

    async def start(self) -> None:
        BUILD.labels(version("nefgate")).set(1)
        STARTED.set(time.time())
        self._background.every(SAMPLE_SECONDS, self._sample)

    async def stop(self) -> None:
        await self._background.stop()

    async def _sample(self) -> None:
        earlier, self._cpu = self._cpu, time.process_time()
        CPU.inc(self._cpu - earlier)
        with suppress(OSError):  # the kernel answers from memory, so this read does not block
            pages = int(Path("/proc/self/statm").read_text().split()[1])  # noqa: ASYNC240
            MEMORY.set(pages * os.sysconf("SC_PAGE_SIZE"))
