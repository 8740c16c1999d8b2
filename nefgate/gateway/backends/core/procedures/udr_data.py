"""What the APIs that keep application data in the UDR share."""

from collections.abc import Callable
from contextlib import AsyncExitStack
from typing import ClassVar

from nefgate.common.messages import Call, Reply
from nefgate.common.problems import Problem
from nefgate.gateway.backends.core.lifecycle import Plan
from nefgate.gateway.backends.core.procedures.base import UsualOperations
from nefgate.gateway.backends.core.procedures.mapped import UDR, Mapped
from nefgate.gateway.backends.core.records import Record
from nefgate.gateway.backends.core.values import Json

MAX_REMOVED = 1000
"""By one request, as each takes a call to the UDR."""


class UdrData(Mapped):
    services: ClassVar[tuple[str, ...]] = (UDR,)

    def check(self, record: Record, plan: Plan, answer: Json) -> None:
        """An older UDR drops the members that it does not know, and its echo shows that."""
        sent = plan.pieces["data"].body
        if answer and any(value and name not in answer for name, value in sent.items()):
            raise Problem(
                403, "FEATURE_NOT_AVAILABLE", "The network cannot store all of this. Send fewer members."
            )

    async def remove_matching(
        self, call: Call, operations: UsualOperations, matches: Callable[[Json], bool]
    ) -> Reply:
        """Only among the AF's own resources, whatever the criteria say."""
        found = await self.tools.records.visible(self.api, call.af, matches, MAX_REMOVED + 1)
        if len(found) > MAX_REMOVED:
            raise Problem(403, "LIST_TOO_LONG", f"Over {MAX_REMOVED} resources match. Narrow the criteria.")
        for document in found:
            async with AsyncExitStack() as stack:
                try:
                    record = await stack.enter_async_context(
                        operations.locked(call, document["self"].rpartition("/")[2])
                    )
                except Problem as problem:
                    if problem.status == 404:  # it was deleted meanwhile
                        continue
                    raise
                await operations.delete(record)
            await self.tools.forget(call.af, document["self"])
        return Reply(204)
