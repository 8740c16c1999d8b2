"""ACSParameterProvision (TS 29.522 4.4.21): the auto-configuration server of a residential gateway."""

from typing import ClassVar

from nefgate.common.messages import Call
from nefgate.gateway.backends.core.apis.types import not_empty
from nefgate.gateway.backends.core.procedures.mapped import UDR
from nefgate.gateway.backends.core.procedures.udm_data import UDM, UdmData
from nefgate.gateway.backends.core.records import Pieces, Record
from nefgate.gateway.backends.core.values import Json, pick
from nefgate.gateway.validation import formats as f
from nefgate.gateway.validation.shapes import Object

_SERVER = Object({"acsUrl": f.URL, "acsIpv4Addr": f.IPV4, "acsIpv6Addr": f.IPV6}, not_empty)


class Acs(UdmData):
    api = "3gpp-acs-pp"
    services: ClassVar = (UDM, UDR)
    fixed = ("gpsi", "exterGroupId")
    features: ClassVar = {"PatchUpdate": 1}
    # Not `mtcProviderId`: the UDM's type has no place for it.
    shape = Object({"gpsi": f.GPSI, "exterGroupId": f.GROUP, "acsInfo": _SERVER}, required=["acsInfo"])

    async def pieces(self, call: Call, record: Record, document: Json) -> Pieces:
        target = await self.target(call, record, document, *self.fixed)
        members = await self.members_of(call, record, target)
        return await self.in_shared_data(record, target, pick(document, "acsInfo"), members)
