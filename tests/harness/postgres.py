"""A real PostgreSQL server of the tests' own."""

import itertools
import os
import shutil
import signal
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path

from tests.harness.needs import need
from tests.harness.processes import children
from tests.harness.servers import eventually, free_port


def postgres_tools():
    """The folder of initdb, pg_dump and the rest."""
    found = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb")) or [shutil.which("initdb")]
    return Path(need(found[-1], "needs PostgreSQL's server programs")).resolve().parent


class Postgres:
    def __init__(self):
        self.tools = postgres_tools()
        self.port = free_port()
        self.process = None
        self._names = itertools.count()
        self.directory = Path(tempfile.mkdtemp(prefix="nefgate-pg-"))
        self._user = {"user": "postgres"} if os.geteuid() == 0 else {}  # it refuses to run as root
        if self._user:
            shutil.chown(self.directory, "postgres")
        command = [
            self.tools / "initdb",
            "-D",
            self.directory,
            "-U",
            "nefgate",
            "-A",
            "trust",
            "-E",
            "UTF8",
            "-N",
        ]
        subprocess.run(command, check=True, capture_output=True, cwd="/", **self._user)

    def start(self):
        options = ["-p", str(self.port), "-h", "127.0.0.1", "-k", "", "-N", "200"]
        options += ["-F"]  # no fsync: the tests kill the server, never the machine
        self.process = subprocess.Popen(
            [self.tools / "postgres", "-D", self.directory, *options],
            stderr=subprocess.DEVNULL,
            cwd="/",
            **self._user,
        )
        ready = [self.tools / "pg_isready", "-q", "-h", "127.0.0.1", "-p", str(self.port)]
        eventually(lambda: subprocess.run(ready).returncode == 0, timeout=60)
        return self

    def database(self):
        """The URL of a new, empty database."""
        name = f"test{next(self._names)}"
        command = [self.tools / "createdb", "-h", "127.0.0.1", "-p", str(self.port), "-U", "nefgate", name]
        subprocess.run(command, check=True, capture_output=True)
        return f"postgresql://nefgate@127.0.0.1:{self.port}/{name}"

    def signal_all(self, number):
        """Signal the server and each of its processes, as SIGSTOP and SIGCONT need."""
        self.process.send_signal(number)  # first, so that it forks no more
        for pid in children(self.process.pid):
            with suppress(ProcessLookupError):
                os.kill(pid, number)

    def kill(self):
        """Stop at once, with no checkpoint: the next start is a crash recovery."""
        if self.process and self.process.poll() is None:
            self.signal_all(signal.SIGCONT)
            self.process.send_signal(signal.SIGQUIT)
            self.process.wait()

    __enter__ = start

    def __exit__(self, *_):
        self.kill()
        shutil.rmtree(self.directory, ignore_errors=True)
