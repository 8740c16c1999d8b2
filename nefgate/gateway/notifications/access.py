"""Whether an AF may be notified now. Asked when a notification is accepted, and before each attempt."""

from __future__ import annotations

import time
from typing import TYPE_CHECKING

from nefgate.common.problems import Problem
from nefgate.gateway.catalogue.model import JSON, Api, Operation
from nefgate.gateway.notifications.callbacks import Callback, Flag
from nefgate.policies.model import DEFAULT_LABEL, Af

if TYPE_CHECKING:
    from nefgate.gateway.runtime import Gateway


def is_listed(af: Af) -> bool:
    return af.label != DEFAULT_LABEL


def recipient(gateway: Gateway, callback: Callback) -> Af:
    af = gateway.policies.current.af(callback.af)
    if af is None or (callback.flags & Flag.LISTED and not is_listed(af)):
        raise Problem(403, "AF_UNKNOWN", "The AF is not in the policy.")
    if not af.active(time.time()):
        raise Problem(403, "AF_SUSPENDED", "The AF is suspended, or its access has expired.")
    if callback.api not in gateway.catalogue.apis or not _may_use(af, callback.api):
        raise Problem(403, "API_NOT_ALLOWED", "The AF may not use this API.")
    if callback.target and not af.may_know(callback.target, callback.api):
        raise Problem(403, "UE_NOT_ALLOWED", "The UE is no longer among the AF's `ues`.")
    return af


async def check_capif(gateway: Gateway, af: Af, api: str) -> None:
    """403 once CAPIF has shut the AF out, 503 while nobody can tell.

    A network-to-AF API is not published, so CAPIF has no say in it.
    """
    if gateway.capif is not None and not gateway.catalogue.apis[api].to_af:
        await gateway.capif.check_recipient(af.invokers, api)


def _may_use(af: Af, api: str) -> bool:
    """A deny rule with further conditions is about requests, and leaves the API open."""
    granted = any(not rule.shadow and rule.covers_api(api) for rule in af.terms.allow)
    return granted and not any(
        not rule.shadow
        and rule.covers_api(api)
        and rule.written.model_dump(exclude_defaults=True).keys() <= {"name", "apis"}
        for rule in af.terms.deny
    )


def side_operation(api: Api, name: str) -> Operation:
    """Lets the ordinary stages judge a path outside the catalogue. Subscribing is a POST, and so is this."""
    return Operation(
        api, f"notifications.{name}", "call", "POST", "", "notifications", None, False, False, (JSON,)
    )
