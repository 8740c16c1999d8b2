"""The CPU time that Starlette's routing adds to a request on the public port: `python -m bench.routing`.

It times `PublicApp` from `__call__` to `_serve`, with every route that a gateway can have.
"""

import asyncio
import time
from statistics import median
from types import SimpleNamespace

from nefgate.gateway.app import PublicApp
from nefgate.gateway.routes.acknowledgements import Acknowledgements
from nefgate.gateway.routes.aef_security import AefSecurityRoutes
from nefgate.gateway.routes.websockets import WebSockets

PATH = "/3gpp-traffic-influence/v1/video-co/subscriptions"  # the slowest kind: every route is tried first
CALLS, ROUNDS = 5000, 15


class RoutingOnly(PublicApp):
    served = 0

    async def _serve(self, handler, scope, receive, send):
        self.served += 1


async def microseconds(app):
    scopes = [{"type": "http", "method": "POST", "path": PATH, "root_path": ""} for _ in range(CALLS)]
    started = time.process_time()
    while scopes:
        await app(scopes.pop(), None, None)
    return (time.process_time() - started) / CALLS * 1e6


async def main():
    unused = ["apis", "max_header_bytes", "proxies", "policies", "capacity", "limiter", "record"]
    app = RoutingOnly(
        routes=dict.fromkeys([Acknowledgements.SEGMENT, AefSecurityRoutes.SEGMENT]),
        websockets=SimpleNamespace(SEGMENT=WebSockets.SEGMENT, check=None),
        path_prefix="",
        **dict.fromkeys(unused),
    )
    times = [await microseconds(app) for _ in range(ROUNDS)]
    assert app.served == CALLS * ROUNDS
    print(
        f"{median(times):.1f} µs a request (median of {ROUNDS} rounds, {min(times):.1f} to {max(times):.1f})"
    )


if __name__ == "__main__":
    asyncio.run(main())
