"""The operator's guide as scripts, the checkers of deployment files, and a subscription to lose."""

import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import httpx

from nefgate.demo.sandbox.core.service import SandboxCore, demo_backend
from nefgate.demo.sandbox.core.world import Subscriber
from tests.harness import GPSI, ROOT, SUPI, TI, Answer, Upstream, eventually, influence, need, serve_app

DEPLOY = ROOT / "deploy"
GUIDE = "".join((ROOT / "docs" / name).read_text() for name in ("operators.md", "deployment.md"))
SUBSCRIPTIONS = f"/{TI}/v1/{{afId}}/subscriptions"
OPEN = {"allow": [{"apis": ["*"]}], "ues": ["*"], "callbacks": ["http://127.0.0.1:*/"]}


def sections(language):
    """The guide's blocks in this language, joined under their heading."""
    parts = re.split(r"^#+ (.*)\n", GUIDE, flags=re.M)[1:]
    found = (re.findall(rf"```{language}\n(.*?)```", text, re.S) for text in parts[1::2])
    return {heading: "".join(blocks) for heading, blocks in zip(parts[::2], found, strict=True) if blocks}


def tool(name):
    """NEFGATE_TOOLS names a folder of checkers that have an environment of their own."""
    path = os.pathsep.join([os.environ.get("NEFGATE_TOOLS", ""), os.environ["PATH"], "/usr/sbin"])
    return need(shutil.which(name, path=path.lstrip(os.pathsep)), f"needs {name}")


def run(name, *arguments, **options):
    done = subprocess.run([tool(name), *map(str, arguments)], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def shell(script, directory, **variables):
    """Run a script that has `nefgate` on its PATH, end what it leaves running, and return its output."""
    with tempfile.TemporaryDirectory() as folder:
        command, output = Path(folder, "nefgate"), Path(folder, "output")
        command.write_text(f'#!/bin/sh\nexec "{sys.executable}" -m nefgate "$@"\n')
        command.chmod(0o755)
        path = os.pathsep.join([folder, variables.pop("PATH", os.environ["PATH"])])
        env = {**os.environ, "PATH": path, "no_proxy": "*", **{k: str(v) for k, v in variables.items()}}
        with output.open("w") as file:
            process = subprocess.Popen(
                ["bash", "-euo", "pipefail", "-c", script],
                cwd=directory,
                env=env,
                stdout=file,
                stderr=file,
                start_new_session=True,
            )
        try:
            assert process.wait(150) == 0, output.read_text()
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
        return output.read_text()


class Network:
    """The simulated 5G core, and an AF's callback that fails until it is mended."""

    def __init__(self, url, inbox):
        self.url, self.inbox, self.backend = url, inbox, demo_backend(url)

    def subscribe_and_move(self, invoker):
        """A subscription, whose first notification then waits in the queue."""
        body = influence(subscribedEvents=["UP_PATH_CHANGE"], notificationDestination=self.inbox.url)
        created = invoker.call("POST", SUBSCRIPTIONS, json=body)
        assert created.status_code == 201, created.text
        self.move()
        eventually(lambda: self.inbox.requests)
        return created.json()

    def move(self):
        httpx.post(f"{self.url}/sandbox/move", json={"ue": GPSI}, trust_env=False).raise_for_status()

    def mend_inbox(self):
        """Returns the notification that it had refused."""
        refused = self.inbox.requests[0].json
        self.inbox.reset()
        self.inbox.answer = Answer(204)
        return refused

    def assert_whole(self, invoker, subscription, waiting):
        assert eventually(lambda: self.inbox.requests, timeout=60)[0].json == waiting
        assert invoker.token([TI], fresh=True)
        assert invoker.call("GET", subscription["self"]).json() == subscription
        self.move()  # the network calls back at the URL that it was given before the backup
        eventually(lambda: [seen for seen in self.inbox.requests if seen.json != waiting])
        assert invoker.call("DELETE", subscription["self"]).status_code == 204


@contextmanager
def simulated_network():
    core = SandboxCore([Subscriber(SUPI, GPSI.removeprefix("msisdn-"), "one@video.example", "10.70.0.1")])
    with ExitStack() as stack:
        served = stack.enter_context(serve_app(core.app))
        served.call(core.start(served.url))
        stack.callback(lambda: served.call(core.stop()))
        yield Network(served.url, stack.enter_context(Upstream(Answer(503))))
