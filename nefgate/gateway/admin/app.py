"""The application of the admin port: metrics, probes and the console."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

from prometheus_client import REGISTRY, CollectorRegistry, multiprocess
from prometheus_client.exposition import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from nefgate.common.problems import Problem
from nefgate.gateway.admin.console import console_routes
from nefgate.gateway.routes.internal import answer_problem

if TYPE_CHECKING:
    from nefgate.gateway.runtime import Gateway
    from nefgate.gateway.server.reload import Reloader


def registry() -> CollectorRegistry:
    """The metrics of every worker on this node."""
    if "PROMETHEUS_MULTIPROC_DIR" not in os.environ:
        return REGISTRY
    merged = CollectorRegistry()
    multiprocess.MultiProcessCollector(merged)  # type: ignore[no-untyped-call]
    return merged


def admin_app(gateway: Gateway, reloader: Reloader) -> Starlette:
    def metrics(request: Request) -> Response:  # not async, so Starlette runs it on a thread
        return Response(generate_latest(registry()), media_type=CONTENT_TYPE_PLAIN_0_0_4)

    async def health(request: Request) -> Response:
        return JSONResponse({"status": "ok"})

    async def readiness(request: Request) -> Response:
        # A failing backend or store does not count: every node would leave the load balancer at once.
        if not gateway.ready:
            raise Problem(503, "NOT_READY", "The gateway is starting or draining.")
        if waiting := [
            name for name, part in gateway.services.items() if part.status().get("ready") is False
        ]:
            raise Problem(503, "NOT_READY", f"Waiting for: {', '.join(waiting)}.")
        return JSONResponse({"status": "ready"})

    routes = [Route("/metrics", metrics), Route("/healthz", health), Route("/readyz", readiness)]
    gateway.reporter.reloader = reloader
    routes += console_routes(gateway)
    return Starlette(
        routes=routes, exception_handlers={Problem: answer_problem, HTTPException: answer_problem}
    )
