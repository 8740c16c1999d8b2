"""EASDeployment (TS 29.522 4.4.28): where an application's edge servers and their DNS servers are."""

from typing import ClassVar

from nefgate.common.messages import Call, Reply
from nefgate.gateway.backends.core.apis.types import DNN_AND_SLICE
from nefgate.gateway.backends.core.procedures.base import UsualOperations
from nefgate.gateway.backends.core.procedures.mapped import application_data
from nefgate.gateway.backends.core.procedures.members import check_shape
from nefgate.gateway.backends.core.procedures.udr_data import UdrData
from nefgate.gateway.backends.core.records import Pieces, Record
from nefgate.gateway.backends.core.values import Json, pick
from nefgate.gateway.validation import formats as f
from nefgate.gateway.validation.models.common import IP_ADDRESS, SLICE
from nefgate.gateway.validation.models.traffic_influence import NAME_PATTERN
from nefgate.gateway.validation.shapes import List, Map, Object, any_of, each

_DNS_SERVER = Object(
    {"dnsServIpAddr": IP_ADDRESS, "portNumber": f.PORT}, required=["dnsServIpAddr", "portNumber"]
)
_SITE = Object(
    {"dnai": f.NAME, "dnsServIds": List(_DNS_SERVER), "easIpAddrs": List(IP_ADDRESS)},
    any_of("dnsServIds", "easIpAddrs"),
    required=["dnai"],
)
_CRITERIA = Object({"afId": f.NAME, "dnnSnssai": DNN_AND_SLICE})


class EasDeployment(UdrData):
    api = "3gpp-eas-deployment"
    collection = "eas-deployment-info"
    fixed = ("afServiceId", "externalGroupId", "dnn", "snssai")
    features: ClassVar = {"EasRelocationEnh": 1}
    shape = Object(
        {
            **each(f.NAME, "afServiceId appId dnn targetAfId"),
            "snssai": SLICE,
            "externalGroupId": f.GROUP,
            "fqdnPatternList": List(NAME_PATTERN),
            "dnaiInfos": Map(_SITE),
        },
        required=["fqdnPatternList"],
    )

    async def pieces(self, call: Call, record: Record, document: Json) -> Pieces:
        body = pick(document, "appId", "dnn", "snssai", "fqdnPatternList", "dnaiInfos", "targetAfId")
        if "externalGroupId" not in document:
            return application_data("eas-deploy-data", record, body)
        target = await self.target(call, record, document, "externalGroupId")
        return application_data(
            "eas-deploy-data", record, body | target.members(group="internalGroupId"), target
        )

    async def act(self, call: Call, operations: UsualOperations) -> Reply | None:
        if call.operation != "remove-edis":
            return None
        check_shape(_CRITERIA, call.document)
        wanted = call.document.get("dnnSnssai", {})
        return await self.remove_matching(
            call, operations, lambda document: pick(document, *wanted) == wanted
        )
