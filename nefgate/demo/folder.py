"""The demo's folder: its configuration, and what it remembers from one run to the next."""

import fcntl
import json
import socket
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import yaml

from nefgate.capif.certificates import Authority, write_private
from nefgate.gateway.server.sockets import bind
from nefgate.gateway.service import StartError

HOST = "127.0.0.1"
GROUP = "fleet@demo.example"
INTERNAL_GROUP = "0000000a-001-01-01"
SUBSCRIBERS: list[dict[str, Any]] = [
    {
        "supi": f"imsi-00101000000000{number}",
        "msisdn": f"1555555010{number}",
        "external_id": f"device-{number}@demo.example",
        "ipv4": f"10.45.0.{number + 1}",
    }
    for number in range(1, 6)
]

POLICY = """\
# The demo's policy. Edit it while the demo runs: it reloads within seconds.
profiles:
  demo:
    allow: [{apis: ["*"]}]
    ues: ["msisdn-1555555*", "extid-*@demo.example", "extgroupid-*@demo.example", "10.45.0.0/16"]
    any_ue: false # true allows requests that name no subscriber
    may_learn: [] # such as [msisdn, ims_identities], for the operations that reveal identifiers
    callbacks:
      - "http://127.0.0.1:*/"
      - "https://127.0.0.1:*/"
      - "http://localhost:*/"
      - "https://localhost:*/"
      - "http://[::1]:*/"
    limits: [{rate: 20/second}, {subscriptions: 10000}]
default_profile: demo # every invoker that onboards, as the AF of its own id
"""


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.config = path / "nefgate.yaml"
        self.summary = path / "demo.json"
        self.memory: dict[str, Any] = {}
        self._memory_file = path / "demo-memory.json"

    @contextmanager
    def held(self) -> Iterator[None]:
        """`demo.json` says that the demo is ready, so one from an earlier run goes first."""
        lock_file = self.path / "demo.lock"
        if self.config.exists() and not lock_file.exists():
            raise StartError(f"{self.path} holds a nefgate.yaml that is not the demo's: choose another --dir")
        try:
            self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
            lock = lock_file.open("w")
        except OSError as error:
            raise StartError(f"cannot use {self.path}: {error.strerror}") from None
        with lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise StartError(
                    f"a demo is already running in {self.path}: stop it, or change --dir"
                ) from None
            self.summary.unlink(missing_ok=True)
            with suppress(FileNotFoundError):
                self.memory = json.loads(self._memory_file.read_text())
            yield

    def remember(self, **values: Any) -> None:
        self.memory.update(values)
        write_private(self._memory_file, json.dumps(self.memory))

    def bind(self, name: str) -> socket.socket:
        """The port of the last run if it is free, since clients and stored resources hold its URL."""
        try:
            sock = bind(HOST, self.memory.get(name, 0))
        except StartError:
            sock = bind(HOST, 0)
        self.remember(**{name: sock.getsockname()[1]})
        return sock

    def write_config(self, ports: Mapping[str, int], routing: Mapping[str, Any]) -> None:
        """The policy is the user's to edit, and is written only once."""
        certificate, key = Authority.open(self.path / "capif-core").issue_server(["localhost", HOST])
        (self.path / "server.crt").write_text(certificate)
        write_private(self.path / "server.key", key)
        if not (self.path / "policy.yaml").exists():
            (self.path / "policy.yaml").write_text(POLICY)
        rows = "".join(f"{ue['supi']},{ue['msisdn']},{ue['external_id']}\n" for ue in SUBSCRIBERS)
        (self.path / "subscribers.csv").write_text(f"supi,msisdn,external_id\n{rows}")
        (self.path / "groups.csv").write_text(
            f"external_group_id,internal_group_id\n{GROUP},{INTERNAL_GROUP}\n"
        )
        config = {
            "listen": {"host": HOST, "port": ports["public"]},
            "api_root": f"https://localhost:{ports['public']}",
            "tls": {"cert": "server.crt", "key": "server.key"},
            "admin": {"host": HOST, "port": ports["admin"]},
            "internal": {"host": HOST, "port": ports["internal"]},
            "capif": {"embedded": {"host": HOST, "port": ports["ccf"], "directory": "capif-core"}},
            "policy": "policy.yaml",
            "identities": {"type": "file", "subscribers": "subscribers.csv", "groups": "groups.csv"},
            **routing,
            "audit": {"file": "audit.jsonl"},
            "log": {"level": "warning", "requests": "requests.jsonl"},
        }
        header = "# Written anew each time the demo starts. Its backends are simulators.\n"
        self.config.write_text(header + yaml.safe_dump(config, sort_keys=False))
