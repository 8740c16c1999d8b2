"""ECSAddress (TS 29.522, its OpenAPI file): the edge configuration server for visitors' local breakout."""

from nefgate.common.messages import Call, Reply
from nefgate.gateway.backends.core.apis.types import ECS_ADDRESS
from nefgate.gateway.backends.core.procedures.base import UsualOperations
from nefgate.gateway.backends.core.procedures.mapped import application_data
from nefgate.gateway.backends.core.procedures.members import check_shape
from nefgate.gateway.backends.core.procedures.udr_data import UdrData
from nefgate.gateway.backends.core.records import Pieces, Record
from nefgate.gateway.backends.core.values import Json, pick
from nefgate.gateway.validation import formats as f
from nefgate.gateway.validation.shapes import List, Object

# Not `gpsi`: the UDR keeps this data only for a group or for any UE.
_TARGET = Object({"exterGroupId": f.GROUP, "anyUeInd": f.FLAG})
_CRITERIA = Object(
    {
        "afIds": List(f.NAME),
        "ecsAddrInfo": Object({**ECS_ADDRESS, "tgtUe": _TARGET}, required=["ecsServerAddr"]),
    }
)


class EcsAddress(UdrData):
    api = "3gpp-ecs-address"
    collection = "ecs-address-info"
    fixed = ("tgtUe",)
    shape = Object({**ECS_ADDRESS, "tgtUe": _TARGET}, required=["ecsServerAddr"])

    async def pieces(self, call: Call, record: Record, document: Json) -> Pieces:
        body = pick(document, *ECS_ADDRESS)
        if "tgtUe" not in document:
            return application_data("ecs-address-roaming", record, body)
        target = await self.target(call, record, document["tgtUe"], *_TARGET.members, within="tgtUe")
        body |= target.members(group="internalGroupId") or {"anyUeInd": True}
        return application_data("ecs-address-roaming", record, body, target)

    async def act(self, call: Call, operations: UsualOperations) -> Reply | None:
        if call.operation != "remove-ecsaddr":
            return None
        check_shape(_CRITERIA, call.document)
        wanted = call.document.get("ecsAddrInfo", {})
        return await self.remove_matching(
            call, operations, lambda document: pick(document, *wanted) == wanted
        )
