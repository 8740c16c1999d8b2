"""Everything that is measured, each started on first use."""

import socket
import sys
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from functools import cached_property
from pathlib import Path
from typing import Any

from bench import large_register, peers
from bench.load import Target, request, save_requests
from bench.processes import on_proxy_core, server
from nefgate.capif.invoker.client import Invoker
from nefgate.demo.sandbox.core.service import demo_backend
from tests.harness import GPSI, TI, Gateway, free_port, influence
from tests.harness.redis import Redis

HANGING_TIMEOUT = 2
NOISY_LIMIT = 100
MANY_AFS, UES_EACH = 10_000, 100
MANY_RESOURCES = 1_000_000
USUAL = ("haproxy", "create", "callback", "forged", "redis", "capif", "core", "large", "out-of-step")

# Python runs a `sitecustomize` module before anything else, and the harness puts the folder on its path.
WITHOUT_IN_STEP = """
import nefgate.common.batching

async def at_once():
    pass

nefgate.common.batching.in_step = at_once
"""


def af(invoker: str, rate: str = "1000000/second", ues: str = "msisdn-4917*") -> dict[str, Any]:
    grant = {"allow": [{"apis": ["*"]}], "ues": [ues], "callbacks": ["http://127.0.0.1:*/"]}
    return {"invokers": [invoker], **grant, "limits": [{"rate": rate}]}


POLICY = {
    "afs": {
        "video-co": af("INV42"),
        "spent": af("SPENT", "1/hour"),
        "noisy": af("NOISY", f"{NOISY_LIMIT}/second"),
        "stuck": af("STUCK"),
    }
}


