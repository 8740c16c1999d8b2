"""The life of a request on the public port. Every route that an AF calls takes it."""

from collections.abc import Callable
from dataclasses import dataclass

from nefgate.common.messages import Reply
from nefgate.common.problems import Problem
from nefgate.gateway.exchange import Exchange, Incoming, Target
from nefgate.gateway.idempotency.service import IdempotencyKeys
from nefgate.gateway.identities.service import Identities
from nefgate.gateway.limits.capacity import Capacity
from nefgate.gateway.stages.authenticate import Authenticate
from nefgate.gateway.stages.authorize import Authorize
from nefgate.gateway.stages.conceal import Conceal
from nefgate.gateway.stages.forward import Forward
from nefgate.gateway.stages.inspect import Inspect
from nefgate.gateway.stages.limit import Limit
from nefgate.gateway.stages.translate import Translate


@dataclass(frozen=True, slots=True)
class Pipeline:
    """Each stage returns, or ends the request by raising a `Problem`. Either way, `app.py` records it."""

    authenticate: Authenticate
    authorize: Authorize
    limit: Limit
    inspect: Inspect
    translate: Translate
    forward: Forward
    conceal: Conceal
    capacity: Capacity
    idempotency: IdempotencyKeys
    identities: Identities

    async def handle(self, match: Callable[[Incoming], Target], incoming: Incoming) -> Reply:
        try:
            target = match(incoming)
        except Problem:
            # A stranger is not told which paths exist.
            await self.authenticate.for_any_api(incoming, needs_context=False)
            raise
        exchange = await self.admit(incoming, target)
        claim = None
        try:
            await self.limit.call(exchange)
            exchange.memory = self.capacity.memory.share(exchange.af.id)
            with self.capacity.afs.admit(exchange.af.id), exchange.memory:
                if target.answer:
                    return await target.answer(exchange)
                await self.inspect.run(exchange)
                if target.check_body:
                    target.check_body(exchange)
                await self.authorize.content(exchange)
                claim = None if target.forward else await self.idempotency.claim(exchange)
                if not (claim and claim.is_repeat):  # a repeat takes no place, and reaches no UE
                    await self.limit.content(exchange)
                await self.translate.run(exchange)
                # For the reply. It starts empty, since a number may move while the backend works.
                subscribers = self.identities.subscribers(exchange.af, exchange.operation.api.name)
                if target.forward:
                    reply = await target.forward(exchange)
                else:
                    reply = await self.forward.run(exchange, claim, subscribers)
                return await self.conceal.run(exchange, reply, subscribers)
        finally:
            if claim:
                await self.idempotency.close(claim)
            await self.limit.release(exchange)

    async def admit(self, incoming: Incoming, target: Target) -> Exchange:
        """The checks of the caller. An open WebSocket goes through them again every second."""
        incoming.operation = target.operation
        if target.answer:
            caller = await self.authenticate.for_any_api(incoming)
        else:
            caller = await self.authenticate.for_api(incoming, target.operation.api.name)
        exchange = await self.authorize.call(incoming, target, caller)
        if target.check_caller:
            target.check_caller(exchange)
        return exchange
