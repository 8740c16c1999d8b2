"""record: the single exit of every request. It never changes the answer."""

import logging
import time

from prometheus_client import Counter, Histogram

from nefgate.common.metrics import LATENCY_BUCKETS, Children
from nefgate.gateway.exchange import Exchange

log = logging.getLogger(__name__)

REQUESTS = Children(
    Counter(
        "nefgate_requests_total",
        "Requests on the public port. A label is empty where the request ended before it was known.",
        ["api", "operation", "af", "status", "cause"],
    )
)
DURATION = Children(
    Histogram(
        "nefgate_request_duration_seconds",
        "Time from a request's headers to its answer, the backend's share included.",
        ["api"],
        buckets=LATENCY_BUCKETS,
    )
)


def record(exchange: Exchange, status: int) -> None:
    seconds = time.perf_counter() - exchange.started
    gateway = exchange.gateway
    operation, af = getattr(exchange, "operation", None), getattr(exchange, "af", None)
    api, name = (operation.api.name, operation.name) if operation else ("", "")
    cause = exchange.problem.cause if exchange.problem else ""
    try:
        REQUESTS[api, name, af.label if af else "", status, cause].inc()
        DURATION[api,].observe(seconds)
        gateway.request_log.write(exchange, status, seconds)
        gateway.audit.write(exchange, status, exchange.problem)
        if exchange.problem:
            gateway.refusals.add(exchange, status)
        if gateway.capif:
            gateway.capif.log(exchange, status)
        if gateway.tracing:
            gateway.tracing.record(exchange, status, seconds)
    except Exception:
        log.exception("request %s was not fully recorded", exchange.request_id)
