"""Changing an application session by creating another, where the PCF would not carry out a patch.

The resource keeps its URL. Before each call, `intent[SPARE]` names the session that must go if we stop
there, and `intent` lacks `SESSION` if the placed session must then be created again.
"""

from contextlib import suppress
from dataclasses import replace

from nefgate.common.problems import Problem
from nefgate.gateway.backends.core.deadline import Deadline
from nefgate.gateway.backends.core.dialects import Dialect
from nefgate.gateway.backends.core.holdings import Holdings
from nefgate.gateway.backends.core.records import Pieces, Record, Records, State, not_found
from nefgate.gateway.backends.core.southbound.errors import SouthboundError
from nefgate.gateway.backends.core.southbound.pieces import Piece
from nefgate.gateway.backends.core.southbound.session_patch import can_patch
from nefgate.gateway.backends.core.values import Json

SESSION, SPARE = "session", "spare session"


class Replacement:
    """The caller holds the resource's lock."""

    def __init__(self, records: Records, holdings: Holdings, dialect: Dialect) -> None:
        self._records = records
        self._holdings = holdings
        self._dialect = dialect

    def needed(self, old: Pieces, new: Pieces) -> bool:
        if SESSION not in old or SESSION not in new:
            return False
        return not can_patch(old[SESSION].body, new[SESSION].body, self._dialect)

    async def create(self, record: Record, new: Piece, deadline: Deadline) -> tuple[Piece, Json]:
        """Create `new` as the spare session. The caller then makes it the placed one, or rolls back."""
        old = record.placed[SESSION]
        if not self._dialect.shares_rules:
            async with deadline.enforced():
                # While the old session lives, the address cannot have passed to another subscriber.
                await self._holdings.require(record, old)
            return await self._create_spare(record, new, record.placed, record.placed, deadline)
        # Here the old session must go first: the new one would share its rule, and lose it with it.
        await self._intend(record, {SPARE: old}, deadline)
        try:
            async with deadline.enforced():
                await self._holdings.require(record, old)
                await self._holdings.remove_fresh(record, old)
        except SouthboundError as error:
            if not error.maybe_applied:
                await self._intend(record, record.placed, deadline)
            raise
        return await self._create_spare(record, new, {}, {SPARE: old}, deadline)

    async def _create_spare(
        self, record: Record, new: Piece, kept: Pieces, if_refused: Pieces, deadline: Deadline
    ) -> tuple[Piece, Json]:
        await self._intend(record, kept | {SPARE: new}, deadline)
        try:
            async with deadline.enforced():
                created, answer = await self._holdings.write(record, new, None)
        except SouthboundError as error:
            if not error.maybe_applied:
                await self._intend(record, if_refused, deadline)
            raise
        try:
            await self._intend(record, kept | {SPARE: created}, deadline)
        except Problem:
            with suppress(Problem):  # the store does not have its id, so nobody else can remove it
                await self._holdings.remove_fresh(record, created)
            raise
        return created, answer

    async def settle(self, record: Record, deadline: Deadline) -> None:
        """Leave the placed session as the only one. A 4xx means that it could not be created again."""
        await self._holdings.remove(record, record.intent[SPARE])
        if SESSION not in record.intent:
            old = record.placed[SESSION]
            again, _ = await self._create_spare(record, replace(old, id=None), {}, {SPARE: old}, deadline)
            placed = {SESSION: again}
            await self._records.change(record, State.ACTIVE, placed=placed, intent=placed)

    async def _intend(self, record: Record, intent: Pieces, deadline: Deadline) -> None:
        if not await self._records.change(record, State.ACTIVE, intent=intent, due=deadline.due):
            raise not_found()
