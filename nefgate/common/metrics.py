"""Metrics that more than one part of the gateway sets. The rest live with the code that counts them."""

from functools import cached_property
from typing import Literal, TypeVar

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


class OptionalGauge:
    """A gauge of a part that may be off. It appears when it is first set.

    A plain gauge reads 0 from the moment its module is imported, and an alert takes that for an outage.
    """

    def __init__(self, name: str, meaning: str, multiprocess_mode: Literal["livemin", "livemax"]) -> None:
        self._name = name
        self._meaning = meaning
        self._mode = multiprocess_mode

    @cached_property
    def gauge(self) -> Gauge:
        return Gauge(self._name, self._meaning, multiprocess_mode=self._mode)

    def set(self, value: float) -> None:
        self.gauge.set(value)
