"""Gateway nodes and all that they depend on, each a process that a test can kill or freeze."""

import json
import os
import signal
from contextlib import ExitStack, closing, contextmanager, suppress

from nefgate.capif.invoker.client import Invoker
from tests.ccf.support import Site
from tests.harness import ROOT, TI, Answer, Gateway, Upstream, eventually, free_port
from tests.harness.launch import launch
from tests.harness.postgres import Postgres
from tests.harness.redis import Redis

SERVICES, PFD, MONITORING = "3gpp-mbs-us", "3gpp-pfd-management", "3gpp-monitoring-event"
APIS = {TI: "nef", SERVICES: "nef", PFD: "core", MONITORING: "core"}
TERMS = {"allow": [{"apis": ["*"]}], "ues": ["msisdn-4917*"], "callbacks": ["http://127.0.0.1:*/"]}
LIMITS = {
    "busy": [{"rate": "1000000/month"}],
    "other": [],
    "spent": [{"rate": "1/month"}],
    "rated": [{"rate": "10/hour"}],
    "placed": [{"subscriptions": 3}],
}
TIMEOUT = 2
PATIENCE = 90


class Program:
    """A Python module that prints "is serving" once it is."""

    def __init__(self, directory, *arguments):
        directory.mkdir(exist_ok=True)
        self.directory = directory
        self.process = None
        self._arguments = arguments

    def start(self):
        output = self.directory / "output"
        with output.open("w") as file:
            self.process = launch(*self._arguments, cwd=ROOT, stdout=file, stderr=file)
        eventually(lambda: "is serving" in output.read_text() or self.process.poll() is not None, 90)
        assert self.process.poll() is None, output.read_text()

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()


@contextmanager
def killed(part):
    part.kill()
    try:
        yield
    finally:
        part.start()


@contextmanager
def frozen(part):
    """Its connections stay open, and its kernel accepts new ones."""
    send = part.signal_all if isinstance(part, Postgres) else part.process.send_signal
    send(signal.SIGSTOP)
    try:
        yield
    finally:
        send(signal.SIGCONT)


class Af:
    """An invoker onboarded at the CAPIF core. One without a name is the AF of its own id."""

    def __init__(self, cluster, name=None):
        username, password = cluster.login
        folder = cluster.directory / "afs" / os.urandom(4).hex()
        site = cluster.capif_site
        self.invoker = Invoker.onboard(folder, site.url, username=username, password=password, ca=site.ca)
        self.id = name or self.invoker.id
        self.subscriptions = f"/{TI}/v1/{self.id}/subscriptions"
        self.transactions = f"/{PFD}/v1/{self.id}/transactions"
        self.on = {}

    def connect(self, nodes):
        self.token = self.invoker.token(list(APIS))
        self.on = {node: node.client(token=self.token) for node in nodes}
        return self


class Cluster:
    """Two nodes on PostgreSQL and Redis; or, given `state`, one node on SQLite in that folder.

    `timeout` is how long a node waits for each thing that it depends on.
    """

    def __init__(self, directory, state=None, timeout=TIMEOUT):
        self.directory = directory
        self._state = state
        self._timeout = timeout

    def __enter__(self):
        with ExitStack() as stack:
            self._build(stack)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def _build(self, stack):
        self.inbox = stack.enter_context(Upstream(Answer(204)))
        folder, ports = self.directory / "network", (free_port(), free_port())
        self.nef_url, self.core_url = (f"http://127.0.0.1:{port}" for port in ports)
        self.backend = Program(folder, "tests.faults.network", folder, *ports)
        site = self.capif_site = stack.enter_context(
            closing(Site(self.directory / "capif", token_lifetime=3600))
        )
        self.capif = Program(self.directory / "capif", "nefgate", "capif", "core", "-c", site.config)
        self.login, provider = site.credential(), site.credential("provider")
        for program in (self.backend, self.capif):
            stack.callback(program.kill)
            program.start()
        self.afs = {name: Af(self, name) for name in LIMITS}

        config = self._config(*provider)
        if self._state:
            config["state"]["directory"] = self._state
        else:
            self.postgresql = stack.enter_context(Postgres())
            self.redis = stack.enter_context(Redis())
            config["state"]["url"] = self.postgresql.database()
            config["limiter"]["url"] = self.redis.url
        self.nodes = []
        for name in "a" if self._state else "ab":
            self.nodes.append(node := Gateway(self.directory / name, upstream=self.inbox, **config))
            stack.callback(node.close)
            config["api_root"] = self.nodes[0].url
            node.start(wait=False)  # together, so that they race to migrate and to register
        for node in self.nodes:
            node.wait_until_ready()
        for af in self.afs.values():
            af.connect(self.nodes)
        self.revoked = self.admitted()
        self.revoked.invoker.offboard()
        self.wait_for(403, self.revoked)

    def _config(self, username, password):
        named = {
            name: {"invokers": [af.invoker.id], **TERMS, "limits": LIMITS[name]}
            for name, af in self.afs.items()
        }
        timeout = self._timeout
        functions = {name: {"url": self.core_url, "timeout": timeout} for name in ("udm", "udr", "bsf")}
        core = {"url": self.capif_site.url, "ca": self.capif_site.ca, "timeout": timeout + 1}
        return {
            "policy": {"profiles": {"open": TERMS}, "default_profile": "open", "afs": named},
            "aef_id": None,
            "issuers": None,
            "capif": {**core, "username": username, "password": password, "poll_interval": 3},
            "backends": {
                "nef": {"type": "http", "url": self.nef_url, "identifiers": "internal", "timeout": timeout},
                "core": {"type": "core", "deadline": timeout + 1, **functions},
            },
            "apis": APIS,
            "state": {"timeout": timeout},
            "limiter": {"failed_authentication": None, "timeout": timeout},
            "requests": {"header_timeout": PATIENCE},  # it runs on while a node is frozen
            "notifications": {"first_backoff": 0.1, "max_backoff": 0.5, "takeover_after": 3},
        }

    def newcomer(self):
        """An AF that no node has heard of."""
        return Af(self).connect(self.nodes)

    def admitted(self):
        """A new AF that every node has served."""
        af = self.newcomer()
        self.wait_for(200, af)
        return af

    def wait_for(self, status, af, nodes=None):
        for node in nodes or self.nodes:
            until(status, lambda node=node: af.on[node].get(af.subscriptions))

    def journal(self):
        """The requests that reached the mock NEF."""
        return [
            json.loads(line) for line in (self.backend.directory / "journal").read_text().split("\n")[:-1]
        ]

    def held(self, shelf):
        """What the backends hold, by key: `nef`, or a shelf of the simulated core such as `core/pfds`."""
        found = {}
        for path in (self.backend.directory / shelf).glob("*.json"):
            with suppress(FileNotFoundError):
                key, found[key] = json.loads(path.read_text())
        return found


def path_of(url):
    return "/" + url.split("/", 3)[3]


def until(status, send):
    """The first reply with that status."""

    def attempt():
        reply = send()
        assert reply.status_code == status, reply.text
        return reply

    return eventually(attempt, PATIENCE, 0.1)
