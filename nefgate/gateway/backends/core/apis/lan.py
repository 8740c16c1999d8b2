"""5GLANParameterProvision (TS 29.522 4.4.15): a virtual network group and its members."""

from typing import ClassVar

from nefgate.common.messages import Call
from nefgate.common.problems import Problem
from nefgate.gateway.backends.core.apis.types import APPLICATIONS, choice, not_empty
from nefgate.gateway.backends.core.batches import in_batches
from nefgate.gateway.backends.core.procedures.members import (
    allow_only,
    invalid,
    keep_fixed,
    keep_within,
    unsupported,
)
from nefgate.gateway.backends.core.procedures.pfd import is_application_id
from nefgate.gateway.backends.core.procedures.udm_data import MAX_MEMBERS, UDM, UdmData
from nefgate.gateway.backends.core.records import Pieces, Record, claim_on
from nefgate.gateway.backends.core.southbound.needs import subscriber
from nefgate.gateway.backends.core.southbound.piece import Kind, Piece
from nefgate.gateway.backends.core.southbound.provisioning import in_use
from nefgate.gateway.backends.core.values import Json, pick, pointer, present, segment
from nefgate.gateway.catalogue import roles
from nefgate.gateway.validation import formats as f
from nefgate.gateway.validation.models.common import SLICE
from nefgate.gateway.validation.shapes import List, Map, Object, each

_DATA = "5gLanParams"
_RATES = "maxGrpDataRateUl maxGrpDataRateDl"
# The clause fixes the first five. The UDM's patch has no valid way to replace or remove the others.
_FIXED = (
    "exterGroupId",
    "dnn",
    "snssai",
    "sessionType",
    "sessionTypes",
    "aaaIpv4Addr",
    "aaaIpv6Addr",
    "mtcProviderId",
)
# Not the parameters of other APIs that GMEC nests here: provision them for the group through those APIs.
_GROUP = Object(
    {
        "exterGroupId": f.GROUP,
        "gpsis": Map(f.GPSI),
        **each(f.NAME, "dnn sessionType mtcProviderId"),
        "snssai": SLICE,
        "sessionTypes": List(f.NAME),
        "appDesps": APPLICATIONS,
        "aaaIpv4Addr": f.IPV4,
        "aaaIpv6Addr": f.IPV6,
        "aaaUsgs": List(choice("AUTH", "IP_ALLOC")),
        "vnGroupCommInd": f.FLAG,
        "maxGrpDataRateInfo": Object(each(f.BIT_RATE, _RATES), not_empty),
    },
    required=["exterGroupId", "gpsis", "dnn", "snssai", "sessionType", "appDesps"],
)


class Lan(UdmData):
    api = "3gpp-5glan-pp"
    features: ClassVar = {"multipleSessionTypes": 1}
    shape = Object({_DATA: _GROUP}, required=[_DATA])

    def patched(self, document: Json, patch: Json) -> Json:
        allow_only(patch, ["5gLanParamsPatch"])
        return super().patched(document, {_DATA: patch.get("5gLanParamsPatch", {})})

    async def pieces(self, call: Call, record: Record, document: Json) -> Pieces:
        data: Json = document[_DATA]
        old = record.document.get(_DATA, data)
        keep_fixed(old, data, _FIXED, _DATA)
        keep_within(old, data, "maxGrpDataRateInfo", _RATES.split())
        name, members = roles.group(data["exterGroupId"]), sorted(set(data["gpsis"].values()))
        if not is_application_id(name):  # the AF makes this name up, and it goes into a path
            raise invalid(pointer(_DATA, "exterGroupId"), "must be free of / \\ % ? #")
        if len(members) > MAX_MEMBERS:
            raise unsupported([pointer(_DATA, "gpsis")], f"may hold {MAX_MEMBERS} members at most")
        await in_batches(lambda gpsi: self.tools.internal_id(call, gpsi), members)
        if not record.placed and await self._is_a_group(call, name):
            raise in_use()
        body = {"5gVnGroupData": _group_data(data), "members": members} | self.owner(record, data)
        path, claims = f"/5g-vn-groups/{segment(name)}", [claim_on(name.casefold(), "5gVnGroupData")]
        piece = Piece(Kind.GROUP, path, body, service=UDM, needs=subscriber(name), reserves=claims)
        return await self.if_free(record, piece)

    async def _is_a_group(self, call: Call, name: str) -> bool:
        """Whether the operator has a group of any kind by this name."""
        try:
            await self.tools.internal_id(call, name)
        except Problem as problem:
            if problem.status != 404:
                raise
            return False
        return True


def _group_data(data: Json) -> Json:
    usages = data.get("aaaUsgs", ())
    servers = [
        {kind: address}
        for kind, address in pick(data, ipv4Addr="aaaIpv4Addr", ipv6Addr="aaaIpv6Addr").items()
    ]
    applications = [
        (one["osId"], name) for one in data["appDesps"].values() for name in one["appIds"].values()
    ]
    return pick(data, "dnn", sNssai="snssai", **{"5gVnGroupCommunicationInd": "vnGroupCommInd"}) | present(
        pduSessionTypes=list(dict.fromkeys([data["sessionType"], *data.get("sessionTypes", ())])),
        appDescriptors=[{"osId": system, "appId": name} for system, name in applications],
        secondaryAuth="AUTH" in usages or None,
        dnAaaIpAddressAllocation="IP_ALLOC" in usages or None,
        dnAaaAddress=servers[0] if servers else None,
        additionalDnAaaAddresses=servers[1:],
        maxGroupDataRate=pick(
            data.get("maxGrpDataRateInfo", {}), uplink="maxGrpDataRateUl", downlink="maxGrpDataRateDl"
        ),
    )
