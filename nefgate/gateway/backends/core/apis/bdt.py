"""ResourceManagementOfBdt (TS 29.522 4.4.4): a time for transferring background data."""

from typing import Any, ClassVar

from nefgate.common.messages import Call
from nefgate.gateway.backends.core.lifecycle import Plan
from nefgate.gateway.backends.core.procedures.areas import network_area
from nefgate.gateway.backends.core.procedures.bit_rates import bits_per_second
from nefgate.gateway.backends.core.procedures.features import offer, require
from nefgate.gateway.backends.core.procedures.transfers import CHANGEABLE, Transfer, check_window
from nefgate.gateway.backends.core.records import Record
from nefgate.gateway.backends.core.values import Json, an_object, objects, pick, present
from nefgate.gateway.validation import formats as f
from nefgate.gateway.validation.models.areas import AREA_5G
from nefgate.gateway.validation.models.common import TIME_WINDOW, USAGE
from nefgate.gateway.validation.shapes import Object, each

# The PCF's features (TS 29.554 5.8)
_WARNINGS, _WRAPPED_PATCH = 1, 3


class Bdt(Transfer):
    api = "3gpp-bdt"
    services: ClassVar = ("npcf-bdtpolicycontrol",)
    pcf_collection = "/bdtpolicies"
    policies_member, policy_id = "transferPolicies", "bdtPolicyId"
    read_only = frozenset({"self", "referenceId", policies_member})
    # Not `locationArea`, which holds the areas of 4G.
    shape = Object(
        {
            **each(f.NAME, "aspId trafficDes"),
            "volumePerUE": USAGE,
            "numberOfUEs": f.POSITIVE,
            "desiredTimeWindow": TIME_WINDOW,
            "locationArea5G": AREA_5G,
            "externalGroupId": f.GROUP,
            "selectedPolicy": f.COUNT,
            "warnNotifEnabled": f.FLAG,
            "notificationDestination": f.URL,
        },
        required=["volumePerUE", "numberOfUEs", "desiredTimeWindow"],
    )
    fixed = tuple(name for name in shape.members if name not in CHANGEABLE)

    async def request(self, call: Call, record: Record, document: Json) -> Json:
        check_window(document["desiredTimeWindow"], "/desiredTimeWindow")
        request = pick(
            document, "trafficDes", numOfUes="numberOfUEs", desTimeInt="desiredTimeWindow"
        ) | present(
            aspId=document.get("aspId", call.af),
            nwAreaInfo=network_area(document.get("locationArea5G"), self.options.areas, "/locationArea5G"),
            suppFeat=offer([_WARNINGS, _WRAPPED_PATCH]),
        )
        if "externalGroupId" in document:
            request |= (await self.target(call, record, document, "externalGroupId")).members()
        return request | {"volPerUe": document["volumePerUE"]}

    def selection(self, selected: int, warn: bool) -> Json:
        return {"bdtPolData": {"selTransPolicyId": selected}, "bdtReqData": {"warnNotifReq": warn}}

    def offers(self, answer: Json) -> tuple[Any, list[Json]]:
        data = an_object(answer.get("bdtPolData"))
        return data.get("bdtRefId"), _policies(data.get("transfPolicies"))

    def check(self, record: Record, plan: Plan, answer: Json) -> None:
        super().check(record, plan, answer)
        agreed = plan.facts.setdefault("features", an_object(answer.get("bdtPolData")).get("suppFeat"))
        if plan.document.get("warnNotifEnabled"):
            require({"warnNotifEnabled": _WARNINGS}, agreed)

    def warning(self, reference: str, news: Json) -> Json:
        return pick(news, "timeWindow") | present(
            bdtRefId=reference,
            locationArea5G=pick(news, "nwAreaInfo"),
            candPolicies=_policies(news.get("candPolicies")),
        )


def _policies(listed: Any) -> list[Json]:
    return [
        pick(policy, "ratingGroup", bdtPolicyId="transPolicyId", timeWindow="recTimeInt")
        | present(
            maxUplinkBandwidth=bits_per_second(policy.get("maxBitRateUl")),
            maxDownlinkBandwidth=bits_per_second(policy.get("maxBitRateDl")),
        )
        for policy in objects(listed)
        if isinstance(policy.get("transPolicyId"), int)
    ]
