"""SliceParamProvision (TS 29.522 4.4.38): when idle UEs and sessions must leave a slice."""

from nefgate.common.messages import Call
from nefgate.gateway.backends.core.procedures.members import invalid
from nefgate.gateway.backends.core.procedures.udm_data import ANY_UE, UdmData
from nefgate.gateway.backends.core.records import Pieces, Record
from nefgate.gateway.backends.core.values import Json
from nefgate.gateway.validation import formats as f
from nefgate.gateway.validation.models.common import SLICE
from nefgate.gateway.validation.shapes import Map, Object, any_of, each

_CONTROL = Object(
    {"sNssai": SLICE, **each(f.COUNT, "deregInactTimer sessInactTimer")},
    any_of("deregInactTimer", "sessInactTimer"),
    required=["sNssai"],
)


class SliceParameters(UdmData):
    api = "3gpp-slice-pp"
    collection = "pp"
    af_in_path = False
    has_self = False
    shape = Object({"afId": f.NAME, "sliceUsgCtrlData": Map(_CONTROL)}, required=["afId", "sliceUsgCtrlData"])

    async def pieces(self, call: Call, record: Record, document: Json) -> Pieces:
        controls = list(document["sliceUsgCtrlData"].values())
        slices = {(one["sNssai"]["sst"], one["sNssai"].get("sd", "").lower()) for one in controls}
        if len(slices) < len(controls):
            raise invalid("/sliceUsgCtrlData", "may name each slice only once")
        return await self.in_own_entry(record, ANY_UE, {"sliceUsageControlInfos": controls})
