"""Which of an AF's limits cover a kind of request, worked out once."""

from collections.abc import Sequence

from nefgate.common.cache import BoundedCache
from nefgate.gateway.limits.counters import Counter, Imposed, counters_of, imposed_counters
from nefgate.policies.limits.model import Limit
from nefgate.policies.limits.rates import parse_rate

MAX_PLANS = 50_000


class Plan:
    __slots__ = ("counters", "header", "holds_places", "imposed", "limits", "per_ue", "subscriptions")

    def __init__(
        self, af: str, limits: Sequence[Limit], api: str, method: str, imposed: Imposed | None
    ) -> None:
        covering = [counter for counter in counters_of(af, limits) if counter.limit.covers(api, method)]
        covering += imposed_counters(af, imposed) if imposed else []
        self.limits = limits
        self.imposed = imposed
        self.counters = [counter for counter in covering if counter.limit.per == "af"]
        self.per_ue = [counter for counter in covering if counter.limit.per == "ue"]
        self.subscriptions = [limit for limit in limits if limit.subscriptions and limit.covers(api)]
        self.holds_places = any(counter.kind == "places" for counter in covering)
        self.header = ", ".join(_advertise(counter) for counter in covering if not counter.shadow)
        """The value of `RateLimit-Policy`."""


class Plans:
    def __init__(self) -> None:
        self._plans: BoundedCache[tuple[str | None, ...], Plan] = BoundedCache(MAX_PLANS)

    def get(self, af: str, limits: Sequence[Limit], api: str, method: str, imposed: Imposed | None) -> Plan:
        key = (af, api, method, imposed.key if imposed else None)
        plan = self._plans.get(key)
        if plan is None or plan.limits is not limits or plan.imposed != imposed:
            plan = Plan(af, limits, api, method, imposed)
            self._plans.put(key, plan)
        return plan


def _advertise(counter: Counter) -> str:
    if not counter.limit.rate:
        return f'"{counter.label}";q={counter.amount};qu="concurrent-requests"'
    rate = parse_rate(counter.limit.rate)
    window = "" if counter.quota in ("month", "ever") else f";w={rate.seconds}"  # months differ in length
    return f'"{counter.label}";q={rate.amount}{window}'
