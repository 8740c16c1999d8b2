"""EcsAddressProvision (TS 29.522 4.4.25): the edge configuration server that UEs are told of."""

from nefgate.common.messages import Call
from nefgate.gateway.backends.core.apis.types import ECS_ADDRESS
from nefgate.gateway.backends.core.procedures.udm_data import UdmData
from nefgate.gateway.backends.core.records import Pieces, Record
from nefgate.gateway.backends.core.values import Json, pick
from nefgate.gateway.validation import formats as f
from nefgate.gateway.validation.models.common import PLMN
from nefgate.gateway.validation.shapes import Object

_TARGET = Object({"gpsi": f.GPSI, "exterGroupId": f.GROUP, "anyUeInd": f.FLAG})


class EcsProvision(UdmData):
    api = "3gpp-ecs-address-provision"
    collection = "configurations"
    fixed = ("tgtUe", "plmnId")
    # The clause does not say whom a request without `tgtUe` is about.
    shape = Object({**ECS_ADDRESS, "tgtUe": _TARGET, "plmnId": PLMN}, required=["ecsServerAddr", "tgtUe"])

    async def pieces(self, call: Call, record: Record, document: Json) -> Pieces:
        target = await self.target(call, record, document["tgtUe"], *_TARGET.members, within="tgtUe")
        address = pick(document, *ECS_ADDRESS)
        body: Json = {"ecsAddrConfigInfo": address}
        if plmn := document.get("plmnId"):
            body = {"ecsAddrConfigInfoPerPlmn": {f"{plmn['mcc']}-{plmn['mnc']}": [address]}}
        return await self.in_own_entry(record, target, body)
