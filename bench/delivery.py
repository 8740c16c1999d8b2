"""The paths that write to the state store: notifications from intake to delivery, and creates.

Each case has a gateway and a store of its own, on one core. All traffic stays on loopback.
"""

import argparse
import json
import os
import signal
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from statistics import median
from typing import Any
from urllib.parse import urlsplit

from bench import peers
from bench.load import Target, request, run_wrk, save_requests
from bench.processes import LOAD_CORES, cpu_seconds, on_proxy_core, run_alone
from tests.harness import GPSI, TI, Gateway, eventually, free_port, influence
from tests.harness.postgres import Postgres

SUBSCRIPTIONS = 200
DEAD_SUBSCRIPTIONS = 2000
GRANT = {"allow": [{"apis": ["*"]}], "ues": ["msisdn-4917*"], "callbacks": ["http://127.0.0.1:*/"]}
POLICY = {"afs": {"video-co": {"invokers": ["INV42"], **GRANT, "limits": [{"rate": "1000000/second"}]}}}
EVENT = json.dumps(
    {"subscribedEvent": "UP_PATH_CHANGE", "dnaiChgType": "LATE", "targetDnai": "edge-b", "gpsi": GPSI}
)


@dataclass(frozen=True)
class Figures:
    rate: float
    cpu_us: float
    errors: int
    haproxy_rate: float = 0
    """In the run just before."""


