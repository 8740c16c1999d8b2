"""PDTQPolicyNegotiation (TS 29.522 4.4.35): a time for a planned transfer with a quality of service."""

from typing import Any, ClassVar

from nefgate.common.messages import Call
from nefgate.gateway.backends.core.procedures.areas import network_area
from nefgate.gateway.backends.core.procedures.profiles import alternatives_in, reference_of
from nefgate.gateway.backends.core.procedures.transfers import CHANGEABLE, Transfer, check_window
from nefgate.gateway.backends.core.records import Record
from nefgate.gateway.backends.core.values import Json, objects, pick, pointer, present
from nefgate.gateway.validation import formats as f
from nefgate.gateway.validation.models.areas import AREA_5G
from nefgate.gateway.validation.models.common import TIME_WINDOW
from nefgate.gateway.validation.shapes import List, Object, each


class Pdtq(Transfer):
    api = "3gpp-pdtq-policy-negotiation"
    services: ClassVar = ("npcf-pdtq-policy-control",)
    pcf_collection = "/pdtq-policies"
    policies_member, policy_id = "pdtqPolicies", "pdtqPolicyId"
    read_only = frozenset({"self", "referenceId", policies_member})
    # Not `qosParamSet` or `altQosParamSets`: their own bit rates would bypass the limits on QoS references.
    shape = Object(
        {
            **each(f.NAME, "aspId appId qosReference"),
            "altQosRefs": List(f.NAME),
            "numberOfUEs": f.POSITIVE,
            "desTimeInts": List(TIME_WINDOW),
            "locationArea5G": AREA_5G,
            "selectedPolicy": f.COUNT,
            "warnNotifEnabled": f.FLAG,
            "notificationDestination": f.URL,
        },
        required=["aspId", "numberOfUEs", "desTimeInts", "qosReference"],
    )
    fixed = tuple(name for name in shape.members if name not in CHANGEABLE)

    async def request(self, call: Call, record: Record, document: Json) -> Json:
        for index, window in enumerate(document["desTimeInts"]):
            check_window(window, pointer("desTimeInts", index))
        return pick(document, "aspId", "appId", "desTimeInts", numOfUes="numberOfUEs") | present(
            qosReference=reference_of(self.options, document["qosReference"], "/qosReference"),
            altQosRefs=alternatives_in(self.options, document, "altQosRefs"),
            nwAreaInfo=network_area(document.get("locationArea5G"), self.options.areas, "/locationArea5G"),
        )

    def selection(self, selected: int, warn: bool) -> Json:
        return {"selPdtqPolicyId": selected, "warnNotifReq": warn}

    def offers(self, answer: Json) -> tuple[Any, list[Json]]:
        return answer.get("pdtqRefId"), _policies(answer.get("pdtqPolicies"))

    def warning(self, reference: str, news: Json) -> Json | None:
        candidates = _policies(news.get("candPolicies"))
        return {"pdtqRefId": reference, "candPolicies": candidates} if candidates else None


def _policies(listed: Any) -> list[Json]:
    usable = (policy for policy in objects(listed) if isinstance(policy.get("pdtqPolicyId"), int))
    return [pick(policy, "pdtqPolicyId", "recTimeInt") for policy in usable]
