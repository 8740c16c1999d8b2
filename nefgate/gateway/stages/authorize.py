"""authorize: may this invoker do this? Asked once before the body is read, and once after."""

import asyncio
import time
from collections.abc import Sequence

from prometheus_client import Counter

from nefgate.common.problems import Problem
from nefgate.gateway.aef.service import CapifProvider
from nefgate.gateway.exchange import Caller, Exchange, Incoming, Target
from nefgate.gateway.identities.af_services import apply_mapping
from nefgate.policies.decide import decide
from nefgate.policies.decision import Decision
from nefgate.policies.grants import allowed_instead
from nefgate.policies.model import Af
from nefgate.policies.request import Content, Request

REFUSALS = Counter(
    "nefgate_policy_refusals_total",
    "Requests that the policy refused, by the rule that decided.",
    ["af", "rule", "cause"],
)
SHADOW_MATCHES = Counter(
    "nefgate_policy_shadow_matches_total",
    "Requests that a rule in shadow mode would have refused or let in.",
    ["af", "rule", "verdict"],
)

# A decision on more than this many members takes milliseconds, which other requests should not wait for.
_INLINE_MEMBERS = 100


class Authorize:
    def __init__(self, capif: CapifProvider | None, *, shows_grants: bool) -> None:
        self._capif = capif
        self._shows_grants = shows_grants

    async def call(self, incoming: Incoming, target: Target, caller: Caller) -> Exchange:
        """Before the body is read: may this caller use this operation? CAPIF and policy must both agree."""
        operation = target.operation
        question = incoming.question = Request(
            caller.invoker,
            operation.api.name,
            operation.method,
            target.params[operation.af_param] if operation.af_param else None,
            caller.security_method,
            caller.certificate_bound,
            incoming.source,
            time.time(),
        )
        af = self._enforce(incoming, question)
        if self._capif and not target.answer:
            await self._capif.admit(caller.invoker, operation.api.name)
        return Exchange(incoming, target, caller, af, question)

    async def content(self, exchange: Exchange) -> None:
        """After it is read: may this AF name these UEs, slices and callbacks?"""
        if len(exchange.named) > _INLINE_MEMBERS:
            await asyncio.to_thread(self._content, exchange)
        else:
            self._content(exchange)

    def _content(self, exchange: Exchange) -> None:
        exchange.question.content = Content(exchange.named, exchange.operation.expected)
        self._enforce(exchange.incoming, exchange.question)
        if exchange.af.services:
            apply_mapping(exchange.af, exchange.named)

    def _enforce(self, incoming: Incoming, question: Request) -> Af:
        decision = _ask(incoming, question)
        if decision.allowed and decision.af is not None:
            return decision.af
        invalid = [(decision.pointer, decision.reason)] if decision.pointer else []
        allowed = allowed_instead(decision, question.api) if self._shows_grants else None
        raise Problem(
            403, str(decision.cause), decision.reason, invalid=invalid, rule=decision.rule, allowed=allowed
        )


async def denied_under(exchange: Exchange, names: Sequence[str]) -> bool:
    """Whether a deny rule covers the request, given these other names of a UE that it names.

    The caller answers as for an unknown subscriber: a 403 would tell the AF which names go together.
    """
    # A rule gives the same verdict whichever name matches it, so each rule is tried once for a request.
    untried = tuple(
        rule
        for rule in exchange.af.terms.deny
        if rule.ues is not None and rule not in exchange.rules_tried and any(map(rule.ues.may_cover, names))
    )
    exchange.rules_tried += untried
    if not untried:
        return False
    if len(exchange.named) > _INLINE_MEMBERS:
        return not (await asyncio.to_thread(_ask, exchange.incoming, exchange.question, names)).allowed
    return not _ask(exchange.incoming, exchange.question, names).allowed


def _ask(incoming: Incoming, question: Request, aliases: Sequence[str] = ()) -> Decision:
    earlier = incoming.decision
    decision = incoming.decision = decide(incoming.policy, question, aliases=aliases)
    label = ""
    if decision.af is not None:
        incoming.af, label = decision.af, decision.af.label
    # Policy is asked several times about one request, and a shadow rule's match is counted once.
    counted = earlier.shadow if earlier else ()
    if decision.shadow or counted:
        fresh = tuple(check for check in decision.shadow if check not in counted)
        for check in fresh:
            SHADOW_MATCHES.labels(label, check.rule, "deny" if check.cause else "allow").inc()
        decision.shadow = counted + fresh
    if not decision.allowed:
        REFUSALS.labels(label, decision.rule, decision.cause).inc()
    return decision
