"""The Compose file's services as processes: each host name a loopback address, each volume a folder."""

import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import suppress

import httpx
import yaml

from tests.harness import eventually, free_port
from tests.operations.support import DEPLOY, sections, shell, tool

GATEWAYS = {"gateway-1": "127.0.0.11", "gateway-2": "127.0.0.12"}


class Stack:
    def __init__(self, directory):
        self.directory = directory
        self.compose = directory / "deploy/compose"
        shutil.copytree(DEPLOY / "compose", self.compose)
        shell(sections("sh")["Compose"], directory)
        self.passwords = dict(line.split("=") for line in (self.compose / ".env").read_text().split())
        text = (self.compose / "compose.yaml").read_text()
        text = re.sub(r"\$\{(\w+):\?[^}]*\}", lambda name: self.passwords[name[1]], text)
        self.services = yaml.safe_load(text)["services"]
        self.ports = {usual: free_port() for usual in (8443, 8444, 8081, 9464)}
        self.env = {}
        self.processes = {}

    def volume(self, name):
        path = self.directory / "volumes" / name
        path.mkdir(parents=True, exist_ok=True)
        return path

    def _local(self, service, text):
        """A file as this service would need it here."""
        own = GATEWAYS.get(service, "127.0.0.1")
        balancer = self.services["balancer"]["networks"]["default"]["ipv4_address"]
        names = {**GATEWAYS, "0.0.0.0": own, balancer: "127.0.0.1", "bind :": "bind 127.0.0.1:"}
        names |= {"//capif:": "//localhost:", "//balancer:": "//127.0.0.1:"}
        names["parse-resolv-conf"] = f"nameserver unused 127.0.0.1:{free_port()}"
        for name, address in names.items():
            text = text.replace(name, address)
        text = re.sub(r"(?<=[ :])(8443|8444|8081|9464)\b", lambda port: str(self.ports[int(port[0])]), text)
        for mount in self.services[service]["volumes"]:
            source, target = mount.split(":")[:2]
            place = self.directory / service if source.startswith(".") else self.volume(source)
            text = text.replace(target, str(place))
        return text

    def lay_out(self, service):
        """Returns the service's environment."""
        folder = self.directory / service
        folder.mkdir(exist_ok=True)
        for path in [*(self.compose / "config").iterdir(), self.compose / "haproxy.cfg"]:
            (folder / path.name).write_text(self._local(service, path.read_text()))
        env = {"NEFGATE_CONFIG": "/etc/nefgate/nefgate.yaml", **self.services[service].get("environment", {})}
        return {**env, "NEFGATE_CONFIG": self._local(service, env["NEFGATE_CONFIG"]), **self.env}

    def setup(self):
        command = self._local("setup", " ".join(self.services["setup"]["entrypoint"]))
        shell(command, self.directory, **self.lay_out("setup"))

    def start(self, *services):
        for service in services:
            env = {**os.environ, **self.lay_out(service)}
            command = [sys.executable, "-m", "nefgate", *self.services[service].get("command", ["serve"])]
            if service == "balancer":
                command = [tool("haproxy"), "-db", "-f", self.directory / "balancer/haproxy.cfg"]
            with open(self.directory / f"{service}.log", "w") as log:
                self.processes[service] = subprocess.Popen(command, env=env, stdout=log, stderr=log)
        self.wait_until_ready(*services)

    def wait_until_ready(self, *services):
        for service in services:
            eventually(lambda service=service: self._ready(service), timeout=90)

    def _ready(self, service):
        if self.processes[service].poll() is not None:
            raise RuntimeError(f"{service} ended:\n{self.log(service)}")
        if service == "capif":
            return "is serving" in self.log(service)
        host, port = (GATEWAYS[service], 9464) if service in GATEWAYS else ("127.0.0.1", 8081)
        with suppress(httpx.TransportError):
            reply = httpx.get(f"http://{host}:{self.ports[port]}/readyz", trust_env=False, verify=False)
            return reply.status_code == (200 if service in GATEWAYS else 404)

    def log(self, service):
        return (self.directory / f"{service}.log").read_text()

    def stop(self, *services, number=signal.SIGKILL):
        for service in services:
            self.processes[service].send_signal(number)
        return [self.processes[service].wait(60) for service in services]

    def close(self):
        self.stop(*self.processes)
