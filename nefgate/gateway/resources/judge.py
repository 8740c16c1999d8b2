"""Whether an AF may still hold a resource: would a request to create it be allowed now?"""

import asyncio
import time
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import replace

from nefgate.common.problems import Problem
from nefgate.gateway.catalogue.served import ServedApis
from nefgate.gateway.identities.chain import Chain
from nefgate.gateway.identities.service import STEPS_BETWEEN_PAUSES, Identities
from nefgate.gateway.identities.subscribers import Subscribers
from nefgate.gateway.resources.facts import Facts
from nefgate.gateway.resources.model import Resource
from nefgate.policies.decide import decide
from nefgate.policies.decision import Decision
from nefgate.policies.model import DEFAULT_LABEL, Af, Policy
from nefgate.policies.request import Content, Kind, Request

BackendLookUp = Callable[[str, str, str], Awaitable[str | None]]
"""Given an API, an AF and an external identifier: the internal one, as that API's backend finds it."""

# A decision on more than this many members takes milliseconds, which other requests should not wait for.
_INLINE_MEMBERS = 100


class Frozen(Problem):
    """The AF may not hold this resource now. `why` is for the operator alone."""

    def __init__(self, cause: str, reason: str, rule: str | None = None, why: str = "") -> None:
        detail = f"This resource is frozen. {reason} You can still delete it."
        super().__init__(403, cause, detail, rule=rule)
        self.why = why or rule or cause


def _subscriber_unavailable(why: str) -> Frozen:
    """One answer for a deleted subscriber, a number that has moved, and a deny rule on another name.

    Were they told apart, an AF would learn which names belong together.
    """
    return Frozen("RESOURCE_FROZEN", "A UE or group that it names is no longer available to you.", why=why)


def is_listed(af: Af) -> bool:
    return af.label != DEFAULT_LABEL


class Judge:
    """Each `check` returns, raises `Frozen`, or raises a 503 `Problem` if a look-up failed."""

    def __init__(self, served: ServedApis, identities: Identities, ask_backend: BackendLookUp) -> None:
        self._served = served
        self._identities = identities
        self._ask_backend = ask_backend

    def owner(self, policy: Policy, resource: Resource) -> Af:
        af = policy.af(resource.af)
        if af is None or not af.invokers or (resource.listed and not is_listed(af)):
            raise Frozen("AF_UNKNOWN", "The AF is not in the policy.")
        return af

    async def check_resource(
        self,
        policy: Policy,
        resource: Resource,
        call: Request | None = None,
        subscribers: Subscribers | None = None,
    ) -> None:
        af = self.owner(policy, resource)
        if resource.facts is None:
            raise Frozen("RESOURCE_FROZEN", "The gateway cannot tell what it names.", why="not readable")
        await self.check(policy, af, resource.api, resource.facts, call, subscribers, carried_out=True)
        for facts in resource.pending:
            await self.check(policy, af, resource.api, facts, call, subscribers)

    async def check(
        self,
        policy: Policy,
        af: Af,
        api: str,
        facts: Facts,
        call: Request | None = None,
        subscribers: Subscribers | None = None,
        *,
        carried_out: bool = False,
    ) -> None:
        """`call` is an allowed request that reads or changes it. A deny rule may be for that call alone.

        `subscribers` are those of the reply or notification that shows it, if there is one.
        """
        questions = [self.question(af, api, facts)]
        if call and af.terms.deny and _has_rule_of_its_own(af, call, questions[0]):
            questions.append(replace(call, content=questions[0].content))
        for question in questions:
            if not (decision := await _decide(policy, question)).allowed:
                raise Frozen(str(decision.cause), decision.reason, decision.rule)
        if subscribers is None or not subscribers.is_for(af, api):
            subscribers = self._identities.subscribers(af, api)
        # Only now, as in a new request: an AF learns nothing about subscribers outside its grant.
        aliases = await self._other_names(subscribers, facts, carried_out)
        for question in questions if aliases else ():
            if _may_be_denied(subscribers, question, aliases):
                decision = await _decide(policy, question, aliases)
                if not decision.allowed:
                    raise _subscriber_unavailable(decision.rule)

    def question(self, af: Af, api: str, facts: Facts) -> Request:
        """The request that would create a resource with these facts."""
        content = Content(facts.named, facts.expected, whole=True)
        return Request(af.invokers[0], api, facts.method, time=time.time(), content=content, live=True)

    async def internal_id(self, af: str, api: str, name: str) -> str | None:
        """Whom a new request would reach under this name."""
        return await self._look_up(self._identities.chain, af, api, name)

    async def _look_up(self, resolvers: Chain, af: str, api: str, name: str) -> str | None:
        internal = await resolvers.internal_id(name)
        if internal is None and api in self._served:
            return await self._ask_backend(api, af, name)
        return internal

    async def bind(self, af: str, api: str, facts: Facts) -> None:
        """Note whom each name stands for, where that is not yet known."""
        for count, named in enumerate(facts.targets(), 1):
            if count % STEPS_BETWEEN_PAUSES == 0:
                await asyncio.sleep(0)
            is_new = named.kind is not Kind.ADDRESS and named.value not in facts.subscribers
            if is_new and (internal := await self.internal_id(af, api, named.value)):
                facts.subscribers[named.value] = internal

    async def _other_names(self, subscribers: Subscribers, facts: Facts, carried_out: bool) -> list[str]:
        """The names that deny rules must also be held against. Raises if a name has changed hands."""
        denies_ues, served_by = subscribers.af.denies_ues, self._served.by.get(subscribers.api)
        # Only the core backend does that. Where it found no SUPI, deny rules cannot be decided.
        looked_behind_addresses = carried_out and served_by is not None and served_by.asks_udm
        names: list[str] = []
        names_of: dict[str | None, list[str]] = {}
        for name, holder in facts.subscribers.items() if denies_ues else ():
            names_of.setdefault(holder, []).append(name)
        for count, named in enumerate(facts.targets(), 1):
            if count % STEPS_BETWEEN_PAUSES == 0:
                await asyncio.sleep(0)
            internal = facts.subscribers.get(named.value)
            is_address = named.kind is Kind.ADDRESS
            if not is_address:
                internal = await self._holder(subscribers, named.value, internal)
            if denies_ues and (internal or (is_address and looked_behind_addresses)):
                names += (await subscribers.names_for_deny(internal, names_of.get(internal, ()))).all
        return names

    async def _holder(self, subscribers: Subscribers, name: str, then: str | None) -> str | None:
        now = await self._look_up(subscribers.listed, subscribers.af.id, subscribers.api, name)
        if then and now != then:
            raise _subscriber_unavailable("the subscriber has changed" if now else "no such subscriber")
        if now is None and subscribers.rules_out(name):
            raise _subscriber_unavailable("no such subscriber")
        return now


def _has_rule_of_its_own(af: Af, call: Request, create: Request) -> bool:
    return any(rule.matches_call(call) and not rule.matches_call(create) for rule in af.terms.deny)


def _may_be_denied(subscribers: Subscribers, question: Request, aliases: Sequence[str]) -> bool:
    """False if these other names cannot change the decision."""
    if len(aliases) > _INLINE_MEMBERS:
        return True  # too many to try here; the decision runs on a thread
    return question.api != subscribers.api or subscribers.hides_any(aliases)


async def _decide(policy: Policy, question: Request, aliases: Sequence[str] = ()) -> Decision:
    if question.content and len(question.content.named) + len(aliases) > _INLINE_MEMBERS:
        return await asyncio.to_thread(decide, policy, question, aliases=aliases)
    return decide(policy, question, aliases=aliases)
