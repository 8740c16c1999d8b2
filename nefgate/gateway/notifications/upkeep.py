"""Keeps the store's tables bounded and the queue's gauges current."""

from functools import partial

from sqlalchemy import Connection

from nefgate.common.background import Background
from nefgate.gateway.notifications import answers, depths, given_up, metrics, queue
from nefgate.gateway.notifications.settings import NotificationSettings
from nefgate.gateway.state.store import Store

MEASURE_SECONDS = 2
SWEEP_SECONDS = 60


class Upkeep:
    def __init__(self, store: Store, settings: NotificationSettings) -> None:
        self._store = store
        self._settings = settings
        self.figures = {"queued": 0.0, "oldest_seconds": 0.0, "given_up": 0.0}

    def start(self, background: Background) -> None:
        background.every(MEASURE_SECONDS, self.measure)
        background.every(min(SWEEP_SECONDS, self._settings.given_up_retention), self._sweep_in_turn)

    async def measure(self) -> None:
        def read(db: Connection) -> tuple[int, float, int]:
            return *queue.measure(db), given_up.count(db, given_up.Selection())

        depth, oldest, kept = await self._store.read(read)
        metrics.DEPTH.set(depth)
        metrics.OLDEST.set(oldest)
        metrics.KEPT.set(kept)
        self.figures = {"queued": depth, "oldest_seconds": round(oldest, 1), "given_up": kept}

    async def _sweep_in_turn(self) -> None:
        if await self._store.claim("notifications/sweep", 2 * SWEEP_SECONDS):
            await self.sweep()

    async def sweep(self) -> None:
        """In short transactions, so that nobody waits long for SQLite's one writer."""
        await self._store.run(partial(given_up.sweep, settings=self._settings))
        await self._store.run(partial(answers.sweep, wait=self._settings.answer_wait))
        await self._store.run(depths.sweep)
