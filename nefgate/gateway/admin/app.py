"""The application of the admin port: metrics, probes and the console."""

import os
from collections.abc import Callable, Mapping, Sequence

from prometheus_client import REGISTRY, CollectorRegistry, multiprocess
from prometheus_client.exposition import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from nefgate.common.problems import Problem
from nefgate.gateway.server.problem_app import problem_app
from nefgate.gateway.service import Service


def registry() -> CollectorRegistry:
    """The metrics of every worker on this node."""
    if "PROMETHEUS_MULTIPROC_DIR" not in os.environ:
        return REGISTRY
    merged = CollectorRegistry()
    multiprocess.MultiProcessCollector(merged)  # type: ignore[no-untyped-call]
    return merged


def admin_app(
    services: Mapping[str, Service], is_ready: Callable[[], bool], console: Sequence[Route]
) -> Starlette:
    def metrics(request: Request) -> Response:  # not async, so Starlette runs it on a thread
        return Response(generate_latest(registry()), media_type=CONTENT_TYPE_PLAIN_0_0_4)

    async def health(request: Request) -> Response:
        return JSONResponse({"status": "ok"})

    async def readiness(request: Request) -> Response:
        # A failing backend or store does not count: every node would leave the load balancer at once.
        if not is_ready():
            raise Problem(503, "NOT_READY", "The gateway is starting or draining.")
        if waiting := [name for name, part in services.items() if part.status().get("ready") is False]:
            raise Problem(503, "NOT_READY", f"Waiting for: {', '.join(waiting)}.")
        return JSONResponse({"status": "ready"})

    routes = [Route("/metrics", metrics), Route("/healthz", health), Route("/readyz", readiness)]
    return problem_app([*routes, *console], redirect_slashes=True)
