"""A user's consent to being located, and its revocation (TS 29.522 4.4.2).

The UDM is asked when a request is made, and again for each report. So a revocation counts at once, even
if word of it is lost, and so does turning `user_consent` on while subscriptions exist.
"""

import asyncio
import uuid
from collections.abc import Collection
from typing import Any

from nefgate.common.messages import Call
from nefgate.common.problems import Problem
from nefgate.gateway.backends.core.procedures.base import Tools
from nefgate.gateway.backends.core.procedures.members import unsupported
from nefgate.gateway.backends.core.procedures.monitoring_types import LOCATION
from nefgate.gateway.backends.core.southbound import udm
from nefgate.gateway.backends.core.southbound.needs import subscriber
from nefgate.gateway.backends.core.southbound.piece import Kind, Piece
from nefgate.gateway.backends.core.values import Json, an_object, objects, segment

PURPOSE = "EDGEAPP_UE_LOCATION"
MAX_GROUP = 100
"""Each member takes a question to the UDM and a subscription there."""
_AT_ONCE = 10


class Consent:
    def __init__(self, tools: Tools) -> None:
        self._tools = tools
        self._network = tools.network

    def needed(self, af: str, document: Json) -> bool:
        listed = self._network.options.user_consent
        return document.get("monitoringType") == LOCATION and (af in listed or "*" in listed)

    async def ues_of(self, call: Call, name: str) -> dict[str, list[str]]:
        """The GPSIs of each SUPI that a GPSI or an `extgroupid-` stands for."""
        internal = await self._tools.internal_id(call, name)
        if not name.startswith("extgroupid-"):
            return {internal: [name]}
        members = await udm.group_members(self._network, call.af, name)
        if len(members) > MAX_GROUP:
            reason = f"may have {MAX_GROUP} members at most, as each must consent"
            raise unsupported(["/externalGroupId"], reason)
        return members

    async def require(self, supis: Collection[str]) -> list[str]:
        """Those who consent, and at least one."""
        if not (consenting := await self.given_by(supis)):
            raise not_granted()
        return consenting

    async def given_by(self, supis: Collection[str]) -> list[str]:
        """Raises if the UDM cannot be asked: consent that cannot be checked is not assumed."""
        turns = asyncio.Semaphore(_AT_ONCE)

        async def consents(supi: str) -> bool:
            async with turns:
                return await udm.consents(self._network, supi, PURPOSE)

        answers = await asyncio.gather(*map(consents, supis))
        return [supi for supi, given in zip(supis, answers, strict=True) if given]

    def watch(self, supi: str, callback: str) -> Piece:
        """The subscription through which the UDM tells us of a change."""
        service, nrf = self._network.identifiers, self._network.nrf
        unregistered = uuid.uuid5(uuid.NAMESPACE_URL, str(self._tools.context.callback_root))
        body = {
            "nfInstanceId": nrf.instance_id if nrf else str(unregistered),
            "callbackReference": callback,
            "monitoredResourceUris": [f"/{service.name}/{service.row.version}/{segment(supi)}/uc-data"],
        }
        path = f"/{segment(supi)}/sdm-subscriptions"
        return Piece(Kind.POSTED, path, body, service=service.name, needs=subscriber(supi))


def not_granted() -> Problem:
    return Problem(
        403, "USER_CONSENT_NOT_GRANTED", "No user whom the request names has consented to being located."
    )


def require_revocation_uri(document: Json) -> None:
    """It stands for the feature UserConsentRevocation, whose number is in TS 29.122's prose."""
    if "revocationNotifUri" not in document:
        raise Problem(
            403,
            "CONSENT_REVOCATION_NOT_SUPPORTED",
            "Locating a UE needs its user's consent here. Add a revocationNotifUri.",
            invalid=[("/revocationNotifUri", "is required")],
        )


def says_revoked(notification: Any) -> bool:
    """For the UDM's ModificationNotification. A read right after it may still find the old value."""
    return any(
        str(change.get("path")).endswith(f"/{PURPOSE}") and change.get("newValue") != "CONSENT_GIVEN"
        for item in objects(an_object(notification).get("notifyItems"))
        for change in objects(item.get("changes"))
    )
