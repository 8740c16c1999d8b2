"""Asking the CAPIF core about invokers, and recording what it says."""

import asyncio
import time
from collections.abc import Collection, Iterable
from dataclasses import replace

from nefgate.capif.errors import CcfError
from nefgate.capif.provider import exposure
from nefgate.capif.provider.access import Allowance, InvokerAccess
from nefgate.capif.provider.batches import for_each
from nefgate.gateway.aef.link import CcfLink
from nefgate.gateway.aef.shared_state import SharedState

_UNKNOWN = InvokerAccess()
_BETWEEN_PAUSES = 200


class Inquiry:
    def __init__(self, link: CcfLink, shared: SharedState, *, policy_api: bool) -> None:
        self.last_change = 0.0
        """When this worker last found a change that the CAPIF core should have announced."""
        self._link = link
        self._shared = shared
        self._policy_api = policy_api

    async def invoker(self, invoker: str, api_ids: Collection[str] = ()) -> None:
        """Its security context, and its policy for these APIs."""
        await self._ask(invoker, api_ids)
        if invoker in self._shared.unsaved and self._shared.store.healthy:
            await self._ask(invoker, api_ids)  # another answer came between; which is newer is unknown

    async def _ask(self, invoker: str, api_ids: Collection[str]) -> None:
        shared, client = self._shared, self._link.client
        mark, old = shared.mark(), shared.invokers.get(invoker)
        listed = await exposure.security_context(client, invoker, self._link.own_ids)
        if old is None and not (listed and listed.context):
            shared.unsaved.discard(invoker)
            return  # other providers' invokers, and ids that somebody made up, take no room
        if old is not None and old.context != (listed or _UNKNOWN).context:
            self.last_change = time.time()
        old = old or _UNKNOWN
        if listed is None:
            await shared.record({invoker: InvokerAccess(offboarded=old.offboarded or time.time())}, mark)
            return
        allowances = {api_id: each for api_id, each in old.allowances.items() if listed.entry(api_id)}
        revoked = {api_id for api_id in old.revoked if listed.entry(api_id)}
        gained = listed.context.keys() - old.context.keys()
        due = listed.policies_due if gained else old.policies_due
        failure: CcfError | None = None
        try:
            for api_id in api_ids if self._policy_api else ():
                if listed.entry(api_id):
                    policies = await exposure.allowances(client, api_id, invoker)
                    _put(allowances, api_id, policies.get(invoker))
        except CcfError as error:
            failure = error  # the context is news all the same, and may be a revocation
        access = replace(listed, allowances=allowances, revoked=frozenset(revoked), policies_due=due)
        await shared.record({invoker: access}, mark)
        if failure:
            raise failure

    async def invokers(self, invokers: Iterable[str], *, policies: bool) -> tuple[int, list[CcfError]]:
        """Several contexts, and the policies held so far if asked. How many were read, and the failures."""

        async def one(invoker: str) -> None:
            held = self._shared.invokers.get(invoker, _UNKNOWN).allowances
            await self.invoker(invoker, list(held) if policies else ())

        done, failures = await for_each(invokers, one)
        return len(done), failures

    def apis_in_use(self) -> set[str]:
        held = {api_id for access in self._shared.invokers.values() for api_id in access.allowances}
        return held & self._link.own_ids

    async def policies(self, api_ids: Collection[str]) -> tuple[set[str], list[CcfError]]:
        """One call for each API covers every invoker. The invokers that lost a policy, and the failures."""
        shared, client = self._shared, self._link.client
        mark = shared.mark()
        lists, failures = await for_each(api_ids, lambda api_id: exposure.allowances(client, api_id))
        updates: dict[str, InvokerAccess] = {}
        losers = set()
        for number, (invoker, access) in enumerate(list(shared.invokers.items()) if lists else (), 1):
            if number % _BETWEEN_PAUSES == 0:
                await asyncio.sleep(0)
            allowances = dict(access.allowances)
            for api_id, listing in lists.items():
                _put(allowances, api_id, listing.get(invoker) if access.entry(api_id) else None)
            if allowances != access.allowances:
                lost = access.allowances.keys() - allowances.keys()
                updates[invoker] = replace(access, allowances=allowances, revoked=access.revoked - lost)
                if lost:
                    losers.add(invoker)
                    self.last_change = time.time()
        await shared.record(updates, mark)
        return losers, failures


def _put(allowances: dict[str, Allowance], api_id: str, allowance: Allowance | None) -> None:
    if allowance is None:
        allowances.pop(api_id, None)
    else:
        allowances[api_id] = allowance
