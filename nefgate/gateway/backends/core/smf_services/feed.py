"""Keeps subscribed SMFs up to date.

No notification is queued. Each round compares what an SMF was told with what AFs have provisioned now,
and sends the difference. So a crash or an SMF's outage delays a change, but cannot lose or reorder it.
"""

import asyncio
import logging
import time
from collections import defaultdict
from contextlib import suppress

from nefgate.gateway.backends.core.smf_services.subscriptions import Subscription, Subscriptions
from nefgate.gateway.backends.core.smf_services.topic import Item, Items, Topic
from nefgate.gateway.backends.core.southbound.errors import SouthboundError
from nefgate.gateway.backends.core.values import Json
from nefgate.gateway.state.store import LockBusy

log = logging.getLogger(__name__)

RETRY_SECONDS = 2
REVIEW_SECONDS = 30
"""Finds the changes of a worker that died before its round."""
_AT_ONCE = 32
_PER_NOTIFICATION = 100


def as_told(item: Item, applied: bool = True) -> Json:
    return {"version": item.version, "removal": item.removal, "applied": applied}


class Feed:
    def __init__(self, topic: Topic) -> None:
        records = topic.procedure.tools.records
        self.topic = topic
        self.subscriptions = Subscriptions(records.store, records.backend, topic.service)
        self._store = records.store
        self._lock = f"core/{records.backend}/{topic.service}"
        self._smf = topic.procedure.network.links["smf"]
        self._due = 0.0

    def wake(self) -> None:
        self._due = 0

    async def run(self) -> None:
        """Call this often: it does nothing until a round is due."""
        if time.monotonic() < self._due:
            return
        self._due = time.monotonic() + REVIEW_SECONDS
        finished = False
        try:
            with suppress(LockBusy):
                finished = await self._round()
        finally:
            if not finished:
                self._due = min(self._due, time.monotonic() + RETRY_SECONDS)

    async def _round(self) -> bool:
        """Whether every SMF is up to date."""
        async with self._store.lock(self._lock, wait=1):
            if not (subscriptions := await self.subscriptions.find()):
                return True
            items = await self.topic.items()
            outcomes: dict[str, list[bool]] = defaultdict(list)
            answered: list[bool] = []
            for start in range(0, len(subscriptions), _AT_ONCE):
                batch = subscriptions[start : start + _AT_ONCE]
                answered += await asyncio.gather(*(self._update(each, items, outcomes) for each in batch))
            return await self.topic.reached(items, outcomes) and all(answered)

    async def _update(
        self, subscription: Subscription, items: Items, outcomes: dict[str, list[bool]]
    ) -> bool:
        wanted = {key: item for key, item in items.items() if self.topic.covers(subscription.document, item)}
        told = dict(subscription.told)
        stale = [key for key in told if key not in wanted]
        stale += [key for key, item in wanted.items() if told.get(key, {}).get("version") != item.version]
        while stale:
            keys = stale[:_PER_NOTIFICATION]
            changes = [wanted[key].news if key in wanted else told[key]["removal"] for key in keys]
            if (rejected := await self._send(subscription, changes)) is None:
                break
            stale = stale[_PER_NOTIFICATION:]
            told = {key: entry for key, entry in told.items() if key not in keys}
            told |= {key: as_told(wanted[key], key not in rejected) for key in keys if key in wanted}
            await self.subscriptions.change(subscription.id, told=told)
        unsent = set(stale)
        for key in wanted:
            outcomes[key].append(key not in unsent and told[key]["applied"])
        return not unsent

    async def _send(self, subscription: Subscription, changes: list[Json]) -> set[str] | None:
        """The keys that the SMF rejected, or None if it did not take the notification."""
        url = subscription.document[self.topic.url_member]
        try:
            reply = await self._smf.send("POST", url, self.topic.notification(subscription.document, changes))
        except SouthboundError:
            return None
        if 200 <= reply.status < 300:
            return self.topic.rejected(reply)
        self._smf.log_refusal("POST", reply)
        if reply.status in (404, 410):
            log.warning("an SMF no longer knows its subscription to %s, which is deleted", self.topic.service)
            await self.subscriptions.drop(subscription.id)
        return None
