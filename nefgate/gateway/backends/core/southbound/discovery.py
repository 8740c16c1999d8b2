"""Finding the instances of one service through the NRF, with its answers cached."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from weakref import WeakValueDictionary

from nefgate.common.cache import BoundedCache
from nefgate.gateway.backends.core.southbound.errors import NoInstance, SouthboundError, unavailable
from nefgate.gateway.backends.core.southbound.instances import MAX_INSTANCES, Instance, ranked
from nefgate.gateway.backends.core.southbound.needs import Needs
from nefgate.gateway.backends.core.southbound.nrf import RETRY_SECONDS
from nefgate.gateway.backends.core.southbound.ranges import Fit, fit

log = logging.getLogger(__name__)

MAX_SEARCHES = 10_000
AVOID_SECONDS = 30

Search = Callable[[Needs], Awaitable[tuple[float, list[Instance]]]]
"""Asks the NRF. Returns the seconds for which its answer is valid, and the instances."""
_Key = tuple[tuple[str, str], ...]


@dataclass(frozen=True, slots=True)
class Candidate:
    root: str | None
    """None leaves the choice to the SCP."""
    sure: bool = True
    """False if the subscriber may be another instance's, so that its "not found" settles nothing."""
    guessed: bool = False
    """True if, besides, the NRF did not name it for this subscriber and there are others."""


@dataclass(frozen=True, slots=True)
class _Answer:
    instances: list[Instance]
    received: float
    valid_until: float


class Discovery:
    def __init__(self, label: str, search: Search) -> None:
        self._label = label
        self._search = search
        # Answers stay after their validity, for use while the NRF is down.
        self._answers: BoundedCache[_Key, _Answer] = BoundedCache(MAX_SEARCHES)
        self._searching: WeakValueDictionary[_Key, asyncio.Lock] = WeakValueDictionary()
        self._avoided: BoundedCache[str, bool] = BoundedCache(MAX_INSTANCES)
        self._last_failure = self._nrf_down_until = 0.0
        self._missing = False
        self.known: dict[str, Instance] = {}
        """The instances seen most recently, by their root."""

    async def candidates(self, needs: Needs) -> list[Candidate]:
        """The instances that serve `needs`, best first. Raises a 503 if there is none."""
        listed = await self._listed(needs)
        named = bool(listed)
        if needs and listed == []:
            # Some NRFs refuse these parameters, or match them only against profiles that have ranges.
            listed = await self._listed({})
        answered = listed is not None
        if listed is None:
            listed = list(self.known.values())
        fits = {one.root: fit(one.infos, needs) for one in listed}
        serving = ranked((one for one in listed if fits[one.root]), needs)
        if not serving and not answered:
            raise SouthboundError(unavailable(), maybe_applied=False)
        if not listed and not self._missing:
            log.warning("the NRF shows no %s: give its `url`", self._label)
        self._missing = not listed
        if not serving:
            raise NoInstance(others_exist=bool(listed))
        serving.sort(key=lambda one: (-fits[one.root], bool(self._avoided.get(one.root))))
        guessing = not named and len(listed) > 1
        return [
            Candidate(root, sure=fits[root] == Fit.YES, guessed=guessing and fits[root] == Fit.MAYBE)
            for root in dict.fromkeys(one.root for one in serving)
        ]

    async def substitutes(self, root: str, needs: Needs, *, successors: bool) -> list[Candidate]:
        """The instances that also have what `root` holds: the other members of its NF set.

        With `successors`, whichever instances serve `needs` once the NRF no longer lists `root`.
        """
        try:
            others = await self.candidates(needs)
        except SouthboundError:
            return []
        if successors and (listed := await self._listed({})) and all(one.root != root for one in listed):
            return [other for other in others if other.sure and other.root != root]
        sets = self._sets(root)
        return [other for other in others if other.root != root and sets & self._sets(other.root)]

    async def lists(self, root: str) -> bool:
        return root in self.known or any(one.root == root for one in await self._listed({}) or ())

    def avoid(self, root: str) -> None:
        """Prefer other instances to one that has failed, and ask the NRF again soon."""
        self._last_failure = time.monotonic()
        self._avoided.put(root, True, self._last_failure + AVOID_SECONDS)

    def _sets(self, root: str | None) -> frozenset[str]:
        return self.known[root].sets if root in self.known else frozenset()

    async def _listed(self, needs: Needs) -> list[Instance] | None:
        """The NRF's answer, or its last one if it is down. None if it is down and never gave one."""
        key = tuple(sorted(needs.items()))
        if self._should_ask(key):
            async with self._searching.setdefault(key, asyncio.Lock()):
                if self._should_ask(key):
                    await self._ask(key)
        answer = self._answers.get(key)
        return answer.instances if answer else None

    def _should_ask(self, key: _Key) -> bool:
        now, answer = time.monotonic(), self._answers.get(key)
        if now < self._nrf_down_until:
            return False
        if answer is None or now >= answer.valid_until:
            return True
        return answer.received < self._last_failure and now >= answer.received + 1

    async def _ask(self, key: _Key) -> None:
        try:
            seconds, instances = await self._search(dict(key))
        except SouthboundError:
            self._nrf_down_until = time.monotonic() + RETRY_SECONDS
            return
        # Equal instances share one object: a profile's ranges can be long, and there are many answers.
        instances = [self._remember(one) for one in instances]
        now = time.monotonic()
        self._answers.put(key, _Answer(instances, now, now + (seconds if instances else RETRY_SECONDS)))

    def _remember(self, instance: Instance) -> Instance:
        earlier = self.known.pop(instance.root, None)
        if len(self.known) >= MAX_INSTANCES:
            del self.known[next(iter(self.known))]
        self.known[instance.root] = earlier if earlier == instance else instance
        return self.known[instance.root]
