"""LpiParameterProvision (TS 29.522 4.4.19): whether a UE or group may be located."""

from typing import ClassVar

from nefgate.common.messages import Call
from nefgate.gateway.backends.core.apis.types import choice, not_empty
from nefgate.gateway.backends.core.batches import in_batches
from nefgate.gateway.backends.core.procedures.mapped import UDR
from nefgate.gateway.backends.core.procedures.udm_data import UDM, UdmData
from nefgate.gateway.backends.core.records import Pieces, Record
from nefgate.gateway.backends.core.southbound.needs import subscriber
from nefgate.gateway.backends.core.southbound.provisioning import in_use
from nefgate.gateway.backends.core.values import Json, an_object, pick, segment
from nefgate.gateway.validation import formats as f
from nefgate.gateway.validation.shapes import Object, each

_LPI = Object(
    {
        "locationPrivacyInd": choice("LOCATION_ALLOWED", "LOCATION_DISALLOWED"),
        "validTimePeriod": Object(each(f.TIME, "startTime endTime"), not_empty),
    },
    required=["locationPrivacyInd"],
)


class Lpi(UdmData):
    api = "3gpp-lpi-pp"
    collection = "provisionedLpis"
    services: ClassVar = (UDM, UDR)
    fixed = ("gpsi", "exterGroupId")
    features: ClassVar = {"PatchUpdate": 1}
    shape = Object(
        {"gpsi": f.GPSI, "exterGroupId": f.GROUP, "lpi": _LPI, "mtcProviderId": f.NAME}, required=["lpi"]
    )

    async def pieces(self, call: Call, record: Record, document: Json) -> Pieces:
        target = await self.target(call, record, document, *self.fixed)
        members = await self.members_of(call, record, target)
        if not record.placed and any(await in_batches(self._has_restriction, members or [target.internal])):
            raise in_use()
        body = {"lcsPrivacy": self.owner(record, document) | pick(document, "lpi")}
        return await self.in_shared_data(record, target, body, members)

    async def _has_restriction(self, supi: str) -> bool:
        """The operator or the subscriber may have set one in the subscription, which no AF may lift."""
        path = f"/{segment(supi)}/lcs-privacy-data"
        reply = await self.network.identifiers.call("GET", path, needs=subscriber(supi), also=(404,))
        lpi = an_object(reply.document).get("lpi") if reply.status == 200 else None
        return lpi not in (None, {"locationPrivacyInd": "LOCATION_ALLOWED"})
