"""Traffic influence for a visitor whose home-routed session breaks out here (HR-SBO, TS 29.522 4.4.7.5).

No PCF of this network has the session. The request is stored in the UDR under the visitor's SUPI, and the
SMF gets it from us (`smf_services`).
"""

from nefgate.common.messages import Call
from nefgate.common.problems import Problem
from nefgate.gateway.backends.core.procedures import nat
from nefgate.gateway.backends.core.procedures.base import Tools
from nefgate.gateway.backends.core.procedures.members import unsupported
from nefgate.gateway.backends.core.settings import CoreOptions
from nefgate.gateway.backends.core.southbound.errors import no_session, no_subscriber, unusable_reply
from nefgate.gateway.backends.core.values import Json, an_object, pick


def home_of(options: CoreOptions, document: Json) -> str | None:
    """The visitor's network as `MCC-MNC`, or None if the request is about this network's subscribers."""
    if "plmnId" not in document:
        return None
    plmn = "{mcc}-{mnc}".format_map(document["plmnId"])
    if plmn in options.plmns:
        return None
    if plmn not in options.visitors:
        raise unsupported(["/plmnId"], "is neither this network nor one whose visitors it serves")
    return plmn


async def by_gpsi(tools: Tools, call: Call, home: str, gpsi: str) -> Json:
    """Only the NEF of the home network can translate it (Nnef_UEId)."""
    if not (service := tools.network.home_nefs.get(home)):
        raise unsupported(["/gpsi"], "cannot be looked up in that network: name the UE by its address")
    reply = await service.call("POST", "/fetch", {"gpsi": gpsi}, missing=no_subscriber())
    if reply.status == 204:
        raise no_subscriber()
    if not isinstance(supi := an_object(reply.document).get("supi"), str):
        raise unusable_reply()
    return await _checked(tools, call, home, {"supi": supi}, no_subscriber())


async def by_address(tools: Tools, call: Call, home: str, ue: Json, port: int | None) -> Json:
    """The BSF has no binding for such a session, but the UPF at which it breaks out knows it."""
    if not tools.network.ue_addresses.available or nat.address_of(ue) is None:
        raise unsupported(["/plmnId"], "needs a gpsi here: this network cannot find a visitor by address")
    found = await nat.at_upf(tools, call, ue, port)
    return await _checked(tools, call, home, found, no_session())


async def _checked(tools: Tools, call: Call, home: str, ue: Json, unknown: Problem) -> Json:
    """The target of the influence data. Another network's NEF must not point us at our own subscribers."""
    if not ue.get("supi", "").startswith(f"imsi-{home.replace('-', '')}"):
        raise unknown
    # Without the SUPI: that our resolvers do not know a denied name says nothing about a visitor.
    await tools.check_deny_rules(call, pick(call.document, "gpsi"), unknown)
    return pick(ue, "supi", "dnn", snssai="sliceInfo")
