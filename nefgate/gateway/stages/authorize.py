"""authorize: may this invoker do this? Asked once before the body is read, and once after."""

import asyncio
import time
from collections.abc import Sequence

from prometheus_client import Counter

from nefgate.common.problems import Problem
from nefgate.gateway.exchange import Exchange
from nefgate.gateway.identities.af_services import apply_mapping
from nefgate.policies.decide import decide
from nefgate.policies.decision import Decision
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


async def authorize(exchange: Exchange) -> None:
    caller, operation = exchange.caller, exchange.operation
    exchange.question = Request(
        caller.invoker,
        operation.api.name,
        operation.method,
        exchange.params[operation.af_param] if operation.af_param else None,
        caller.security_method,
        caller.certificate_bound,
        exchange.source,
        time.time(),
    )
    _enforce(_ask(exchange))
    if exchange.gateway.capif:
        await exchange.gateway.capif.admit(exchange)


async def authorize_named(exchange: Exchange) -> None:
    """`authorize_content`, off the event loop where the request names much."""
    if len(exchange.named) > _INLINE_MEMBERS:
        await asyncio.to_thread(authorize_content, exchange)
    else:
        authorize_content(exchange)


def authorize_content(exchange: Exchange) -> None:
    exchange.question.content = Content(exchange.named, exchange.operation.expected)
    _enforce(_ask(exchange))
    if exchange.af.services:
        apply_mapping(exchange.af, exchange.named)


async def denied_under(exchange: Exchange, names: Sequence[str]) -> bool:
    """Whether a deny rule covers the request, given these other names of a UE that it names.

    The caller answers as for an unknown subscriber: a 403 would tell the AF which names go together.
    """
    # A rule ends the same whichever name meets it, so a list of UEs costs one decision a rule.
    touched = tuple(
        rule
        for rule in exchange.af.terms.deny
        if rule.ues is not None and rule not in exchange.rules_tried and any(map(rule.ues.touches, names))
    )
    exchange.rules_tried += touched
    if not touched:
        return False
    if len(exchange.named) > _INLINE_MEMBERS:
        return not (await asyncio.to_thread(_ask, exchange, names)).allowed
    return not _ask(exchange, names).allowed


def _ask(exchange: Exchange, aliases: Sequence[str] = ()) -> Decision:
    earlier = exchange.decision
    decision = exchange.decision = decide(exchange.policy, exchange.question, aliases=aliases)
    label = ""
    if decision.af is not None:
        exchange.af, label = decision.af, decision.af.label
    if decision.shadow or (earlier and earlier.shadow):
        counted = earlier.shadow if earlier else ()
        fresh = tuple(check for check in decision.shadow if check not in counted)
        for check in fresh:
            SHADOW_MATCHES.labels(label, check.rule, "deny" if check.cause else "allow").inc()
        decision.shadow = counted + fresh
    if not decision.allowed:
        REFUSALS.labels(label, decision.rule, decision.cause).inc()
    return decision


def _enforce(decision: Decision) -> None:
    if not decision.allowed:
        invalid = [(decision.pointer, decision.reason)] if decision.pointer else []
        raise Problem(403, str(decision.cause), decision.reason, invalid=invalid, rule=decision.rule)
