"""UEAddress (TS 29.522, OpenAPI file only): the IP addresses of a UE's PDU session, from the BSF."""

from typing import ClassVar

from nefgate.common.messages import Call, Reply
from nefgate.common.problems import Problem
from nefgate.gateway.backends.core.procedures.base import UsualOperations
from nefgate.gateway.backends.core.procedures.grants import allows
from nefgate.gateway.backends.core.procedures.mapped import Mapped
from nefgate.gateway.backends.core.procedures.members import check_shape
from nefgate.gateway.backends.core.southbound.bsf import may_enter
from nefgate.gateway.backends.core.southbound.errors import cause_of, refusal
from nefgate.gateway.backends.core.southbound.needs import subscriber
from nefgate.gateway.backends.core.values import Json, an_object, pick
from nefgate.gateway.validation import formats as f
from nefgate.gateway.validation.shapes import Object
from nefgate.policies.request import Kind, Named


class UeAddress(Mapped):
    api = "3gpp-ue-address"
    collection = ""
    services: ClassVar = ("nbsf-management",)
    shape = Object({"afId": f.NAME, "gpsi": f.GPSI, "suppFeat": f.FEATURES}, required=["afId", "gpsi"])

    async def act(self, call: Call, operations: UsualOperations) -> Reply:
        check_shape(self.shape, call.document)
        supi = await self.tools.internal_id(call, gpsi := call.document["gpsi"])
        await self.tools.check_deny_rules(call, {"supi": supi, "gpsi": gpsi}, _no_address())
        binding = await self._binding(supi, gpsi)
        addresses = [{form: text} for form, text in pick(binding, "ipv4Addr", "ipv6Prefix").items()]
        # A BSF that ignores the query's SUPI would answer with somebody else's session.
        if not addresses or binding.get("supi") != supi or not self._within_grant(call, gpsi, binding):
            raise _no_address()
        return Reply(200, {"ueIpAddrs": addresses})

    async def _binding(self, supi: str, gpsi: str) -> Json:
        reply = await self.network.bindings.call(
            "GET",
            "/pcfBindings",
            query={"supi": supi},
            needs=subscriber(gpsi, supi),
            missing=_no_address(),
            also=(400,),
        )
        if cause_of(reply.document) == "MULTIPLE_BINDING_INFO_FOUND":
            detail = "The UE has several sessions, and this network does not list their addresses."
            raise Problem(400, "UE_ADDRESS_AMBIGUOUS", detail)
        if reply.status == 400:
            raise refusal(reply, None)
        return an_object(reply.document)

    def _within_grant(self, call: Call, gpsi: str, binding: Json) -> bool:
        """The request names no DNN, slice or IP domain, so the session's are judged here."""
        if (domain := binding.get("ipDomain")) and not may_enter(self.network, call.af, str(domain)):
            return False
        dnn, snssai = binding.get("dnn"), pick(an_object(binding.get("snssai")), "sst", "sd")
        return allows(
            self.tools,
            call,
            Named(Kind.UE, gpsi),
            Named(Kind.DNN, dnn if isinstance(dnn, str) else None),
            Named(Kind.SLICE, "-".join(map(str, snssai.values())).lower() or None),
        )


def _no_address() -> Problem:
    return Problem(404, "PDU_SESSION_NOT_AVAILABLE", "The UE has no PDU session whose address you may know.")
