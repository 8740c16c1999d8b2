"""ChargeableParty (TS 29.522 4.4.8): a sponsor pays for some of a UE's traffic."""

from collections.abc import Mapping
from typing import ClassVar

from nefgate.common.messages import Call
from nefgate.gateway.backends.core.dialects import CHARGEABLE
from nefgate.gateway.backends.core.lifecycle import Plan
from nefgate.gateway.backends.core.procedures.features import Pcf
from nefgate.gateway.backends.core.procedures.flows import mac_ranges, subcomponents
from nefgate.gateway.backends.core.procedures.members import invalid
from nefgate.gateway.backends.core.procedures.user_plane import UserPlaneProcedure
from nefgate.gateway.backends.core.records import Record
from nefgate.gateway.backends.core.values import Json, pick, present


class Chargeable(UserPlaneProcedure):
    api = CHARGEABLE
    model = "ChargeableParty"
    collection = "transactions"
    fixed = (*UserPlaneProcedure.addresses, "ipDomain", "dnn", "snssai", "sponsorInformation")
    # Not `referenceId`: it names a transfer policy of another API, whose owner we cannot check.
    members = frozenset(
        {
            *fixed,
            "ethFlowInfo",
            "events",
            "exterAppId",
            "flowInfo",
            "notificationDestination",
            "sponsoringEnabled",
            "usageThreshold",
        }
    )
    read_only = frozenset({"self", "servAuthInfo"})
    features: ClassVar = {"EthChgParty_5G": 3, "MacAddressRange_5G": 4, "AppId": 5}

    async def plan(self, call: Call, record: Record, document: Json) -> Plan:
        flows = subcomponents(document, "flowInfo", "ethFlowInfo", self.dialect)
        if not flows and "exterAppId" not in document:
            raise invalid(
                "/flowInfo", "is required, unless ethFlowInfo or exterAppId says which traffic is meant"
            )
        request_data = pick(document["sponsorInformation"], "aspId", sponId="sponsorId") | present(
            sponStatus="SPONSOR_ENABLED" if document["sponsoringEnabled"] else "SPONSOR_DISABLED",
            medComponents=flows and {"1": {"medCompN": 1, "fStatus": "ENABLED", "medSubComps": flows}},
            evSubsc=self.subscription(record, document),
        )
        return Plan(
            document, {"session": await self.session(call, record, document, request_data)}, record.facts
        )

    def needed(self, document: Json) -> Mapping[str, int]:
        return {"sponsorInformation": Pcf.SPONSORING} | mac_ranges(document, "ethFlowInfo", Pcf.MAC_RANGES)
