"""Several workers: starting them, replacing those that die, and passing signals on."""

import asyncio
import json
import logging
import os
import shutil
import signal
import socket
import sys
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from prometheus_client import multiprocess

log = logging.getLogger(__name__)

HANDOVER = "NEFGATE_WORKER_SOCKETS"
RESTART_SECONDS = 1.0


class Supervisor:
    def __init__(self, config: Path, count: int, sockets: Mapping[str, socket.socket]) -> None:
        self._config = config
        self._count = count
        self._sockets = sockets
        self._processes: set[asyncio.subprocess.Process] = set()
        self._failed = False
        # In memory where possible: a mapped file on a full disk would kill the worker that counts.
        self._metrics = tempfile.mkdtemp(
            prefix="nefgate-", dir="/dev/shm" if os.access("/dev/shm", os.W_OK) else None
        )

    async def run(self, stop: asyncio.Event) -> bool:
        """Returns False if the workers could not start. They have then said why."""
        asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, self._signal, signal.SIGHUP)
        keepers = [asyncio.create_task(self._keep_one(stop)) for _ in range(self._count)]
        try:
            await stop.wait()
            for sock in self._sockets.values():
                sock.close()
            self._signal(signal.SIGTERM)
            await asyncio.gather(*keepers)
        finally:
            shutil.rmtree(self._metrics, ignore_errors=True)
        return not self._failed

    async def _keep_one(self, stop: asyncio.Event) -> None:
        has_served = False
        while not stop.is_set():
            ours, theirs = socket.socketpair()
            with ours:
                with theirs:
                    process = await self._spawn(theirs)
                self._processes.add(process)
                if stop.is_set():
                    self._signal(signal.SIGTERM)
                ours.setblocking(False)
                has_served |= bool(await asyncio.get_running_loop().sock_recv(ours, 1))
                status = await process.wait()
            self._processes.discard(process)
            multiprocess.mark_process_dead(process.pid, self._metrics)  # type: ignore[no-untyped-call]
            if stop.is_set():
                return
            if not has_served:
                if status < 0:  # otherwise it has said why
                    log.error("worker %d was killed by signal %d while it started", process.pid, -status)
                self._failed = True
                stop.set()
                return
            log.error("worker %d ended with status %d; starting another", process.pid, status)
            with suppress(TimeoutError):
                await asyncio.wait_for(stop.wait(), RESTART_SECONDS)

    async def _spawn(self, lifeline: socket.socket) -> asyncio.subprocess.Process:
        numbers = {name: sock.fileno() for name, sock in {**self._sockets, "lifeline": lifeline}.items()}
        return await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", "nefgate", "serve", "-c", self._config),
            env={**os.environ, HANDOVER: json.dumps(numbers), "PROMETHEUS_MULTIPROC_DIR": self._metrics},
            pass_fds=list(numbers.values()),
        )

    def _signal(self, number: int) -> None:
        for process in self._processes:
            with suppress(ProcessLookupError):
                process.send_signal(number)


def inherited_sockets() -> dict[str, socket.socket] | None:
    """In a worker, what its supervisor handed over.

    The worker writes a byte to the `lifeline` when it is ready, and stops when that closes, so
    that none outlives a killed supervisor.
    """
    numbers = os.environ.pop(HANDOVER, None)
    if numbers is None:
        return None
    return {name: socket.socket(fileno=number) for name, number in json.loads(numbers).items()}
