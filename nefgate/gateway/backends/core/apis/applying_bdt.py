"""ApplyingBdtPolicy (TS 29.522 4.4.16): a negotiated background transfer policy, for a UE or group."""

from dataclasses import replace

from nefgate.common.messages import Call
from nefgate.gateway.backends.core.procedures.mapped import application_data
from nefgate.gateway.backends.core.procedures.members import invalid
from nefgate.gateway.backends.core.procedures.udr_data import UdrData
from nefgate.gateway.backends.core.records import Pieces, Record
from nefgate.gateway.backends.core.values import Json, pick
from nefgate.gateway.validation import formats as f
from nefgate.gateway.validation.shapes import Object


class ApplyingBdt(UdrData):
    api = "3gpp-applying-bdt-policy"
    fixed = ("gpsi", "externalGroupId")
    shape = Object({"gpsi": f.GPSI, "externalGroupId": f.GROUP, "bdtRefId": f.NAME}, required=["bdtRefId"])

    async def pieces(self, call: Call, record: Record, document: Json) -> Pieces:
        # The UDR would take any reference, also one that another AF negotiated and pays for.
        policy = await self.tools.records.with_fact("3gpp-bdt", call.af, "reference", document["bdtRefId"])
        if policy is None:
            raise invalid("/bdtRefId", "must be the referenceId of one of your resources of 3gpp-bdt")
        if "selectedPolicy" not in policy.document and len(policy.document["transferPolicies"]) > 1:
            raise invalid("/bdtRefId", "names a negotiation in which no policy is selected yet")
        target = await self.target(call, record, document, *self.fixed)
        body = target.members() | pick(document, "bdtRefId")
        # The UDR's PUT is only for creating these.
        return {
            "data": replace(application_data("bdtPolicyData", record, body, target)["data"], update="PATCH")
        }
