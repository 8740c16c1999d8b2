"""Starting servers on a chosen core, and reading what they cost."""

import os
import signal
import socket
import subprocess
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from tests.harness import ROOT, eventually

PROXY_CORE, *LOAD_CORES = sorted(os.sched_getaffinity(0))


@contextmanager
def on_proxy_core() -> Iterator[None]:
    """Processes started inside inherit the one core that the proxy under test gets."""
    os.sched_setaffinity(0, {PROXY_CORE})
    try:
        yield
    finally:
        os.sched_setaffinity(0, LOAD_CORES)


@contextmanager
def server(command: Sequence[object], port: int) -> Iterator[int]:
    """Yields the process id once `port` accepts."""
    process = subprocess.Popen([str(word) for word in command], cwd=ROOT, start_new_session=True)

    def listening() -> bool:
        if process.poll() is not None:
            raise RuntimeError(f"{command[0]} ended with status {process.returncode}")
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    try:
        eventually(listening)
        yield process.pid
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def run_alone(pid: int, among: Iterable[int]) -> None:
    """Freeze the other proxies. They share one core, and each idle gateway would take 2% of it."""
    time.sleep(0.3)  # for the last run's requests to end
    for each in among:
        os.kill(each, signal.SIGCONT if each == pid else signal.SIGSTOP)
    time.sleep(0.5)  # for the background work that fell due while it was frozen


def cpu_seconds(pid: int) -> float:
    """User and system time of all its threads."""
    # A process's CPU clock, as clock_getcpuclockid(3) names it. /proc counts only in hundredths.
    return time.clock_gettime((~pid << 3) | 2)


def stolen_seconds() -> float:
    """Time for which a hypervisor has kept the proxy's core from running."""
    row = next(line for line in Path("/proc/stat").read_text().splitlines() if f"cpu{PROXY_CORE} " in line)
    return int(row.split()[8]) / os.sysconf("SC_CLK_TCK")


def resident_megabytes(pid: int) -> float:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6
