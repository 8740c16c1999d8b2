"""AKMA (TS 29.522 4.4.23): the key that a UE and an AF share."""

import re
from typing import ClassVar

from nefgate.common.messages import Call, Reply
from nefgate.common.problems import Problem
from nefgate.gateway.backends.core.procedures.base import UsualOperations
from nefgate.gateway.backends.core.procedures.grants import allows
from nefgate.gateway.backends.core.procedures.mapped import Mapped
from nefgate.gateway.backends.core.procedures.members import check_shape
from nefgate.gateway.backends.core.procedures.ue_id import external_name
from nefgate.gateway.backends.core.southbound.errors import cause_of, refusal, unusable_reply
from nefgate.gateway.backends.core.values import Json, an_object, pick, present
from nefgate.gateway.validation import formats as f
from nefgate.gateway.validation.shapes import Object, Text
from nefgate.policies.request import Kind, Named

_ROUTING_INDICATOR = re.compile(r"rid([0-9]{1,4})\.")


class Akma(Mapped):
    api = "3gpp-akma"
    collection = ""
    services: ClassVar = ("naanf-akma",)
    # The key is derived from `afId`. The gateway has checked that it is this AF's own.
    shape = Object(
        {
            "afId": f.NAME,
            "aKId": Text(r"[!-?A-~]{1,253}@[!-?A-~]{1,253}", "an identifier of the form name@realm"),
            "anonInd": f.FLAG,
            "suppFeat": f.FEATURES,
        },
        required=["afId", "aKId"],
    )

    async def act(self, call: Call, operations: UsualOperations) -> Reply:
        check_shape(self.shape, call.document)
        key = await self._key(call.document)
        supi = await self._require_covered(call, key)
        name = None
        if supi and not call.document.get("anonInd"):
            name = await external_name(self.tools, call, supi, key.get("gpsi"))
        features = "0" if "suppFeat" in call.document else None
        return Reply(200, pick(key, "kaf", "expiry") | present(gpsi=name, suppFeat=features))

    async def _key(self, document: Json) -> Json:
        """Without `anonInd`, even if the AF sent it: we must learn whose key it is."""
        indicator = _ROUTING_INDICATOR.match(document["aKId"])
        reply = await self.network.services["naanf-akma"].call(
            "POST",
            "/retrieve-applicationkey",
            pick(document, "afId", "aKId"),
            needs={"routing-indicator": indicator[1]} if indicator else {},
            missing=_no_key(),
            also=(403,),
        )
        if reply.status == 204 or cause_of(reply.document) == "K_AKMA_NOT_PRESENT":
            raise _no_key()
        if reply.status == 403:
            raise refusal(reply, None)
        key = an_object(reply.document)
        if not all(isinstance(key.get(member), str) for member in ("kaf", "expiry")):
            raise unusable_reply()
        return key

    async def _require_covered(self, call: Call, key: Json) -> str | None:
        """The request names no UE, so the policy has judged none. Returns the SUPI, if the AAnF gave it."""
        supi, gpsi = (key[name] if isinstance(key.get(name), str) else None for name in ("supi", "gpsi"))
        names = [gpsi] if gpsi else []
        if supi:
            names += await self.tools.identities.names_of(supi, self.api)
        if not (covered := [name for name in names if allows(self.tools, call, Named(Kind.UE, name))]):
            raise _no_key()  # another answer would confirm that the A-KID exists
        await self.tools.check_deny_rules(call, key, _no_key())
        if supi:
            call.identifiers[covered[0]] = supi
        return supi


def _no_key() -> Problem:
    return Problem(
        403, "K_AKMA_NOT_PRESENT", "The network has no key with this A-KID for a UE that you may name."
    )
