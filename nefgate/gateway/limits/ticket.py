"""What one request holds of its AF's limits."""

from nefgate.gateway.limits.counters import Grant, Reading
from nefgate.gateway.limits.plan import Plan


class Ticket:
    __slots__ = ("grants", "plan", "refused", "reservation", "tightest")

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.grants: list[Grant] = []
        self.refused = False
        self.reservation: str | None = None
        """The place kept for the resource that the request is creating."""
        self.tightest: Reading | None = None
