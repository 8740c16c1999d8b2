"""Releasing an AF's resources once its last invoker has left. It cannot be undone, so any doubt stops it."""

import logging
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import replace

from nefgate.capif.errors import CcfError
from nefgate.capif.provider import exposure, publishing
from nefgate.gateway.aef.link import CcfLink
from nefgate.gateway.aef.shared_state import SharedState
from nefgate.gateway.policy_source import PolicySource
from nefgate.gateway.state.store import Store

log = logging.getLogger(__name__)


class Offboarding:
    def __init__(
        self,
        store: Store,
        policies: PolicySource,
        link: CcfLink,
        shared: SharedState,
        release_af: Callable[[str], Awaitable[None]],
        release_after: float | None,
    ) -> None:
        self._store = store
        self._policies = policies
        self._release_af = release_af
        self._link = link
        self._shared = shared
        self._release_after = release_after

    async def tend(self) -> None:
        before = time.time() - (self._release_after or 0)
        invokers = self._shared.invokers.items()
        due = [invoker for invoker, each in invokers if each.offboarded and each.offboarded <= before]
        failure: Exception | None = None
        for invoker in due:
            if self._shared.error or not await self._store.claim("capif/offboarding", 10):
                return
            try:
                with suppress(CcfError):
                    await self._settle(invoker)
            except Exception as error:  # one AF's backend must not hold up the other AFs
                failure = error
        if failure:
            raise failure

    async def _settle(self, invoker: str) -> None:
        mark, access = self._shared.mark(), self._shared.invokers.get(invoker)
        if access is None or access.offboarded is None:
            return
        af = self._policies.current.af_of(invoker)
        if af is not None and self._release_after is not None:
            if not await self._all_gone({invoker, *af.invokers}):
                log.info("the invoker %s was offboarded; the AF %s still has one", invoker, af.id)
            elif (current := self._policies.current.af_of(invoker)) and current.invokers == af.invokers:
                log.warning("the last invoker of the AF %s was offboarded: releasing its resources", af.id)
                await self._release_af(af.id)
            else:
                return  # the policy changed while the CAPIF core was asked
        await self._shared.record({invoker: replace(access, released=True)}, mark)

    async def _all_gone(self, invokers: set[str]) -> bool:
        client = self._link.client
        for invoker in invokers:
            if await exposure.security_context(client, invoker, self._link.own_ids) is not None:
                return False
        # A CAPIF core that has lost its database knows no invoker either, but then it does not know our APIs.
        if not await publishing.published_ids(client) & self._link.own_ids:
            raise CcfError("the CAPIF core lists none of our APIs")
        return True
