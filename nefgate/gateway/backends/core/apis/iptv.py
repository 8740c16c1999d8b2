"""IPTVConfiguration (TS 29.522 4.4.18): which multicast channels a UE or group may watch."""

from nefgate.common.messages import Call
from nefgate.gateway.backends.core.procedures.mapped import application_data
from nefgate.gateway.backends.core.procedures.udr_data import UdrData
from nefgate.gateway.backends.core.records import Pieces, Record
from nefgate.gateway.backends.core.values import Json, pick
from nefgate.gateway.validation import formats as f
from nefgate.gateway.validation.models.common import SLICE
from nefgate.gateway.validation.shapes import Map, Object, each

_CHANNEL = Object(
    {
        **each(f.IPV4, "srcIpv4Addr multicastV4Addr"),
        **each(f.IPV6, "srcIpv6Addr multicastV6Addr"),
        "accStatus": f.NAME,
    },
    required=["accStatus"],
)


class Iptv(UdrData):
    api = "3gpp-iptvconfiguration"
    collection = "configurations"
    fixed = ("gpsi", "exterGroupId", "dnn", "snssai", "afAppId")
    # Not `mtcProviderId`: the UDR has no place for it, and we have nothing to check it against.
    shape = Object(
        {
            "gpsi": f.GPSI,
            "exterGroupId": f.GROUP,
            **each(f.NAME, "afAppId dnn"),
            "snssai": SLICE,
            "multiAccCtrls": Map(_CHANNEL),
        },
        required=["afAppId", "multiAccCtrls"],
    )

    async def pieces(self, call: Call, record: Record, document: Json) -> Pieces:
        target = await self.target(call, record, document, "gpsi", "exterGroupId")
        body = target.members() | pick(document, "afAppId", "dnn", "snssai", "multiAccCtrls")
        return application_data("iptvConfigData", record, body, target)
