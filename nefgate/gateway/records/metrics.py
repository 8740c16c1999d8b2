"""The metrics of requests on the public port."""

from prometheus_client import Counter, Histogram

from nefgate.common.metrics import LATENCY_BUCKETS, Children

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
