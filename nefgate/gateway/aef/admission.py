"""Whether CAPIF lets an invoker call an API: its security context, then its access control policy."""

import math
import time
from collections.abc import Sequence
from typing import NamedTuple

from nefgate.capif.provider.access import Allowance, InvokerAccess
from nefgate.capif.provider.exposure import MAX_POLICY_SECONDS
from nefgate.common.problems import Problem
from nefgate.gateway.aef.link import CcfLink
from nefgate.gateway.aef.lookups import Lookups
from nefgate.gateway.aef.settings import CapifSettings
from nefgate.gateway.aef.shared_state import SharedState

# OpenCAPIF writes a policy some time after the context that causes it.
LATE_POLICY_PAUSES = (0.1, 0.2, 0.4, 0.4, 0.4)
LONG_POLICY_PAUSE = 0.5

_UNKNOWN = InvokerAccess()
_UNLIMITED = Allowance()


class CapifLimits(NamedTuple):
    key: str
    per_second: int | None
    total: int | None


class Admission:
    def __init__(self, settings: CapifSettings, link: CcfLink, shared: SharedState, lookups: Lookups) -> None:
        self._settings = settings
        self._link = link
        self._shared = shared
        self._lookups = lookups

    @property
    def stale(self) -> bool:
        return time.time() - self._shared.confirmed > self._settings.max_stale

    def access(self, invoker: str) -> InvokerAccess:
        return self._shared.invokers.get(invoker, _UNKNOWN)

    async def check_context(self, invoker: str, api: str, method: str) -> None:
        api_id = self._api_id(api)
        if self._context_fault(invoker, api_id, method) is None:
            return

        def found() -> bool:
            return self._context_fault(invoker, api_id, method) is None

        answered = await self._lookups.ask((invoker, None), api_id, found)
        if (fault := self._context_fault(invoker, api_id, method)) is not None:
            raise fault if answered or self._was_revoked(invoker, api_id) else unavailable()

    async def check_any_context(self, invoker: str) -> None:
        """For a request that names no API: the invoker must hold one of ours."""
        if self.stale:
            raise unavailable()

        def found() -> bool:
            access = self.access(invoker)
            return bool(access.context.keys() - access.revoked)

        if not found():
            answered = await self._lookups.ask((invoker, None), None, found)
            if not found():
                raise no_context("any API") if answered or invoker in self._shared.invokers else unavailable()

    def _was_revoked(self, invoker: str, api_id: str) -> bool:
        """While the CAPIF core is silent, any other gap in a context may be news that has not reached us."""
        access = self._shared.invokers.get(invoker)
        return access is not None and (not access.context or api_id in access.revoked)

    def _context_fault(self, invoker: str, api_id: str, method: str) -> Problem | None:
        access = self.access(invoker)
        if (entry := access.entry(api_id)) is None:
            return no_context()
        if api_id in access.revoked:
            detail = "The CAPIF core has revoked this invoker's authorization for this API."
            return Problem(403, "CAPIF_AUTHORIZATION_REVOKED", detail)
        if method not in entry.methods or method not in self._settings.security_methods:
            usable = [each for each in entry.methods if each in self._settings.security_methods]
            advice = f"Use {usable[0]}, or negotiate" if usable else "Negotiate"
            detail = f"{method} is not the security method selected for this API. {advice} the context again."
            return Problem(403, "CAPIF_WRONG_SECURITY_METHOD", detail)
        return None

    async def admit(self, invoker: str, api: str) -> None:
        api_id = self._api_id(api)
        if (allowance := self._allowance(invoker, api_id)) is None:

            def settled() -> bool:
                in_context = self.access(invoker).entry(api_id) is not None
                return not in_context or self._allowance(invoker, api_id) is not None

            pauses = _policy_pauses(self.access(invoker).policies_due - time.time())
            answered = await self._lookups.ask((invoker, api_id), api_id, settled, pauses)
            if (allowance := self._allowance(invoker, api_id)) is None and not answered:
                raise unavailable()
        if allowance is None or self._allows_no_call(allowance):
            detail = "The CAPIF core's access control policy for this API does not admit this invoker."
            raise Problem(403, "CAPIF_NOT_IN_POLICY", detail, rule="capif:apiInvokerPolicies")
        if allowance.periods and not allowance.open_at(time.time()):
            detail = "The CAPIF core's access control policy does not admit this invoker at this time."
            raise Problem(
                403, "CAPIF_OUTSIDE_TIME_RANGE", detail, rule="capif:allowedInvocationTimeRangeList"
            )

    def _allowance(self, invoker: str, api_id: str) -> Allowance | None:
        if not self._settings.policy_api:
            return _UNLIMITED
        return self.access(invoker).allowances.get(api_id)

    def _allows_no_call(self, allowance: Allowance) -> bool:
        return allowance.per_second == 0 or (
            allowance.total == 0 and self._settings.enforce_total_invocations
        )

    def limits(self, invoker: str, api: str) -> CapifLimits | None:
        api_id = self._link.api_ids.get(api, "")
        allowance = self._allowance(invoker, api_id) or _UNLIMITED
        total = allowance.total if self._settings.enforce_total_invocations else None
        if not allowance.per_second and not total:
            return None
        return CapifLimits(f"{invoker} {api_id}", allowance.per_second or None, total or None)

    async def check_recipient(self, invokers: Sequence[str], api: str) -> None:
        """An AF is notified for as long as the CAPIF core admits one of its invokers to the API."""
        api_id = self._api_id(api)

        def found() -> bool:
            return any(self._is_member(invoker, api_id) for invoker in invokers)

        certain = True
        for invoker in invokers:
            if found():
                return
            if self.access(invoker).offboarded is None:
                # Its own key: a request that joined this question would not wait for a late policy.
                answered = await self._lookups.ask((invoker, f"(notify) {api_id}"), api_id, found)
                certain = certain and (answered or self._is_known(invoker, api_id))
        if not found():
            detail = "The CAPIF core admits none of the AF's invokers to this API."
            raise Problem(403, "CAPIF_NOT_ADMITTED", detail) if certain else unavailable()

    def _is_known(self, invoker: str, api_id: str) -> bool:
        """Whether the CAPIF core's last answer decides. A missing policy may just have been unreadable."""
        access = self._shared.invokers.get(invoker)
        if access is None:
            return False
        in_context = access.entry(api_id) is not None and api_id not in access.revoked
        return not in_context or self._allowance(invoker, api_id) is not None

    def _is_member(self, invoker: str, api_id: str) -> bool:
        """The security method, the rates and a pause between time ranges concern calls only."""
        access, allowance = self.access(invoker), self._allowance(invoker, api_id)
        if not access.entry(api_id) or api_id in access.revoked or allowance is None:
            return False
        return not self._allows_no_call(allowance) and not allowance.ended_by(time.time())

    def _api_id(self, api: str) -> str:
        api_id = self._link.api_ids.get(api)
        if api_id is None or self.stale:
            raise unavailable()
        return api_id


def _policy_pauses(seconds_until_due: float) -> tuple[float, ...]:
    # The upper bound is for a time that another node's wrong clock has set.
    more = min(seconds_until_due, MAX_POLICY_SECONDS) - sum(LATE_POLICY_PAUSES)
    return LATE_POLICY_PAUSES + (LONG_POLICY_PAUSE,) * math.ceil(more / LONG_POLICY_PAUSE)


def no_context(api: str = "this API") -> Problem:
    detail = (
        f"This invoker has no security context for {api} at the CAPIF core: it was revoked, or never made."
    )
    return Problem(403, "CAPIF_NO_SECURITY_CONTEXT", detail)


def unavailable() -> Problem:
    detail = "The gateway cannot confirm this invoker with the CAPIF core. Try again shortly."
    return Problem(503, "CAPIF_UNAVAILABLE", detail, headers={"retry-after": "2"})
