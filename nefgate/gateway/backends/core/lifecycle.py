"""Create, update and delete, such that the store and the core agree again after any failure.

Every change takes three steps:

1. Store what we are about to do (`Record.intent`), and when the reconciler takes over if we crash.
2. Call the core.
3. Store the outcome. Only then does the AF get its answer.
"""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

from nefgate.common.problems import Problem
from nefgate.gateway.backends.core.deadline import MARGIN_SECONDS, Deadline
from nefgate.gateway.backends.core.holdings import Holdings
from nefgate.gateway.backends.core.reconciler import Reconciler
from nefgate.gateway.backends.core.records import Pieces, Record, Records, State, applications_of, not_found
from nefgate.gateway.backends.core.replacement import SESSION, SPARE, Replacement
from nefgate.gateway.backends.core.southbound.errors import SouthboundError
from nefgate.gateway.backends.core.values import Json
from nefgate.gateway.state.store import StoreError

Check = Callable[[Json], object]
"""Looks at the core's answer, and raises a `Problem` to have the change undone."""


@dataclass(slots=True)
class Plan:
    """What a resource should become."""

    document: Json
    pieces: Pieces
    facts: Json = field(default_factory=dict)
    expires: float | None = None


class Lifecycle:
    """The caller of `update` and `delete` holds the resource's lock."""

    def __init__(
        self,
        records: Records,
        holdings: Holdings,
        replacement: Replacement,
        reconciler: Reconciler,
        seconds: float,
    ) -> None:
        """`seconds` is the time for all of one request's calls to the core."""
        self._records = records
        self._holdings = holdings
        self._replacement = replacement
        self._reconciler = reconciler
        self._seconds = seconds

    async def create(self, record: Record, plan: Plan, check: Check) -> Json:
        """Returns the core's answer."""
        deadline = Deadline(self._seconds)
        record.due = deadline.due
        record.document, record.facts, record.intent = plan.document, plan.facts, plan.pieces
        await self._records.add(record, applications_of(plan.pieces))
        touched: Pieces = {}
        all_written = False
        try:
            answer = await self._apply(record, {}, plan.pieces, touched, deadline)
            all_written = True
            check(answer)
            if not await self._records.activate(record, touched, plan.expires):
                raise Problem(
                    404, "RESOURCE_ENDED", "The network ended the resource while it was being created."
                )
        except Problem as problem:
            maybe_applied = not all_written and isinstance(problem, SouthboundError) and problem.maybe_applied
            await self._undo_create(record, touched, maybe_applied)
            raise
        return answer

    async def _undo_create(self, record: Record, touched: Pieces, maybe_applied: bool) -> None:
        """Remove what a failed create left in the core. With `maybe_applied`, its last write is uncertain."""
        if not touched:
            with suppress(StoreError):
                await self._records.drop(record)
            return
        # After a timeout our write may still arrive, so the record stays for a second removal.
        due = record.due if maybe_applied else time.time() + MARGIN_SECONDS
        mark_removing = partial(
            self._records.change, record, *State, state=State.REMOVING, placed={}, intent=touched, due=due
        )
        try:
            await mark_removing()
        except StoreError:
            # The store may still commit an `activate` that timed out. Without this retry, the AF would
            # then see a resource that the core no longer has.
            self._records.store.retries.add("the removal of a resource from the core", mark_removing)
        if maybe_applied:
            self._reconciler.remove_soon(record, [piece for piece in touched.values() if piece.addressable])
            return
        # Remove the pieces now. The reconciler could not do it while the store is failing.
        with suppress(SouthboundError, StoreError):
            for piece in touched.values():
                await self._holdings.remove_fresh(record, piece)
            await self._records.drop(record)

    async def update(self, record: Record, plan: Plan, check: Check) -> Json:
        if record.intent:
            await self._reconciler.roll_back(record)
        old = record.placed
        deadline = Deadline(self._seconds)
        if self._replacement.needed(old, plan.pieces):
            return await self._replace(record, plan, check, deadline)
        # Reserve the old and the new application ids. Nobody may take an old one until its PFDs are gone.
        reserved = sorted({*applications_of(old), *applications_of(plan.pieces)})
        await self._change(record, intent=plan.pieces, due=deadline.due, holds=reserved or None)
        touched: Pieces = {}
        try:
            answer = await self._apply(record, old, plan.pieces, touched, deadline)
            check(answer)
        except Problem as problem:
            await self._undo_update(record, touched, problem)
            raise
        await self._change(
            record,
            document=plan.document,
            facts=plan.facts,
            placed={key: touched.get(key) or old[key] for key in plan.pieces},
            intent={},
            expires=plan.expires,
            due=plan.expires,
            holds=applications_of(plan.pieces) if reserved else None,
        )
        return answer

    async def _replace(self, record: Record, plan: Plan, check: Check, deadline: Deadline) -> Json:
        old = record.placed[SESSION]
        try:
            new, answer = await self._replacement.create(record, plan.pieces[SESSION], deadline)
            check(answer)
        except Problem as problem:
            await self._undo_update(record, {}, problem)
            raise
        # The update is done with this write. If the old session is still there, it becomes the spare one.
        placed = {SESSION: new}
        intent = placed | {SPARE: old} if SESSION in record.intent else placed
        await self._change(
            record,
            document=plan.document,
            facts=plan.facts,
            expires=plan.expires,
            placed=placed,
            intent=intent,
        )
        with suppress(Problem):  # the reconciler tries again at `record.due`
            await self._reconciler.roll_back(record)
        return answer

    async def _undo_update(self, record: Record, touched: Pieces, problem: Problem) -> None:
        error = problem if isinstance(problem, SouthboundError) else None
        with suppress(Problem):  # if this fails too, the reconciler rolls back at `record.due`
            if error and error.status == 404:
                await self._reconciler.end(record)  # the core has lost it; the AF must create another
            elif error and error.may_still_arrive:
                return  # an undo could overtake our write, so the reconciler undoes it at `record.due`
            elif SPARE in record.intent:
                await self._reconciler.roll_back(record)
            elif touched:
                # Roll back only the pieces that we changed. The core would refuse the others again.
                untouched = {key: piece for key, piece in record.placed.items() if key not in touched}
                written = {key: piece for key, piece in touched.items() if key in record.intent}
                await self._change(record, intent=untouched | written)
                await self._reconciler.roll_back(record)
            else:
                await self._reconciler.clear_intent(record)

    async def delete(self, record: Record) -> Json:
        """Returns the core's answer to the removal, which may hold a usage report."""
        deadline = Deadline(self._seconds)
        previous_due = record.due
        await self._change(record, state=State.REMOVING, due=deadline.due)
        touched: Pieces = {}
        try:
            answer = await self._apply(record, record.intent | record.placed, {}, touched, deadline)
        except SouthboundError as error:
            # `touched` also lists the piece that failed, if the core may have acted on it.
            pieces_removed = len(touched) - 1 if error.maybe_applied else len(touched)
            if pieces_removed == 0 and not error.may_still_arrive:
                # The very first removal failed, so the resource stays and the AF can try again.
                # In every other case it stays hidden, and the reconciler finishes the removal.
                await self._records.change(record, State.REMOVING, state=State.ACTIVE, due=previous_due)
            raise
        await self._records.drop(record)
        return answer

    async def _change(self, record: Record, holds: list[str] | None = None, **values: object) -> None:
        if not await self._records.change(record, State.ACTIVE, holds=holds, **values):
            raise not_found()

    async def _apply(
        self, record: Record, old: Pieces, new: Pieces, touched: Pieces, deadline: Deadline
    ) -> Json:
        """Make the core hold `new` in place of `old`, and return its last answer.

        Every piece that the core acted on, or may have, is added to `touched`, even if this raises.
        """
        answer: Json = {}
        for key in [*new, *(old.keys() - new.keys())]:  # write the new pieces, then remove the old
            piece = new.get(key) or old[key]
            if key in old and key in new and old[key].body == piece.body:
                continue
            touched[key] = piece
            try:
                async with deadline.enforced():
                    if key in new:
                        touched[key], answer = await self._holdings.write(record, piece, old.get(key))
                    else:
                        answer = await self._holdings.remove(record, piece)
            except SouthboundError as error:
                if not error.maybe_applied:
                    del touched[key]
                raise
        return answer
