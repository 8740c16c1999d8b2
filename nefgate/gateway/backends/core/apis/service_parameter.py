"""ServiceParameter (TS 29.522 4.4.20): V2X, ProSe and other parameters for UEs, and guidance for URSP."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, ClassVar

from nefgate.common.messages import Call
from nefgate.common.problems import Problem
from nefgate.gateway.backends.core.apis import ursp
from nefgate.gateway.backends.core.apis.types import choice, not_empty
from nefgate.gateway.backends.core.procedures.mapped import Target, application_data
from nefgate.gateway.backends.core.procedures.members import invalid, unsupported
from nefgate.gateway.backends.core.procedures.sessions import address_selector
from nefgate.gateway.backends.core.procedures.udr_data import UdrData
from nefgate.gateway.backends.core.records import Pieces, Record
from nefgate.gateway.backends.core.values import Json, an_object, objects, pick, pointer, present
from nefgate.gateway.validation import formats as f
from nefgate.gateway.validation.models.common import SLICE
from nefgate.gateway.validation.shapes import List, Object, any_of, each

_ADDRESSES = ("ueIpv4", "ueIpv6", "ueMac")
_TARGETS = ("gpsi", "externalGroupId", *_ADDRESSES, "anyUeInd", "roamUeNetDescs")
_OPAQUE = (
    "paramOverPc5 paramOverUu paramForProSeDd paramForProSeDc paramForProSeU2NRelUe paramForProSeRemUe "
    "paramForProSeU2URelUe paramForProSeEndUe paramForRangingSlPos a2xParamsPc5"
)
_TNAP = Object({**each(f.NAME, "ssId bssId"), "civicAddress": f.BASE64}, not_empty)


class ServiceParameter(UdrData):
    api = "3gpp-service-parameter"
    fixed = (*_TARGETS, "afServiceId", "appId", "dnn", "snssai")
    features: ClassVar = {
        "ProSe": 1,
        "enNB": 2,
        "AfNotifications": 3,
        "AfGuideURSP": 6,
        "A2X": 7,
        "ProSe_Ph2": 8,
        "PIN": 9,
        "VPLMNSpecificURSP": 10,
        "AfGuideTNAPs": 11,
        "Ranging_SL": 12,
    }
    # Not `mtcProviderId`, which only the UDM's optional service-specific authorization would take.
    shape = Object(
        {
            "gpsi": f.GPSI,
            "externalGroupId": f.GROUP,
            "ueIpv4": f.IPV4,
            "ueIpv6": f.IPV6,
            "ueMac": f.MAC,
            "anyUeInd": f.FLAG,
            "roamUeNetDescs": ursp.NETWORKS,
            **each(f.NAME, "afServiceId appId dnn"),
            "snssai": SLICE,
            **each(f.NAME, _OPAQUE),
            "urspGuidance": ursp.RULES,
            "tnaps": List(_TNAP),
            "subNotifEvents": List(choice("SUCCESS_UE_POL_DEL_SP", "UNSUCCESS_UE_POL_DEL_SP")),
            "notificationDestination": f.URL,
        },
        any_of(*_OPAQUE.split(), "urspGuidance", "tnaps"),
    )

    async def pieces(self, call: Call, record: Record, document: Json) -> Pieces:
        if not pick(document, "appId", "urspGuidance") and len(pick(document, "dnn", "snssai")) < 2:
            raise invalid(
                "/appId", "is required, unless dnn and snssai or a known afServiceId name the service"
            )
        body = pick(document, "appId", "dnn", "snssai", "tnaps", *_OPAQUE.split())
        body |= present(urspGuidance=ursp.for_core(document.get("urspGuidance", []), self.options.areas))
        if "subNotifEvents" in document:
            if self.destination not in document:
                raise invalid("/notificationDestination", "is required with subNotifEvents")
            body["deliveryEvents"] = document["subNotifEvents"]
            body |= {
                "policDelivNotifUri": self.callback(record, "events"),
                "policDelivNotifCorreId": record.id,
            }
        target = await self.target(call, record, document, *_TARGETS)
        if target.member in _ADDRESSES:
            target = await self._holder_of_address(call, record, document, target.member)
        body |= target.members() or pick(document, target.member)
        return application_data("serviceParamData", record, body, target)

    async def _holder_of_address(self, call: Call, record: Record, document: Json, member: str) -> Target:
        """The UDR gets the SUPI: the data outlives the session, after which the address is another's."""
        if "internal" not in record.facts:
            session = await self.tools.session_of(call, pick(document, member, "dnn", sliceInfo="snssai"))
            if not isinstance(supi := session.binding.get("supi"), str):
                raise unsupported([pointer(member)], "cannot be traced to a subscriber here: send a gpsi")
            record.facts["internal"] = supi
        return Target(member, internal=record.facts["internal"])

    def notifications(self, record: Record, body: Any) -> Iterator[list[Json]]:
        document = record.document
        for event in objects(an_object(body).get("eventNotifs")):
            if event.get("event") not in document.get("subNotifEvents", ()):
                continue
            if (subject := self.subject_of(record, event)) is None:
                continue
            gpsi = document.get("gpsi") or (event.get("gpsi") if self.is_for_many(record) else None)
            cause = event.get("delivFailure")
            details = present(
                gpsis=[gpsi] if isinstance(gpsi, str) else None,
                eventInfo={"failureCause": cause} if isinstance(cause, str) else None,
            )
            head = {"subscription": self.path(record), "reportEvent": event["event"]}
            yield [head | subject | details | pick(document, "dnn", "snssai")]

    def selector(self, query: Mapping[str, list[str]]) -> Callable[[Json], bool]:
        if "ip-domain" in query:
            raise Problem(400, "INVALID_QUERY", "These resources have no IP domain. Leave out ip-domain.")
        gpsis = {name for text in query.get("gpsis", ()) for name in text.split(",")}
        by_address = address_selector(query, "ueIpv4", "ueIpv6", "ueMac")
        return lambda document: (not gpsis or document.get("gpsi") in gpsis) and by_address(document)