class Cases:
    def __init__(self, stack: ExitStack, folder: Path, specs: Path | None) -> None:
        self._stack, self._folder = stack, folder
        self._upstream_port, self._upstream_tls_port = free_port(), free_port()
        self.keys = Gateway(folder)  # never started: it makes the certificate and the issuer's key
        self._upstream = stack.enter_context(
            peers.upstream(folder, self._upstream_port, self._upstream_tls_port)
        )
        self._post = self.requests("INV42", "video-co")
        self.ready_seconds: dict[str, float] = {}
        self.makers: dict[str, Callable[[], Target]] = {
            "nginx": lambda: self._peer(peers.nginx),
            "haproxy": lambda: self._peer(peers.haproxy),
            "plain": lambda: self._peer(peers.plain),
            "bare": lambda: self._peer(peers.bare),
            "create": lambda: self._target(self.small),
            "get": lambda: self._target(self.small, self.requests("INV42", "video-co", "GET"), 200),
            "forged": self._forged,
            "429": self._over_limit,
            "callback": self._callback,
            "redis": lambda: self._target(self._gateway("redis", redis=stack.enter_context(Redis()).url)),
            "specs": lambda: self._target(self._gateway("specs", specs=str(specs))),
            "https": lambda: self._over_tls("https", "auto"),
            "https-http1": lambda: self._over_tls("https-http1", "http1"),
            "capif": self._capif,
            "out-of-step": self._out_of_step,
            "core": self._core,
            "large": self._large,
            "many-afs": self._many_afs,
        }

    @property
    def direct(self) -> Target:
        """The upstream over TLS, with no proxy."""
        return Target(self._upstream_tls_port, self._upstream, self._post)

    def requests(self, invoker: str, af_id: str, method: str = "POST", **members: object) -> Path:
        text = request(
            self.keys.token(invoker, [TI], exp=int(time.time()) + 86400), af_id, GPSI, method, **members
        )
        return save_requests(self._folder / f"{invoker}-{method}-{len(members)}.requests", [text])

    def _peer(self, start: Callable[[Path, int, int], AbstractContextManager[int]]) -> Target:
        port = free_port()
        with on_proxy_core():
            pid = self._stack.enter_context(start(self._folder, port, self._upstream_port))
        return Target(port, pid, self._post)

    def _files(self, name: str, redis: str | None = None, **config: Any) -> Gateway:
        """Every stage is on, and the request log and the audit log are written to files."""
        nef = {"type": "http", "url": f"http://127.0.0.1:{self._upstream_port}", "identifiers": "internal"}
        config = {"policy": POLICY, "backends": {"nef": nef, **config.pop("backends", {})}, **config}
        # The limit on failed authentication would turn the `forged` case into 429s.
        limiter = {"failed_authentication": "1000000/second"}
        if redis:
            limiter |= {"url": redis, "on_failure": "refuse"}  # or a failure would be counted locally, unseen
        audit = {"file": "audit.jsonl"}
        gateway = Gateway(self._folder / name, audit=audit, limiter=limiter, fork=False, **config)
        self._stack.callback(gateway.close)
        return gateway

    def _gateway(self, name: str, **config: Any) -> Gateway:
        return self._start(self._files(name, **config))

    def _start(self, gateway: Gateway) -> Gateway:
        started = time.monotonic()
        with on_proxy_core():
            gateway.start(wait=False)
        gateway.wait_until_ready()
        self.ready_seconds[gateway.directory.name] = time.monotonic() - started
        return gateway

    def _target(self, gateway: Gateway, requests: Path | None = None, status: int = 201) -> Target:
        return Target(gateway.port, gateway.process.pid, requests or self._post, status)

    @cached_property
    def small(self) -> Gateway:
        """Its BDT API goes to a backend that accepts connections and never answers."""
        silent = self._stack.enter_context(socket.create_server(("127.0.0.1", 0), backlog=4096))
        url = f"http://127.0.0.1:{silent.getsockname()[1]}"
        hanging = {"type": "http", "url": url, "timeout": HANGING_TIMEOUT, "failures": 1_000_000}
        return self._gateway(
            "create", backends={"hanging": hanging}, apis={"*": "nef", "3gpp-bdt": "hanging"}
        )

    def hanging(self) -> Target:
        token = self.keys.token("STUCK", ["3gpp-bdt"])
        text = request(token, "stuck", GPSI, "GET").replace(f"/{TI}/", "/3gpp-bdt/")
        return self._target(self.small, save_requests(self._folder / "hanging.requests", [text]), 504)

    def noisy(self) -> Target:
        return self._target(self.small, self.requests("NOISY", "noisy"))

    def _forged(self) -> Target:
        """load.lua puts other digits into each signature, so each costs a whole check."""
        token = self.keys.token("INV42", [TI])
        forged = request(f"{token[:-40]}{'#' * 12}{token[-28:]}", "video-co", GPSI)
        return self._target(self.small, save_requests(self._folder / "forged.requests", [forged]), 401)

    def _over_limit(self) -> Target:
        self.small.client("SPENT").get(f"/{TI}/v1/spent/subscriptions/7")
        return self._target(self.small, self.requests("SPENT", "spent"), 429)

    def _callback(self) -> Target:
        requests = self.requests("INV42", "video-co", notificationDestination="http://127.0.0.1:9/")
        return self._target(self._gateway("callback"), requests)

    def _over_tls(self, name: str, protocol: str) -> Target:
        url = f"https://127.0.0.1:{self._upstream_tls_port}"
        nef = {
            "type": "http",
            "url": url,
            "identifiers": "internal",
            "protocol": protocol,
            "ca": self.keys.ca,
        }
        return self._target(self._gateway(name, backends={"nef": nef}))

    def _capif(self) -> Target:
        """As `nefgate init` sets it up: the embedded core shares the worker's core, and stores each log."""
        port, terms = free_port(), af("")
        del terms["invokers"]
        gateway = self._gateway(
            "capif",
            capif={"embedded": {"port": port, "token_lifetime": 86400}},
            aef_id=None,
            issuers=None,
            policy={"profiles": {"all": terms}, "default_profile": "all"},
        )
        password = gateway.run("capif", "credentials", "issue", "af").stdout.split()[-1]
        login = {"username": "af", "password": password, "ca": gateway.directory / "capif-core/ca.crt"}
        invoker = Invoker.onboard(self._folder / "invoker", f"https://localhost:{port}", **login)
        token = invoker.token([TI])
        text = request(token, gateway.client(token=token).get("/nefgate/v1/me").json()["afId"], GPSI)
        return self._target(gateway, save_requests(self._folder / "capif.requests", [text]))

    def _out_of_step(self) -> Target:
        gateway = self._files("out-of-step")
        gateway.write("sitecustomize.py", WITHOUT_IN_STEP)
        return self._target(self._start(gateway))

    def _core(self) -> Target:
        port = free_port()
        self._stack.enter_context(server([sys.executable, "-m", "bench.simulated_core", port], port))
        backends = {"core": demo_backend(f"http://127.0.0.1:{port}")}
        return self._target(self._gateway("core", backends=backends, apis={TI: "core"}))

    def _large(self) -> Target:
        gateway = self._gateway("large")
        client = gateway.client()
        client.post(f"/{TI}/v1/video-co/subscriptions", json=influence(), headers={"x-ue": GPSI})
        gateway.stop()
        large_register.multiply(gateway.directory / "state/nefgate.db", MANY_RESOURCES)
        return self._target(self._start(gateway))

    def _many_afs(self) -> Target:
        """Requests go round all the AFs, each with a token of its own, and name 50,000 subscribers."""
        afs = {f"af-{n}": af(f"INV{n}", ues=f"msisdn-491700{n:04}*") for n in range(MANY_AFS)}
        rows = (f"imsi-00101{n:010},491700{n:06},ue-{n}@video.example\n" for n in range(MANY_AFS * UES_EACH))
        gateway = self._gateway(
            "many-afs", policy={"afs": afs}, subscribers="supi,msisdn,external_id\n" + "".join(rows)
        )
        tokens = [self.keys.token(f"INV{n}", [TI]) for n in range(MANY_AFS)]
        texts = (
            request(token, f"af-{n}", f"msisdn-491700{n:04}{ue:02}")
            for ue in range(0, UES_EACH, 20)
            for n, token in enumerate(tokens)
        )
        return self._target(gateway, save_requests(self._folder / "many-afs.requests", texts))
