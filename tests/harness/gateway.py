"""A real `nefgate serve` process, with the files of a small operator around it."""

import functools
import json
import os
import signal
import sqlite3
import ssl
import subprocess
import sys
import time
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import httpx
import jwt
import yaml
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from prometheus_client.parser import text_string_to_metric_families

from nefgate.capif.certificates import Authority
from nefgate.gateway.state.engines import SQLITE_FILE
from tests.harness.launch import launch, run_nefgate
from tests.harness.needs import ROOT
from tests.harness.servers import Upstream, eventually, free_port

AEF = "aef-1"
TI = "3gpp-traffic-influence"
QOS = "3gpp-as-session-with-qos"
GPSI = "msisdn-491700000001"
SUPI = "imsi-001010000000001"

SUBSCRIBERS = """supi,msisdn,external_id
imsi-001010000000001,491700000001,one@video.example
imsi-001010000000002,491700000002,two@video.example
imsi-001010000000003,441700000003,three@other.example
"""
GROUPS = """external_group_id,internal_group_id
fleet@video.example,0000000a-001-01-aa
herd@other.example,0000000b-001-01-bb
"""
POLICY = {
    "afs": {
        "video-co": {
            "invokers": ["INV42"],
            "allow": [{"apis": ["*"]}],
            "ues": [
                "msisdn-4917*",
                "extid-*@video.example",
                "extgroupid-fleet@video.example",
                "10.70.0.0/16",
            ],
            "callbacks": ["http://127.0.0.1:*/", "https://localhost:*/"],
        },
        "other-co": {
            "invokers": ["INV43"],
            "allow": [{"apis": ["*"]}],
            "ues": ["msisdn-4417*", "extid-*@other.example", "extgroupid-herd@other.example", "10.80.0.0/16"],
            "callbacks": ["http://127.0.0.1:*/", "https://localhost:*/"],
        },
    }
}


def influence(**members):
    """A valid Traffic Influence subscription. A member given as None is left out."""
    body = {
        "afAppId": "video",
        "dnn": "internet",
        "snssai": {"sst": 1, "sd": "0a0b0c"},
        "gpsi": GPSI,
        "trafficRoutes": [{"dnai": "edge-a", "routeProfId": "fast"}],
        **members,
    }
    return {name: value for name, value in body.items() if value is not None}


@functools.cache
def issuer_key():
    return rsa.generate_private_key(65537, 2048)


def public_pem(key):
    form = (serialization.Encoding.PEM, serialization.PublicFormat.SubjectPublicKeyInfo)
    return key.public_key().public_bytes(*form).decode()


