"""Finding a process's children without procps."""

import os
from contextlib import suppress
from pathlib import Path

from tests.harness.needs import need


def children(parent):
    need(Path("/proc/self/stat").exists(), "needs Linux's /proc")
    found = []
    for pid in filter(str.isdecimal, os.listdir("/proc")):
        with suppress(OSError):  # it has just ended
            # The name comes first, in brackets, and may hold anything.
            if int(Path("/proc", pid, "stat").read_bytes().rpartition(b")")[2].split()[1]) == parent:
                found.append(int(pid))
    return found
