"""Create, update and delete, such that the store and the core agree again after any failure.

Intent is written first, with a time at which the reconciler takes over. Then the core is called.
Then the outcome is written, and only then does the AF get its answer.
"""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

from nefgate.common.problems import Problem
from nefgate.gateway.backends.core.reconciler import Reconciler
from nefgate.gateway.backends.core.records import Pieces, Record, Records, State, applications_of
from nefgate.gateway.backends.core.southbound.errors import SouthboundError
from nefgate.gateway.backends.core.southbound.network import Network
from nefgate.gateway.backends.core.southbound.pieces import remove, write
from nefgate.gateway.backends.core.values import Json
from nefgate.gateway.outbound import OutboundError
from nefgate.gateway.state.store import StoreError

MARGIN_SECONDS = 1

Check = Callable[[Json], object]
"""Looks at the core's answer, and raises a `Problem` to have the change undone."""


@dataclass(slots=True)
class Plan:
    """What a resource should become."""

    document: Json
    pieces: Pieces
    facts: Json = field(default_factory=dict)
    expires: float | None = None


def not_found() -> Problem:
    return Problem(404, "RESOURCE_NOT_FOUND", "There is no such resource. It may have expired or been ended.")


class Lifecycle:
    """The caller of `update` and `delete` holds the resource's lock."""

    def __init__(self, records: Records, network: Network, reconciler: Reconciler) -> None:
        self._records = records
        self._network = network
        self._reconciler = reconciler

    def _deadline(self) -> tuple[float, float]:
        """When we stop calling the core, by the loop's clock, and when the reconciler may begin."""
        seconds = self._network.options.deadline
        return asyncio.get_running_loop().time() + seconds, time.time() + seconds + MARGIN_SECONDS

    async def create(self, record: Record, plan: Plan, check: Check) -> Json:
        """Returns the core's answer."""
        deadline, record.due = self._deadline()
        record.document, record.facts, record.intent = plan.document, plan.facts, plan.pieces
        await self._records.add(record, applications_of(plan.pieces))
        touched: Pieces = {}
        doubt = True
        try:
            answer = await self._converge({}, plan.pieces, touched, deadline)
            doubt = False
            check(answer)
            if not await self._records.activate(record, touched, plan.expires):
                raise Problem(
                    404, "RESOURCE_ENDED", "The network ended the resource while it was being created."
                )
        except Problem as problem:
            await self._abandon(
                record, touched, doubt and isinstance(problem, SouthboundError) and problem.doubt
            )
            raise
        return answer

    async def _abandon(self, record: Record, touched: Pieces, doubt: bool) -> None:
        if not touched:
            with suppress(StoreError):
                await self._records.drop(record)
            return
        # After a timeout our write may still arrive, so the record stays for a second removal.
        later = record.due if doubt else time.time() + MARGIN_SECONDS
        mark = partial(
            self._records.change, record, *State, state=State.REMOVING, placed={}, intent=touched, due=later
        )
        try:
            await mark()
        except StoreError:
            # An activation that timed out may yet be committed, and would show what the core no longer has.
            self._records.store.retries.add("the removal of a resource from the core", mark)
        if doubt:
            self._reconciler.remove_soon([piece for piece in touched.values() if piece.addressable])
            return
        # The store may be what failed, so the core is not left waiting for it.
        with suppress(SouthboundError, StoreError):
            for piece in touched.values():
                await remove(self._network, piece)
            await self._records.drop(record)

    async def update(self, record: Record, plan: Plan, check: Check) -> Json:
        if record.intent:
            await self._reconciler.roll_back(record)
        old = record.placed
        deadline, due = self._deadline()
        # Ids that it gives up stay held until their PFDs are gone.
        both = applications_of(old | plan.pieces)
        await self._change(record, intent=plan.pieces, due=due, holds=both or None)
        touched: Pieces = {}
        try:
            answer = await self._converge(old, plan.pieces, touched, deadline)
            check(answer)
        except Problem as problem:
            await self._after_failed_update(record, touched, problem)
            raise
        await self._change(
            record,
            document=plan.document,
            facts=plan.facts,
            placed={key: touched.get(key) or old[key] for key in plan.pieces},
            intent={},
            expires=plan.expires,
            due=plan.expires,
            holds=applications_of(plan.pieces) if both else None,
        )
        return answer

    async def _after_failed_update(self, record: Record, touched: Pieces, problem: Problem) -> None:
        error = problem if isinstance(problem, SouthboundError) else None
        with suppress(Problem):
            if error and error.status == 404:
                await self._records.end(record)  # the core has lost it, and only the AF can start anew
            elif error and error.doubt and error.answer is None:
                return  # the write may still arrive: the reconciler undoes it when that time is over
            elif touched:
                # Undo no more than was done: what the core refused once, it would refuse again.
                kept = {key: piece for key, piece in record.placed.items() if key not in touched}
                written = {key: piece for key, piece in touched.items() if key in record.intent}
                await self._change(record, intent=kept | written)
                await self._reconciler.roll_back(record)
            else:
                await self._reconciler.clear_intent(record)

    async def delete(self, record: Record) -> Json:
        """Returns the core's last words."""
        deadline, due = self._deadline()
        before = record.due
        await self._change(record, state=State.REMOVING, due=due)
        touched: Pieces = {}
        try:
            answer = await self._converge(record.intent | record.placed, {}, touched, deadline)
        except SouthboundError as error:
            unanswered = error.doubt and error.answer is None
            if not unanswered and len(touched) <= error.doubt:
                # The core said no before anything was removed. Otherwise the reconciler goes on.
                await self._records.change(record, State.REMOVING, state=State.ACTIVE, due=before)
            raise
        await self._records.drop(record)
        return answer

    async def _change(self, record: Record, holds: list[str] | None = None, **values: object) -> None:
        if not await self._records.change(record, State.ACTIVE, holds=holds, **values):
            raise not_found()

    async def _converge(self, old: Pieces, new: Pieces, touched: Pieces, deadline: float) -> Json:
        """Fills `touched` with every piece that the core has, or may have, acted on."""
        answer: Json = {}
        for key in [*new, *(old.keys() - new.keys())]:  # make before break
            piece = new.get(key) or old[key]
            if key in old and key in new and old[key].body == piece.body:
                continue
            touched[key] = piece
            try:
                async with asyncio.timeout_at(deadline):
                    if key in new:
                        touched[key], answer = await write(self._network, piece, old.get(key))
                    else:
                        answer = await remove(self._network, piece)
            except TimeoutError:
                raise SouthboundError(
                    OutboundError("timeout", "past the deadline").problem(), doubt=True
                ) from None
            except SouthboundError as error:
                if not error.doubt:
                    del touched[key]
                raise
        return answer
