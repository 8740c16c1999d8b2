"""GroupParametersProvisioning (TS 29.522 4.4.37): a group's default QoS and service area on one DNN."""

from typing import ClassVar

from nefgate.common.messages import Call
from nefgate.gateway.backends.core.apis.types import TAI
from nefgate.gateway.backends.core.procedures.areas import network_area
from nefgate.gateway.backends.core.procedures.mapped import UDR
from nefgate.gateway.backends.core.procedures.members import keep_fixed
from nefgate.gateway.backends.core.procedures.udm_data import UDM, UdmData
from nefgate.gateway.backends.core.records import Pieces, Record
from nefgate.gateway.backends.core.values import Json, pick, pointer, present
from nefgate.gateway.validation import formats as f
from nefgate.gateway.validation.models.areas import POSTAL_ADDRESS, SHAPE
from nefgate.gateway.validation.models.common import SLICE
from nefgate.gateway.validation.shapes import List, Number, Object, any_of, each, one_of

_DATA = "dnnSnssaiGrpData"
_ARP = Object(
    {"priorityLevel": Number(1, 15), **each(f.NAME, "preemptCap preemptVuln")},
    required=["priorityLevel", "preemptCap", "preemptVuln"],
)
_QOS = Object({"5qi": Number(0, 255), "arp": _ARP, "priorityLevel": Number(1, 127)}, required=["5qi", "arp"])
_AREA = Object(
    {"geographicAreas": List(SHAPE), "civicAddresses": List(POSTAL_ADDRESS), "tais": List(TAI)},
    one_of("geographicAreas", "civicAddresses", "tais"),
)
_GROUP = Object(
    {"extGroupId": f.GROUP, "dnn": f.NAME, "snssai": SLICE, "defQos": _QOS, "ladnServArea": _AREA},
    any_of("defQos", "ladnServArea"),
    required=["extGroupId", "dnn", "snssai"],
)


class GroupParameters(UdmData):
    api = "3gpp-grp-pp"
    collection = "pp"
    af_in_path = False
    has_self = False
    services: ClassVar = (UDM, UDR)
    shape = Object({"afId": f.NAME, _DATA: _GROUP}, required=["afId", _DATA])

    async def pieces(self, call: Call, record: Record, document: Json) -> Pieces:
        data: Json = document[_DATA]
        keep_fixed(record.document.get(_DATA, data), data, _GROUP.required, _DATA)
        values = pick(data, "dnn", "snssai", "defQos") | present(afReqServArea=self._area(data))
        target = await self.target(call, record, data, "extGroupId")
        return await self.in_shared_data(record, target, {"dnnSnssaiSpecificGroup": values}, [])

    def _area(self, data: Json) -> list[Json] | None:
        area: Json | None = data.get("ladnServArea")
        if area and "tais" not in area:
            area = network_area(area, self.options.areas, pointer(_DATA, "ladnServArea"))
        return area["tais"] if area else None