class Bench:
    def __init__(self, stack: ExitStack, folder: Path, seconds: int, rounds: int, rate: float) -> None:
        self._stack, self._folder = stack, folder
        self._seconds, self._rounds, self._rate = seconds, rounds, rate
        self._keys = Gateway(folder)  # never started: it makes the certificate and the issuer's key
        self._nginx_port = free_port()
        stack.enter_context(peers.upstream(folder, self._nginx_port, free_port()))
        self._nginx = f"http://127.0.0.1:{self._nginx_port}"
        self.cases: dict[str, Callable[[str], list[Figures]]] = {}
        for store in ("sqlite", "postgresql"):
            self.cases |= {
                f"notification-{store}": self._notification,
                f"create-{store}": self._create,
                f"callback-{store}": partial(self._create, notificationDestination=self._nginx),
                f"dead-{store}": self._dead_receiver,
            }

    @cached_property
    def _postgres(self) -> Postgres:
        return self._stack.enter_context(Postgres())

    @contextmanager
    def _gateway(self, name: str, **config: Any) -> Iterator[Gateway]:
        state = {"url": self._postgres.database()} if name.endswith("postgresql") else None
        gateway = Gateway(
            self._folder / name, policy=POLICY, audit={"file": "audit.jsonl"}, state=state, **config
        )
        try:
            with on_proxy_core():
                gateway.start(wait=False)
            gateway.wait_until_ready()
            yield gateway
        finally:
            gateway.close()

    def _creates(self, name: str, **members: object) -> Path:
        text = request(self._keys.token("INV42", [TI]), "video-co", GPSI, **members)
        return save_requests(self._folder / f"{name}.requests", [text])

    @cached_property
    def _haproxy(self) -> Target:
        port = free_port()
        with on_proxy_core():
            pid = self._stack.enter_context(peers.haproxy(self._folder, port, self._nginx_port))
        return Target(port, pid, self._creates("haproxy"))

    def _beside_haproxy(self, pid: int, run: Callable[[int], Figures]) -> list[Figures]:
        """The two take turns, so that a slow minute of the machine falls on both."""
        haproxy, runs = self._haproxy, []
        run(1)  # warm up
        for _ in range(self._rounds):
            run_alone(haproxy.pid, (haproxy.pid, pid))
            haproxy_rate = run_wrk(haproxy, self._seconds).rate
            run_alone(pid, (haproxy.pid, pid))
            runs.append(replace(run(self._seconds), haproxy_rate=haproxy_rate))
        return runs

    def _create(self, name: str, **members: object) -> list[Figures]:
        nef = {"type": "http", "url": self._nginx, "identifiers": "internal"}
        with self._gateway(name, backends={"nef": nef}) as gateway:
            target = Target(gateway.port, gateway.process.pid, self._creates(name, **members))

            def run(seconds: int) -> Figures:
                seen = run_wrk(target, seconds, self._rate)
                return Figures(seen.rate, seen.cpu_us, seen.errors)

            return self._beside_haproxy(target.pid, run)

    def _subscribe(self, gateway: Gateway, count: int, receiver: str) -> list[str]:
        """The callback URLs, as the gateway's mock backend learns them."""
        client, urls = gateway.client(token=gateway.token("INV42", [TI])), []
        for number in range(count):
            body = influence(notificationDestination=f"{receiver}/hooks/{number}")
            client.post(f"/{TI}/v1/video-co/subscriptions", json=body).raise_for_status()
            urls.append(gateway.upstream.last.json["notificationDestination"])
        return urls

    def _notifier(self, gateway: Gateway) -> Target:
        """It posts a notification for each subscription in turn."""
        texts = []
        for url in map(urlsplit, self._subscribe(gateway, SUBSCRIPTIONS, self._nginx)):
            head = f"POST {url.path} HTTP/1.1\r\nHost: {url.netloc}\r\nContent-Type: application/json\r\n"
            texts.append(f"{head}Content-Length: {len(EVENT)}\r\n\r\n{EVENT}")
        requests = save_requests(gateway.directory / "notifications.requests", texts)
        return Target(url.port, gateway.process.pid, requests, 204, "http")

    def _notification(self, name: str) -> list[Figures]:
        """A run ends when the last notification has been delivered."""
        with self._gateway(name, notifications={"max_queued_per_af": 1_000_000}) as gateway:
            target = self._notifier(gateway)
            count = partial(gateway.metric, "nefgate_notifications_total")

            def run(seconds: int) -> Figures:
                before, cpu, began = count(outcome="delivered"), cpu_seconds(target.pid), time.monotonic()
                errors = run_wrk(target, seconds, self._rate).errors
                while count(outcome="delivered") + count(outcome="given_up") < count(outcome="accepted"):
                    time.sleep(0.2)
                spent, took = cpu_seconds(target.pid) - cpu, time.monotonic() - began
                delivered = count(outcome="delivered") - before
                return Figures(
                    delivered / took, 1e6 * spent / delivered, errors + int(count(outcome="given_up"))
                )

            return self._beside_haproxy(target.pid, run)

    def _dead_receiver(self, name: str) -> list[Figures]:
        """Attempts and CPU for each second.

        `max_backoff` is a tenth of its default, so that a minute shows the attempts of ten.
        """
        with self._gateway(name, notifications={"first_backoff": 3, "max_backoff": 3}) as gateway:
            nobody, network = f"http://127.0.0.1:{free_port()}", gateway.client(None)
            for url in self._subscribe(gateway, DEAD_SUBSCRIPTIONS, nobody):
                network.post(url, json=json.loads(EVENT)).raise_for_status()
            count, pid = partial(gateway.metric, "nefgate_notifications_total"), gateway.process.pid
            eventually(lambda: count(outcome="retried") >= DEAD_SUBSCRIPTIONS, timeout=300)
            before, cpu, seconds = count(outcome="retried"), cpu_seconds(pid), 60
            time.sleep(seconds)
            spent = cpu_seconds(pid) - cpu
            return [Figures((count(outcome="retried") - before) / seconds, 1e6 * spent / seconds, 0)]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.delivery", description=__doc__)
    parser.add_argument("only", nargs="*", help="run just these cases")
    parser.add_argument("--seconds", type=int, default=5, help="length of one run")
    parser.add_argument("--rounds", type=int, default=3, help="runs of each case")
    parser.add_argument("--rate", type=float, default=0, help="requests a second to offer; 0 is all it takes")
    options = parser.parse_args()
    os.sched_setaffinity(0, LOAD_CORES)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))  # unwinding stops the servers
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        bench = Bench(stack, folder, options.seconds, options.rounds, options.rate)
        if unknown := set(options.only) - bench.cases.keys():
            sys.exit(f"No case is named {', '.join(unknown)}. There are: {', '.join(bench.cases)}")
        print("| Case | Each second | CPU µs | Of haproxy | Errors |")
        print("|---" * 5 + "|")
        for name in options.only or bench.cases:
            runs = bench.cases[name](name)
            rate, cpu = median(run.rate for run in runs), median(run.cpu_us for run in runs)
            if name.startswith("dead"):
                print(f"| {name} | {rate:.1f} attempts | {cpu / 1e6:.1%} of a core | | |", flush=True)
                continue
            ratio = median(run.rate / run.haproxy_rate for run in runs)
            errors = sum(run.errors for run in runs)
            print(f"| {name} | {rate:,.0f} | {cpu:.0f} | {ratio:.2f} | {errors} |", flush=True)


if __name__ == "__main__":
    main()
