"""An operator who follows docs/recipes.md in a folder from `nefgate init`."""

import os
import re
import shlex
import signal
import subprocess
from contextlib import suppress
from string import Template

import httpx
import yaml

from nefgate.capif.invoker.client import Invoker
from tests.harness import ROOT, TI, eventually, free_port, influence, launch, run_nefgate
from tests.notifications.support import Nef, receiver

PAGE = (ROOT / "docs/recipes.md").read_text()
SUBSCRIPTIONS = f"/{TI}/v1/video-co/subscriptions"
UE, OTHER_UE = "msisdn-15555550101", "msisdn-15555550102"


def blocks(heading):
    """Each block under this heading, as (language, text)."""
    section = re.split(r"(?m)^##+ ", PAGE.split(f"# {heading}\n")[1])[0]
    return re.findall(r"(?ms)^```(\w+)\n(.*?)^```$", section)


def merged(old, new):
    if isinstance(old, dict) and isinstance(new, dict):
        return old | {key: merged(old.get(key), value) for key, value in new.items()}
    return new


class Site:
    """`releases` gives the environment of each folder in /opt that holds an earlier release."""

    def __init__(self, directory, build="today", releases=None):
        self.directory, self.folder, self.opt = directory, directory / "gateway", directory / "opt"
        self.releases = releases or {}
        self.opt.mkdir()
        (self.opt / "nefgate").symlink_to(build)
        self.nef, self.inbox = Nef(), receiver()
        self.ports = {usual: free_port() for usual in (8443, 8444, 8081, 9464)}
        self.replacements = {"/opt/": f"{self.opt}/", ":9464": f":{self.ports[9464]}"}
        self.variables = {"no_proxy": "*"}
        self.process = None

    def open(self):
        self.nef.start(), self.inbox.start()
        self.folder.mkdir()
        self.run(f"nefgate init . --backend {self.nef.url}")
        config = self.folder / "nefgate.yaml"
        ports = re.compile(rf"\b({'|'.join(map(str, self.ports))})\b")
        config.write_text(ports.sub(lambda usual: str(self.ports[int(usual[0])]), config.read_text()))
        self.password = self.run("nefgate capif credentials issue video-co").split()[-1]
        self.start()
        self.af = self.onboard()
        self.merge("policy.yaml", {"afs": {"video-co": {"callbacks": ["http://127.0.0.1:*/"]}}})
        self.admit(self.af)

    def close(self):
        if self.process:
            with suppress(ProcessLookupError):
                os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()
        self.nef.stop(), self.inbox.stop()

    def follow(self, heading):
        """Carry out each block of a recipe, and return what its commands printed."""
        return "".join(self.carry_out(*block) for block in blocks(heading))

    def carry_out(self, language, text):
        for written, ours in self.replacements.items():
            text = text.replace(written, ours)
        if language == "yaml":
            self.merge(text.splitlines()[0].removeprefix("# "), yaml.safe_load(text))
            return ""
        return "".join(map(self.run, text.splitlines()))

    def run(self, line):
        program, *arguments = shlex.split(Template(line).safe_substitute(self.variables))
        if program == "systemctl":
            if arguments[0] in ("stop", "restart"):
                self.stop()
            if arguments[0] in ("start", "restart"):
                self.start()
            return ""
        if program.endswith("nefgate"):  # through the fork server, which saves a second each time
            done = run_nefgate(*arguments, **self._options(program))
        else:
            options = {"cwd": self.folder, "env": os.environ | self.variables, "text": True, "timeout": 60}
            done = subprocess.run(["bash", "-euo", "pipefail", "-c", line], capture_output=True, **options)
        assert done.returncode == 0, (line, done.stdout, done.stderr)
        return done.stderr + done.stdout

    def _options(self, program="nefgate"):
        build = (self.opt / program.removesuffix("/bin/nefgate")).resolve().name
        env = self.releases.get(build, {})
        return {"cwd": self.folder, "env": self.variables | env, "fork": not env}

    def merge(self, name, content):
        path, draft = self.folder / name, self.folder / "draft"
        draft.write_text(yaml.safe_dump(merged(yaml.safe_load(path.read_text()), content)))
        draft.replace(path)

    def start(self):
        events = self.directory / "events"
        with events.open("a") as log:
            self.process = launch("nefgate", "serve", stdout=log, stderr=log, **self._options())

        def ready():
            if self.process.poll() is not None:
                raise RuntimeError(events.read_text())
            with suppress(httpx.TransportError):
                return httpx.get(f"http://127.0.0.1:{self.ports[9464]}/readyz", trust_env=False).is_success

        eventually(ready, timeout=90)

    def stop(self):
        self.process.terminate()
        assert self.process.wait(60) == 0

    def onboard(self):
        folder = self.directory / f"af-{len(list(self.directory.glob('af-*')))}"
        self.variables["NEFGATE_AF_DIR"] = str(folder)
        login = {"username": "video-co", "password": self.password, "ca": self.folder / "capif-core/ca.crt"}
        return Invoker.onboard(folder, f"https://localhost:{self.ports[8444]}", **login)

    def admit(self, af):
        self.af, self.variables["INVOKER"] = af, af.id
        self.merge("policy.yaml", {"afs": {"video-co": {"invokers": [af.id]}}})
        self.wait_until_served(af)

    def wait_until_served(self, af):
        eventually(lambda: af.call("GET", SUBSCRIPTIONS).status_code in (200, 404), interval=0.3)

    def create(self, **members):
        body = {"gpsi": UE, "subscribedEvents": ["UP_PATH_CHANGE"], "notificationDestination": self.inbox.url}
        return self.af.call("POST", SUBSCRIPTIONS, json=influence(**body | members))

    def subscribe(self, **members):
        """The resource's URL, and the callback that the NEF was given."""
        reply = self.create(**members)
        assert reply.status_code == 201, reply.text
        sent = self.nef.posts[-1]
        return reply.headers["location"], sent.json["notificationDestination"]
