"""The metrics of the notification queue. The gauges describe the shared store, so nodes agree on them."""

from prometheus_client import Counter, Gauge, Histogram

from nefgate.common.metrics import Children
from nefgate.gateway.notifications.callbacks import Callback
from nefgate.policies.model import Policy

OUTCOMES = Counter(
    "nefgate_notifications_total",
    "Notifications by what became of them: accepted, refused, delivered, retried or given_up.",
    ["api", "af", "outcome"],
)
ANSWERS = Counter(
    "nefgate_notification_answers_total",
    "Answers of AFs that a backend waited for: relayed, refused by inspection, or late.",
    ["outcome"],
)
DELAY = Histogram(
    "nefgate_notification_delay_seconds",
    "Time from accepting a notification to its delivery.",
    buckets=(0.01, 0.05, 0.25, 1, 5, 30, 300, 3600),
)
DEPTH = Gauge(
    "nefgate_notifications_queued",
    "Notifications that wait in the queue.",
    multiprocess_mode="livemostrecent",
)
OLDEST = Gauge(
    "nefgate_notifications_oldest_age_seconds",
    "Age of the oldest notification in the queue, or 0 if it is empty.",
    multiprocess_mode="livemostrecent",
)
KEPT = Gauge(
    "nefgate_notifications_given_up_kept",
    "Given-up notifications that are kept and can be retried.",
    multiprocess_mode="livemostrecent",
)
SOCKETS = Gauge(
    "nefgate_notification_websockets",
    "WebSocket connections that AFs hold open for notifications.",
    multiprocess_mode="livesum",
)
_COUNTED = Children(OUTCOMES)


def count(policy: Policy, callback: Callback, outcome: str) -> None:
    af = policy.af(callback.af)
    _COUNTED[callback.api, af.label if af else "", outcome].inc()
