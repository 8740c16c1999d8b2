"""The CPU time of one large document, for a plain AF and for one with pseudonyms and a deny rule."""

import itertools
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import httpx
import orjson

from bench.processes import cpu_seconds, on_proxy_core
from tests.harness import TI, Answer, Gateway, influence

LISTED = 10_000
NAMED = 8_000  # as many pseudonyms as fit into a body
BODY_BYTES = 1_000_000
REPEATS = 3
AUDIT_SECONDS = 0.1  # a long audit line is made after the answer has left, and counts too
AFS = {"plain": {}, "guarded": {"pseudonyms": True, "deny": [{"ues": ["extid-vip@video.example"]}]}}

# What fills the body, under a member that no API has. The backend echoes it.
FILLERS: dict[str, Callable[[int], Any]] = {
    "empty objects": lambda n: {},
    "small numbers": lambda n: n % 10,
    "fractions": lambda n: n + 0.5,
    "short strings": lambda n: f"e{n}",
    "different names": lambda n: {f"k{n}": 1},
    "paths": lambda n: f"a/{n}",
    "percent signs": lambda n: f"%41{n}",
    "mail addresses": lambda n: f"u{n}@mail.example",
    "mail addresses at the AF's own domain": lambda n: f"u{n}@video.example",
    "numbers like the AF's MSISDNs": lambda n: 491780000000 + n,
    "short strings, with a suspect one in every hundred": lambda n: "e" if n % 100 else "valid-0000000000000",
    "routes": lambda n: {"dnai": f"edge-{n}", "routeProfId": "fast"},
    "long texts": lambda n: f"see https://video.example/{n} or write to help@video.example " * 1000,
}


def _gpsi(number: int) -> str:
    return f"msisdn-4917{number:08}"


def _gateway(folder: Path) -> Gateway:
    grant = {"allow": [{"apis": ["*"]}], "ues": ["msisdn-4917*", "extid-*@video.example"]}
    rows = (f"imsi-00101{n:010},4917{n:08},ue-{n}@video.example\n" for n in range(LISTED))
    return Gateway(
        folder,
        policy={"afs": {af: {"invokers": [af], **grant, **terms} for af, terms in AFS.items()}},
        subscribers="supi,msisdn,external_id\n" + "".join(rows),
        audit={"file": "audit.jsonl"},
        fork=False,
    )


def _cost(gateway: Gateway, send: Callable[[], httpx.Response]) -> tuple[float, Any]:
    """The median CPU time, and the answer."""
    times = []
    for _ in range(REPEATS):
        before = cpu_seconds(gateway.process.pid)
        answer = send()
        if answer.is_error:
            raise RuntimeError(f"the gateway answered {answer.status_code}: {answer.text[:300]}")
        time.sleep(AUDIT_SECONDS)
        times.append(cpu_seconds(gateway.process.pid) - before)
    return median(times), answer.json()


def _body(gpsi: str, filler: Callable[[int], Any]) -> bytes:
    items, size = [], 1000
    for item in map(filler, itertools.count()):
        if (size := size + len(orjson.dumps(item)) + 1) > BODY_BYTES:
            break
        items.append(item)
    return orjson.dumps(influence(gpsi=gpsi, extension=items))


def _measure(gateway: Gateway, af: str) -> Iterator[tuple[str, float]]:
    client, path = gateway.client(af, timeout=120), f"/{TI}/v1/{af}/subscriptions"
    link = f"{gateway.upstream.url}{path}/{af}"
    items = [influence(gpsi=_gpsi(n), supi=f"imsi-00101{n:010}", self=f"{link}-{n}") for n in range(LISTED)]
    gateway.upstream.answer = Answer(
        200, body=orjson.dumps(items), headers={"content-type": "application/json"}
    )
    client.get(path)  # the register adopts them
    seconds, shown = _cost(gateway, partial(client.get, path))
    if len(shown) != LISTED:
        raise RuntimeError(f"the list has {len(shown)} items, not {LISTED}")
    yield f"A list of {LISTED:,}", seconds

    gateway.upstream.reset()
    bodies = {f"1 MB of {name}": _body(shown[0]["gpsi"], filler) for name, filler in FILLERS.items()}
    names = [item["gpsi"] for item in shown[:NAMED]]
    bodies[f"A body that names {NAMED:,} UEs"] = orjson.dumps(influence(gpsi=names[0], extension=names))
    for name, body in bodies.items():
        send = partial(client.post, path, content=body, headers={"content-type": "application/json"})
        yield name, _cost(gateway, send)[0]


def report(folder: Path) -> None:
    gateway = _gateway(folder / "documents")
    try:
        with on_proxy_core():
            gateway.start(wait=False)
        gateway.wait_until_ready()
        plain, guarded = (dict(_measure(gateway, af)) for af in AFS)
    finally:
        gateway.close()
    print("\n| Document | CPU s, plain | With pseudonyms and a deny rule |\n|---|--:|--:|")
    for name, seconds in plain.items():
        print(f"| {name} | {seconds:.2f} | {guarded[name]:.2f} |")