class Gateway:
    """Use as `with Gateway(tmp_path, policy=..., limiter={...}) as gateway:`.

    Further keywords replace top-level keys of nefgate.yaml, and None removes one. `policy`,
    `subscribers` and `groups` are the files' contents. Unless `backends` is given, every API goes to
    the mock `gateway.upstream` with `identifiers: internal`, plus any options in `backend`.
    Several nodes are several Gateways with `state={"url": postgres}`; they accept the same tokens.
    `env`, `python` and `fork` are as for `launch`.
    """

    def __init__(
        self,
        directory,
        *,
        policy=POLICY,
        subscribers=SUBSCRIBERS,
        groups=GROUPS,
        upstream=None,
        backend=None,
        workers=1,
        env=None,
        python=sys.executable,
        fork=True,
        **config,
    ):
        self.directory = Path(directory)
        self.directory.mkdir(parents=True, exist_ok=True)
        self.port, admin_port, internal_port = free_port(), free_port(), free_port()
        self.url = f"https://localhost:{self.port}"
        self.admin_url = f"http://127.0.0.1:{admin_port}"
        self.internal_url = f"http://127.0.0.1:{internal_port}"
        self._owns_upstream = upstream is None
        self.upstream = upstream or Upstream()
        self.process = None
        self.env, self.python, self.fork = env or {}, python, fork
        self.authority = Authority.open(self.directory / "ca")
        self.ca = self.authority.path
        certificate, key = self.authority.issue_server(["localhost", "127.0.0.1"])
        nef = {"type": "http", "url": self.upstream.url, "identifiers": "internal", **(backend or {})}
        self.config = {
            "listen": {"port": self.port, "workers": workers, **config.pop("listen", {})},
            "api_root": self.url,
            "tls": {"cert": "server.crt", "key": "server.key", **config.pop("tls", {})},
            "admin": {"port": admin_port, **config.pop("admin", {})},
            "internal": {"port": internal_port},
            "aef_id": AEF,
            "issuers": [{"public_key": "issuer.pem"}],
            "policy": "policy.yaml",
            "identities": {"type": "file", "subscribers": "subscribers.csv", "groups": "groups.csv"},
            "backends": {"nef": nef},
            "apis": {"*": "nef"},
            **config,
        }
        self.config_path = self.directory / "nefgate.yaml"
        self.write("server.crt", certificate)
        self.write("server.key", key)
        self.write("issuer.pem", public_pem(issuer_key()))
        self.write("policy.yaml", policy)
        self.write("subscribers.csv", subscribers)
        self.write("groups.csv", groups)
        self.save_config()
        self._clients = []
        self._admin = httpx.Client(base_url=self.admin_url, verify=False, trust_env=False, timeout=30)

    def write(self, name, content):
        """Replace a file at once. Anything but text or bytes is written as YAML."""
        if not isinstance(content, str | bytes):
            content = yaml.safe_dump(json.loads(json.dumps(content, default=str)), sort_keys=False)
        draft = self.directory / f"{name}.new"
        draft.write_bytes(content.encode() if isinstance(content, str) else content)
        return draft.replace(self.directory / name)

    @contextmanager
    def reloading(self, *parts):
        """Change files in the block. It ends when every worker has reloaded these parts, such as "policy".

        Polling with requests does not show that: one may begin under the old files and end under the new,
        and each worker and each part reloads in its own time.
        """

        def reloads(part):
            return self.metric("nefgate_reloads_total", part=part, outcome="ok")

        wanted = {part: reloads(part) + self.config["listen"]["workers"] for part in parts}
        yield
        eventually(lambda: all(reloads(part) >= count for part, count in wanted.items()))

    def save_config(self):
        self.write("nefgate.yaml", {key: value for key, value in self.config.items() if value is not None})

    def start(self, wait=True):
        """Start, or start again after `stop` or `kill`, with `self.config` as it is now."""
        self.save_config()
        if self._owns_upstream and self.process is None:
            self.upstream.start()
        path = os.pathsep.join([str(self.directory), str(ROOT)])  # where a test's plugins are
        with open(self.directory / "stdout", "ab") as out, open(self.directory / "stderr", "ab") as err:
            self.process = launch(
                *("nefgate", "serve", "-c", self.config_path),
                stdout=out,
                stderr=err,
                env={"PYTHONPATH": path, **self.env},
                python=self.python,
                fork=self.fork,
            )
        if wait:
            self.wait_until_ready()
        return self

    def wait_until_ready(self):
        try:
            eventually(self._ready, timeout=90)
        except BaseException:
            self.close()
            raise

    def _ready(self):
        if self.process.poll() is not None:
            raise RuntimeError(f"nefgate serve ended with {self.process.returncode}:\n{self.stderr}")
        with suppress(httpx.TransportError):
            ready = self.admin("/readyz").status_code == 200
            return ready and self.metric("nefgate_workers_ready") == self.config["listen"]["workers"]
        return False

    def signal(self, number):
        self.process.send_signal(number)

    def stop(self):
        """SIGTERM; returns the exit status."""
        for client in self._clients:
            client._transport.close()
        self.process.terminate()
        return self.process.wait(60)

    def kill(self):
        """SIGKILL, to the workers too."""
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()

    def restart(self):
        if self.process.poll() is None:
            self.stop()
        return self.start()

    def close(self):
        for client in [*self._clients, self._admin]:
            client.close()
        if self.process:
            if self.config["listen"]["workers"] > 1:
                self.process.terminate()  # the supervisor removes its folder of metrics
                with suppress(subprocess.TimeoutExpired):
                    self.process.wait(10)
            self.kill()
        if self._owns_upstream:
            self.upstream.stop()

    __enter__ = start

    def __exit__(self, *_):
        self.close()

    def token(self, invoker="INV42", apis=None, key=None, algorithm="RS256", headers=None, **claims):
        """By default its scope names every API. A claim given as None is left out."""
        scope = f"3gpp#{AEF}:{','.join(apis or _all_apis())}"
        claims = {"client_id": invoker, "scope": scope, "exp": int(time.time()) + 3600, **claims}
        claims = {name: value for name, value in claims.items() if value is not None}
        return jwt.encode(claims, key or issuer_key(), algorithm, headers)

    def tls(self, cert=None):
        """A client context that trusts the gateway. `cert` is (certificate file, key file)."""
        context = ssl.create_default_context(cafile=self.ca)
        if cert:
            context.load_cert_chain(*cert)
        return context

    def websocket_tls(self, cert=None):
        """websockets' sync client reads and writes one TLS socket from two threads. Under TLS 1.3, where
        session tickets arrive meanwhile, about one request in a thousand is lost.
        """
        context = self.tls(cert)
        context.maximum_version = ssl.TLSVersion.TLSv1_2
        return context

    def client(self, invoker="INV42", *, token=None, cert=None, **options):
        """An httpx client with that invoker's token; `client(None)` has no credential."""
        token = token or (invoker and self.token(invoker))
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        options = {"timeout": 30, "verify": self.tls(cert), "trust_env": False, **options}
        client = httpx.Client(base_url=self.url, headers=headers, **options)
        self._clients.append(client)
        return client

    def admin(self, path):
        return self._admin.get(path)

    def samples(self):
        families = text_string_to_metric_families(self.admin("/metrics").text)
        return [sample for family in families for sample in family.samples]

    def metric(self, name, **labels):
        """The sum of the series that have these labels."""
        wanted = {key: str(value) for key, value in labels.items()}.items()
        return sum(
            each.value for each in self.samples() if each.name == name and wanted <= each.labels.items()
        )

    @property
    def stdout(self):
        return (self.directory / "stdout").read_text()

    @property
    def stderr(self):
        return (self.directory / "stderr").read_text()

    def logged(self, *texts):
        """Wait for an event that holds all of `texts`, and return the messages of all such events.

        A thread writes the log, a moment after the reply has left. Events keep their order in a worker.
        """

        def found():
            lines = self.stderr.split("\n")[:-1]
            messages = [json.loads(line)["message"] for line in lines if line.startswith("{")]
            return [message for message in messages if all(text in message for text in texts)]

        try:
            return eventually(found)
        except AssertionError:
            raise AssertionError(f"no event holds {texts}:\n{self.stderr}") from None

    def open_store(self):
        """Use in `with`: a connection to the default SQLite store. Each statement commits."""
        path = self.directory / "state" / SQLITE_FILE
        return closing(sqlite3.connect(path, timeout=30, isolation_level=None))

    def request_log(self):
        return [json.loads(line) for line in self.stdout.split("\n")[:-1]]

    def run(self, *arguments):
        """Run a command with `-c` set to this gateway's file."""
        return run_nefgate(
            *arguments, "-c", self.config_path, env={"PYTHONPATH": str(self.directory), **self.env}
        )


@functools.cache
def _all_apis():
    from nefgate.gateway.catalogue.load import load_catalogue

    return list(load_catalogue(()).apis)
