"""Whether an AF may be notified now. Asked when a notification is accepted, and before each attempt."""

import time

from nefgate.common.problems import Problem
from nefgate.gateway.aef.service import CapifProvider
from nefgate.gateway.catalogue.model import Catalogue
from nefgate.gateway.notifications.callbacks import Callback, Flag
from nefgate.gateway.policy_source import PolicySource
from nefgate.policies.model import DEFAULT_LABEL, Af


def is_listed(af: Af) -> bool:
    return af.label != DEFAULT_LABEL


class Recipients:
    def __init__(self, catalogue: Catalogue, policies: PolicySource, capif: CapifProvider | None) -> None:
        self._catalogue = catalogue
        self._policies = policies
        self._capif = capif

    def check_policy(self, callback: Callback) -> Af:
        af = self._policies.current.af(callback.af)
        if af is None or (callback.flags & Flag.LISTED and not is_listed(af)):
            raise Problem(403, "AF_UNKNOWN", "The AF is not in the policy.")
        if not af.active(time.time()):
            raise Problem(403, "AF_SUSPENDED", "The AF is suspended, or its access has expired.")
        if callback.api not in self._catalogue.apis or not _may_use(af, callback.api):
            raise Problem(403, "API_NOT_ALLOWED", "The AF may not use this API.")
        if callback.target and not af.may_know(callback.target, callback.api):
            raise Problem(403, "UE_NOT_ALLOWED", "The UE is no longer among the AF's `ues`.")
        return af

    async def check_capif(self, af: Af, api: str) -> None:
        """403 once CAPIF has shut the AF out, 503 while nobody can tell.

        A network-to-AF API is not published, so CAPIF has no say in it.
        """
        if self._capif is not None and not self._catalogue.apis[api].to_af:
            await self._capif.check_recipient(af.invokers, api)


def _may_use(af: Af, api: str) -> bool:
    """A deny rule with further conditions is about requests, and leaves the API open."""
    granted = any(not rule.shadow and rule.covers_api(api) for rule in af.terms.allow)
    return granted and not any(
        not rule.shadow
        and rule.covers_api(api)
        and rule.written.model_dump(exclude_defaults=True).keys() <= {"name", "apis"}
        for rule in af.terms.deny
    )
