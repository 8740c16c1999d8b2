"""Finishes what a crash, a timeout, an expiry or an offboarding left behind."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import AbstractAsyncContextManager, suppress
from dataclasses import replace

from prometheus_client import Counter, Gauge

from nefgate.common.background import Background
from nefgate.common.problems import Problem
from nefgate.gateway.backends.core.deadline import Deadline
from nefgate.gateway.backends.core.holdings import Holdings
from nefgate.gateway.backends.core.records import Record, Records, State, applications_of
from nefgate.gateway.backends.core.replacement import SPARE, Replacement
from nefgate.gateway.backends.core.southbound.errors import SouthboundError
from nefgate.gateway.backends.core.southbound.network import Network
from nefgate.gateway.backends.core.southbound.pieces import Piece, find_session_id
from nefgate.gateway.backends.core.values import Json
from nefgate.gateway.state.store import LockBusy

log = logging.getLogger(__name__)

BATCH = 16
MAX_BACKGROUND_REMOVALS = 64
MAX_BACKOFF_SECONDS = 300
LOST_SECONDS = 7 * 86400
"""How long we listen for a callback that names a session whose id we never learnt."""

CLEANUPS = Counter(
    "nefgate_southbound_cleanups_total",
    "Attempts to bring the 5G core back in line with the state store, by their outcome.",
    ["outcome"],
)
UNSETTLED = Gauge(
    "nefgate_southbound_unsettled_resources",
    "Resources whose removal from the 5G core is pending (removing), "
    "or of which it may hold a part with no known id (lost).",
    ["backend", "state"],
    multiprocess_mode="livemostrecent",
)


class Reconciler:
    """Runs in every worker. It takes a resource's lock, so it never races an update or another worker."""

    def __init__(
        self,
        records: Records,
        network: Network,
        holdings: Holdings,
        replacement: Replacement,
        background: Background,
        *,
        ending: Callable[[Record], Awaitable[None]],
        ended: Callable[[Record, Json], Awaitable[None]],
    ) -> None:
        """`ending` tells the AF that we end its resource. `ended` follows once the core is rid of it."""
        self._records = records
        self._network = network
        self._holdings = holdings
        self._replacement = replacement
        self._background = background
        self._ending = ending
        self._ended = ended
        self.unsettled: dict[str, int] = {}

    def lock(self, resource: str, wait: float = 10) -> AbstractAsyncContextManager[None]:
        return self._records.store.lock(f"core/resource/{resource}", wait)

    async def run(self) -> None:
        while overdue := await self._records.overdue(BATCH):
            if not any(await asyncio.gather(*(self._reconcile_if_due(record.id) for record in overdue))):
                break

    async def count(self) -> None:
        self.unsettled = await self._records.unsettled()
        for state, count in self.unsettled.items():
            UNSETTLED.labels(self._records.backend, state).set(count)

    async def _reconcile_if_due(self, resource: str) -> bool:
        """Reconcile one resource if it is due. Returns False if someone else holds its lock."""
        with suppress(LockBusy):
            async with self.lock(resource, wait=0):
                record = await self._records.get(resource)
                if record and record.due is not None and record.due <= time.time():
                    try:
                        CLEANUPS.labels(await self._reconcile(record)).inc()
                    except Exception as error:  # one bad record must not hold up the others
                        await self._postpone(record, error)
                return True
        return False

    async def _reconcile(self, record: Record) -> str:
        """Roll back an unfinished update, or remove the resource. Returns the outcome, for the metric."""
        if record.state == State.LOST and not record.id_from_callback:
            await self._records.drop(record)
            return "given_up"
        if record.visible:
            await self.roll_back(record)
            return "rolled_back"
        # After this, a create that is still running cannot activate the record, and undoes its own writes.
        if not await self._records.change(record, record.state, state=State.REMOVING):
            return "postponed"
        removal_answer: Json = {}
        lost = False
        pieces = {} if "released" in record.progress else record.intent | record.placed
        for key, piece in pieces.items():
            if key == SPARE:
                await self._holdings.remove(record, piece)
                continue
            if not piece.addressable:
                piece = replace(
                    piece, id=record.id_from_callback or await find_session_id(self._network, piece)
                )
            if piece.addressable:
                removal_answer = await self._holdings.remove(record, piece)
            else:
                lost = True
        await self._ended(record, removal_answer)
        if lost:
            log.warning(
                "the core may hold a part of %s/%s that it gives us no way to name", record.api, record.id
            )
            await self._records.mark_lost(record, time.time() + LOST_SECONDS)
            return "lost"
        await self._records.drop(record)
        return "removed"

    async def _postpone(self, record: Record, error: Exception) -> None:
        CLEANUPS.labels("postponed").inc()
        if not isinstance(error, Problem):
            log.error("cleaning up %s/%s failed", record.api, record.id, exc_info=error)
        due = time.time() + min(2 ** min(record.attempts, 10), MAX_BACKOFF_SECONDS)
        await self._records.change(record, record.state, attempts=record.attempts + 1, due=due)

    async def roll_back(self, record: Record) -> None:
        """Undo an unfinished update: make the core hold `placed` again, whatever it took of `intent`."""
        try:
            if SPARE in record.intent:
                await self._replacement.settle(record, Deadline(self._network.options.deadline))
            else:
                await self._restore(record)
        except SouthboundError as error:
            if error.status >= 500:
                raise
            # We neither know what the core holds nor can restore it, so we end the resource.
            log.warning("the core refused to restore %s/%s, so it is ended", record.api, record.id)
            await self.end(record)
        else:
            await self.clear_intent(record)

    async def _restore(self, record: Record) -> None:
        pieces = record.placed | record.intent if record.intent else {}
        for key, intended in pieces.items():
            original = record.placed.get(key)
            if original is None:  # the update added this piece
                await self._holdings.remove(record, intended)
            elif key not in record.intent or intended.body != original.body:  # it removed or changed it
                await self._holdings.write(record, original, replace(original, body=intended.body))

    async def end(self, record: Record) -> None:
        """End a resource that the core has lost or cannot restore, and tell its AF."""
        await self._ending(record)  # first, so that a failure or a crash here leads to another try
        await self._records.end(record)
        CLEANUPS.labels("ended").inc()

    async def clear_intent(self, record: Record) -> None:
        holds = applications_of(record.placed) or None
        await self._records.change(
            record, State.ACTIVE, holds=holds, intent={}, due=record.expires, attempts=0
        )

    def remove_soon(self, record: Record, pieces: Sequence[Piece]) -> None:
        """Try to remove pieces in the background. If that fails, `run` removes them when they are due."""

        async def work() -> None:
            with suppress(Problem):
                for piece in pieces:
                    await self._holdings.remove(record, piece)

        if pieces and len(self._background) < MAX_BACKGROUND_REMOVALS:
            self._background.spawn(work())
