"""UEId (TS 29.522 4.4.32): from a UE's address to the external id by which this AF may know it."""

import ipaddress

import orjson

from nefgate.common.messages import Call, Reply
from nefgate.common.problems import Problem
from nefgate.gateway.backends.core.procedures.base import Tools
from nefgate.gateway.backends.core.procedures.members import (
    allow_only,
    invalid,
    negotiate,
    one_of,
    refuse,
    refuse_undefined,
)
from nefgate.gateway.backends.core.procedures.nat import behind_nat
from nefgate.gateway.backends.core.southbound.errors import no_session
from nefgate.gateway.backends.core.southbound.udm import external_id
from nefgate.gateway.backends.core.values import Json, pick, pointer, present

_MEMBERS = (
    "afId",
    "appPortId",
    "dnn",
    "ipDomain",
    "mtcProviderId",
    "portNumber",
    "snssai",
    "suppFeat",
    "ueIpAddr",
    "ueMacAddr",
)


async def retrieve(tools: Tools, call: Call) -> Reply:
    document = call.document
    allow_only(document, _MEMBERS)
    refuse_undefined("UeIdReq", document)
    if not tools.network.identifiers.available and not tools.af(call.af).pseudonyms:
        refuse(document, ["appPortId", "mtcProviderId"], "selects among ids that this network does not keep")
    try:
        binding = await _binding(tools, call)
    except Problem as problem:
        if problem.status != 404:
            raise
        binding = {}
    if not isinstance(supi := binding.get("supi"), str):
        raise Problem(404, "UE_NOT_FOUND", "No UE has this address. Check it, and the DNN and slice.")
    if not (name := await external_name(tools, call, supi, binding.get("gpsi"))):
        raise Problem(
            404, "UE_ID_NOT_AVAILABLE", "This UE has no external id that you may know. Ask the operator."
        )
    ours = {"PortNumber": 1} if tools.network.options.nat_addresses else {}
    features = negotiate(document["suppFeat"], ours, ()) if "suppFeat" in document else None
    return Reply(200, present(externalId=name.removeprefix("extid-"), suppFeat=features))


async def _binding(tools: Tools, call: Call) -> Json:
    ue = await behind_nat(tools, call, _ue(call.document), call.document.get("portNumber"))
    if "supi" not in ue:
        return (await tools.session_of(call, ue)).binding
    await tools.check_deny_rules(call, ue, no_session())  # the UPF has named the subscriber: no BSF is needed
    return ue


def _ue(document: Json) -> Json:
    ue = pick(document, "dnn", "ipDomain", sliceInfo="snssai")
    if one_of(document, ("ueIpAddr", "ueMacAddr")) == "ueMacAddr":
        return ue | {"ueMac": document["ueMacAddr"]}
    (form, text), *_ = pick(document["ueIpAddr"], "ipv4Addr", "ipv6Addr", "ipv6Prefix").items()
    try:
        if form == "ipv4Addr":
            return ue | {"ueIpv4": str(ipaddress.IPv4Address(text))}
        refuse(document, ["ipDomain"], "goes only with an IPv4 address")
        # A BSF is asked for one address. Any in the UE's prefix will do.
        return ue | {"ueIpv6": str(ipaddress.IPv6Network(text, strict=False).network_address)}
    except ValueError:
        raise invalid(pointer("ueIpAddr", form), "is not a valid address") from None


async def external_name(tools: Tools, call: Call, supi: str, bound: object) -> str | None:
    """Knowing an address entitles an AF to no name that its policy does not cover."""
    af = tools.af(call.af)
    subscribers = tools.identities.subscribers(af, call.api)
    query = {"af-id": call.af} | pick(call.document, **{"mtc-provider-info": "mtcProviderId"})
    if "appPortId" in call.document:
        query["app-port-id"] = orjson.dumps({"destinationPort": call.document["appPortId"]}).decode()
    # A port or an MTC provider selects among ids that only the UDM has.
    if af.pseudonyms or len(query) == 1:
        listed = await subscribers.external_id(supi, "extid-")
        if listed and listed.startswith("extid-"):
            return listed
    names = [bound] if af.pseudonyms and isinstance(bound, str) else []
    if tools.network.identifiers.available:
        names.insert(0, await external_id(tools.network, supi, query) or "")
    for name in filter(None, names):
        if (shown := await subscribers.shown(name)) and shown.startswith("extid-"):
            return shown
    return None
