"""Metrics that more than one part of the gateway sets. The rest live with the code that counts them."""

from typing import TypeVar

from prometheus_client import Gauge, disable_created_metrics
from prometheus_client.metrics import MetricWrapperBase

disable_created_metrics()  # type: ignore[no-untyped-call]

CERTIFICATE_EXPIRY = Gauge(
    "nefgate_certificate_expiry_timestamp_seconds",
    "When a certificate in use expires, in seconds since the epoch.",
    ["certificate"],
    multiprocess_mode="livemin",
)

LATENCY_BUCKETS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10)

Metric = TypeVar("Metric", bound=MetricWrapperBase)


class Children(dict[tuple[object, ...], Metric]):
    """A metric's series by their label values. `labels()` is too slow to call on every request."""

    def __init__(self, metric: Metric) -> None:
        self._metric = metric

    def __missing__(self, labels: tuple[object, ...]) -> Metric:
        child = self[labels] = self._metric.labels(*labels)
        return child
