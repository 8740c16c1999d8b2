"""A running `nefgate demo`."""

import json
import os
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

from nefgate.capif.invoker.client import Invoker
from tests.harness.launch import launch
from tests.harness.servers import eventually, free_port


class Demo:
    """Entering waits for the end of the tour. `program` is a `nefgate` other than this checkout's."""

    def __init__(self, directory, program=(), **options):
        self.directory = Path(directory)
        self.port = free_port()
        self._arguments = ["demo", "--dir", self.directory, "--port", str(self.port)]
        self.command = [*program, *self._arguments] if program else None
        self._options = options
        self._log = self.directory.with_name(f"{self.directory.name}.out")

    @property
    def output(self):
        return self._log.read_text()

    def start(self):
        with self._log.open("w") as log:
            options = {"stdout": log, "stderr": log, **self._options}
            if self.command:
                self.process = subprocess.Popen(self.command, start_new_session=True, **options)
            else:
                self.process = launch("nefgate", *self._arguments, **options)
        try:
            eventually(lambda: "Ctrl-C" in self.output or self.process.poll() is not None, timeout=120)
            assert "Ready." in self.output, self.output
        except BaseException:
            self.__exit__()
            raise
        self.summary = json.loads((self.directory / "demo.json").read_text())
        return self

    def interrupt(self):
        """Ctrl-C; returns the exit status."""
        os.killpg(self.process.pid, signal.SIGINT)
        return self.process.wait(60)

    def onboard(self, directory):
        capif = self.summary["capif"]
        url, ca = f"https://{capif['host']}:{capif['port']}", Path(self.summary["ca"])
        return Invoker.onboard(directory, url, username=capif["username"], password=capif["password"], ca=ca)

    __enter__ = start

    def __exit__(self, *_):
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()
