"""Starting `python -m MODULE ...` quickly, through this test process's fork server."""

import functools
import json
import os
import select
import signal
import socket
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

# Python and its libraries read these as they load, which is too early for a forked process.
READ_AT_IMPORT = ("PYTHON", "OPENSSL_", "PROMETHEUS_", "LD_", "LC_", "LANG")


def launch(*arguments, stdout, stderr, env=None, cwd=None, python=sys.executable, fork=True):
    """Start `python -m ARGUMENTS` in a session of its own. `env` is added to this process's environment.

    `fork=False`, or NEFGATE_TEST_FORK=0 for a whole run, starts a new interpreter as a user does.
    """
    arguments = [str(each) for each in arguments]
    env = {**os.environ, **{name: str(value) for name, value in (env or {}).items()}}
    if fork and python == sys.executable and _can_fork(env):
        return Forked(arguments, env, os.path.abspath(cwd or "."), stdout, stderr)
    streams = {"stdin": subprocess.DEVNULL, "stdout": stdout, "stderr": stderr}
    return subprocess.Popen([python, "-m", *arguments], env=env, cwd=cwd, start_new_session=True, **streams)


def run_nefgate(*arguments, **options):
    """Run a command to its end, and return a CompletedProcess. The options are those of `launch`."""
    with tempfile.TemporaryFile("w+") as stdout, tempfile.TemporaryFile("w+") as stderr:
        process = launch("nefgate", *arguments, stdout=stdout, stderr=stderr, **options)
        try:
            process.wait(120)
        finally:
            process.kill()
        stdout.seek(0)
        stderr.seek(0)
        return subprocess.CompletedProcess(process.args, process.returncode, stdout.read(), stderr.read())


class Forked:
    """A child of the fork server, with the members of Popen that the tests use."""

    def __init__(self, arguments, env, cwd, stdout, stderr):
        self.args = arguments
        self.returncode = None
        self._channel, theirs = socket.socketpair()
        with theirs:
            socket.send_fds(_server().control, [b"f"], [theirs.fileno(), stdout.fileno(), stderr.fileno()])
        self._channel.sendall(json.dumps({"arguments": arguments, "env": env, "cwd": cwd}).encode() + b"\n")
        self.pid = self._read_number()

    def _read_number(self):
        with suppress(ConnectionError):
            if line := self._channel.recv(12, socket.MSG_WAITALL):
                return int(line)
        raise RuntimeError(f"the fork server failed:\n{_server().output()}")

    def poll(self, timeout=0):
        if self.returncode is None:
            poller = select.poll()
            poller.register(self._channel, select.POLLIN)
            if poller.poll(timeout and timeout * 1000):
                self.returncode = self._read_number()
                self._channel.close()
        return self.returncode

    def wait(self, timeout=None):
        if self.poll(timeout) is None:
            raise subprocess.TimeoutExpired(self.args, timeout)
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)


class _Server:
    def __init__(self):
        self.env = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        self.control, theirs = socket.socketpair()
        self._output = tempfile.TemporaryFile("w+")  # noqa: SIM115 (it lasts as long as this process)
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", Path(__file__).with_name("fork_server.py"), str(theirs.fileno())],
                stdin=subprocess.DEVNULL,
                stdout=self._output,
                stderr=self._output,
                env=self.env,
                pass_fds=[theirs.fileno()],
                start_new_session=True,
            )

    def output(self):
        self._output.seek(0)
        return self._output.read()


_server = functools.cache(_Server)


def _can_fork(env):
    # On macOS, system libraries crash in a forked process.
    if sys.platform != "linux" or env.get("NEFGATE_TEST_FORK") == "0":
        return False
    changed = {name for name, _ in env.items() ^ _server().env.items()} - {"PYTHONPATH"}
    return not any(name.startswith(READ_AT_IMPORT) for name in changed)
