"""Measures how long a revocation at the embedded core takes to reach every worker. It is no test.

python -m tests.aef.revocation_delay [WORKERS [ROUNDS]]
"""

import statistics
import sys
import tempfile
import time
from pathlib import Path

from typer.testing import CliRunner

from nefgate.capif.invoker.client import Invoker
from nefgate.cli import ccf as ccf_commands
from tests.aef.support import OK, Af, provider
from tests.harness import TI, eventually, free_port

CONNECTIONS_PER_WORKER = 6


def until_all_refuse(connections):
    """Seconds from now, the end of the call that revoked, until every open connection has been refused."""
    began = time.monotonic()
    while connections := [af for af in connections if af()[0] not in (401, 403)]:
        time.sleep(0.02)
    return time.monotonic() - began


def measure(folder, workers, rounds):
    port = free_port()
    # No poll helps, and the core's own call to revoke-authorization cannot verify the gateway.
    gateway = provider(folder, {"embedded": {"port": port}, "poll_interval": 1800}, workers=workers)
    delays = {"offboarding": [], "invokers revoke": [], "af renew": []}
    with gateway:
        password = gateway.run("capif", "credentials", "issue", "af").stdout.split()[-1]
        login = {"username": "af", "password": password, "ca": folder / "capif-core/ca.crt"}
        # All first: a revocation blocks the credential.
        invokers = [
            Invoker.onboard(folder / f"af-{number}", f"https://localhost:{port}", **login)
            for number in range(len(delays) * rounds)
        ]
        for invoker, kind in zip(invokers, list(delays) * rounds, strict=True):
            token = invoker.token([TI])
            connections = [Af(gateway, invoker, token) for _ in range(CONNECTIONS_PER_WORKER * workers)]
            eventually(lambda connections=connections: {af() for af in connections} == {OK})
            if kind == "offboarding":
                invoker.offboard()
            elif kind == "af renew":
                invoker.renew()
            else:
                assert revoke(gateway, invoker).exit_code == 0
            delays[kind].append(until_all_refuse(connections))
    for kind, seconds in delays.items():
        print(f"{kind}: median {statistics.median(seconds):.2f} s, longest {max(seconds):.2f} s")


def revoke(gateway, invoker):
    """In this process, so that the clock starts at the commit and not after an interpreter's exit."""
    arguments = ["invokers", "revoke", invoker.id, "-c", str(gateway.config_path)]
    return CliRunner().invoke(ccf_commands.app, arguments)


if __name__ == "__main__":
    given = [int(word) for word in sys.argv[1:]]
    with tempfile.TemporaryDirectory() as scratch:
        measure(Path(scratch), *given, *(4, 10)[len(given) :])
