"""Whether an AF may still hold a resource: would a request to create it be allowed now?"""

import asyncio
import time
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import replace

from nefgate.common.problems import Problem
from nefgate.gateway.catalogue.served import ServedApis
from nefgate.gateway.identities.service import STEPS_BETWEEN_PAUSES, Identities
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

    async def check_resource(self, policy: Policy, resource: Resource, call: Request | None = None) -> None:
        af = self.owner(policy, resource)
        if resource.facts is None:
            raise Frozen("RESOURCE_FROZEN", "The gateway cannot tell what it names.", why="not readable")
        for facts in (resource.facts, *resource.pending):
            await self.check(policy, af, resource.api, facts, call, carried_out=facts is resource.facts)

    async def check(
        self,
        policy: Policy,
        af: Af,
        api: str,
        facts: Facts,
        call: Request | None = None,
        *,
        carried_out: bool = False,
    ) -> None:
        """`call` is an allowed request that reads or changes it. A deny rule may be for that call alone."""
        content = Content(facts.named, facts.expected, whole=True)
        questions = [self.question(af, api, facts.method, content)]
        if call and any(
            rule.matches_call(call) and not rule.matches_call(questions[0]) for rule in af.terms.deny
        ):
            questions.append(replace(call, content=content))
        for question in questions:
            if not (decision := await _decide(policy, question)).allowed:
                raise Frozen(str(decision.cause), decision.reason, decision.rule)
        # Only now, as in a new request: an AF learns nothing about subscribers outside its grant.
        aliases = await self._other_names(af, api, facts, carried_out)
        for question in questions if _is_denied_somewhere(af, aliases) else ():
            if not (decision := await _decide(policy, question, aliases)).allowed:
                raise _subscriber_unavailable(decision.rule)

    def question(self, af: Af, api: str, method: str, content: Content) -> Request:
        return Request(af.invokers[0], api, method, time=time.time(), content=content, live=True)

    async def internal_id(self, af: str, api: str, name: str) -> str | None:
        """Whom a new request would reach under this name."""
        internal = await self._identities.internal_id(name)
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

    async def _other_names(self, af: Af, api: str, facts: Facts, carried_out: bool) -> list[str]:
        """The names that deny rules must also be held against. Raises if a name has changed hands."""
        # Only the core backend does that. Where it found no SUPI, deny rules cannot be decided.
        looked_behind_addresses = carried_out and api in self._served and self._served.by[api].asks_udm
        names: list[str] = []
        names_of: dict[str | None, list[str]] = {}
        for name, holder in facts.subscribers.items() if af.denies_ues else ():
            names_of.setdefault(holder, []).append(name)
        for count, named in enumerate(facts.targets(), 1):
            if count % STEPS_BETWEEN_PAUSES == 0:
                await asyncio.sleep(0)
            internal = facts.subscribers.get(named.value)
            if named.kind is not Kind.ADDRESS:
                internal = await self._holder(af, api, named.value, internal)
            is_session = named.kind is Kind.ADDRESS and looked_behind_addresses
            if af.denies_ues and (internal or is_session):
                known = names_of.get(internal, [])
                names += (await self._identities.names_for_deny(af, internal, api, known)).all
        return names

    async def _holder(self, af: Af, api: str, name: str, then: str | None) -> str | None:
        now = await self.internal_id(af.id, api, name)
        if then and now != then:
            raise _subscriber_unavailable("the subscriber has changed" if now else "no such subscriber")
        if now is None and api in self._served and self._identities.rules_out(name, api):
            raise _subscriber_unavailable("no such subscriber")
        return now


def _is_denied_somewhere(af: Af, names: Sequence[str]) -> bool:
    """Only then can these other names change a decision."""
    if len(names) > _INLINE_MEMBERS:
        return True  # too many to try here; the decision runs on a thread
    return any(rule.ues.may_cover(name) for rule in af.terms.deny if rule.ues is not None for name in names)


async def _decide(policy: Policy, question: Request, aliases: Sequence[str] = ()) -> Decision:
    if question.content and len(question.content.named) + len(aliases) > _INLINE_MEMBERS:
        return await asyncio.to_thread(decide, policy, question, aliases=aliases)
    return decide(policy, question, aliases=aliases)
