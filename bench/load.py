"""One run of wrk."""

import json
import subprocess
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from bench.processes import cpu_seconds, resident_megabytes, stolen_seconds
from tests.harness import TI, influence

CONNECTIONS = 32


@dataclass(frozen=True)
class Target:
    port: int
    pid: int
    requests: Path
    status: int = 201
    scheme: str = "https"


@dataclass(frozen=True)
class Run:
    rate: float
    p50_ms: float
    p99_ms: float
    cpu_us: float
    megabytes: float
    stolen: float
    """The share of the run that the proxy's core spent on other virtual machines."""
    errors: int


def request(token: str, af: str, gpsi: str, method: str = "POST", **members: object) -> str:
    """The upstream answers with the GPSI in `X-Ue`, as a NEF would echo the one in the body."""
    flows = [{"flowId": 1, "flowDescriptions": ["permit out ip from 198.51.100.0/24 to any"]}]
    document = influence(gpsi=gpsi, afAppId=None, afTransId="bench-1", trafficFilters=flows, **members)
    body = json.dumps(document) if method == "POST" else ""
    path = f"/{TI}/v1/{af}/subscriptions" + ("" if body else "/7")
    head = f"{method} {path} HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {token}\r\nX-Ue: {gpsi}\r\n"
    if body:
        head += f"Content-Type: application/json\r\nContent-Length: {len(body)}\r\n"
    return f"{head}\r\n{body}"


def save_requests(path: Path, requests: Iterable[str]) -> Path:
    path.write_bytes("\0".join(requests).encode())
    return path


def run_wrk(target: Target, seconds: int, rate: float = 0, connections: int = CONNECTIONS) -> Run:
    """With `rate`, each connection pauses between requests so that together they offer about that many."""
    pause_ms = 1000 * connections / rate if rate else 0
    command = ["wrk", "-t1", f"-c{connections}", f"-d{seconds}s", "--timeout", "30s"]
    command += [
        "-s",
        str(Path(__file__).with_name("load.lua")),
        f"{target.scheme}://127.0.0.1:{target.port}/",
        "--",
    ]
    command += [str(target.requests), str(target.status), str(pause_ms)]
    before, stolen_before = cpu_seconds(target.pid), stolen_seconds()
    output = subprocess.run(command, capture_output=True, text=True, check=True, timeout=seconds + 60).stdout
    spent = cpu_seconds(target.pid) - before
    result = json.loads(output.splitlines()[-1])
    return Run(
        rate=result["count"] / result["seconds"],
        p50_ms=result["p50"] / 1000,
        p99_ms=result["p99"] / 1000,
        cpu_us=1e6 * spent / max(result["count"], 1),
        megabytes=resident_megabytes(target.pid),
        stolen=(stolen_seconds() - stolen_before) / result["seconds"],
        errors=result["errors"],
    )
