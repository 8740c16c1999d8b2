"""QoS for a GPSI or a group (TS 29.522 4.4.9.3). It is stored in the UDR, and no PCF is called."""

from nefgate.common.messages import Call
from nefgate.gateway.backends.core.procedures.base import Tools
from nefgate.gateway.backends.core.procedures.bit_rates import bit_rates
from nefgate.gateway.backends.core.procedures.flows import ip_flows
from nefgate.gateway.backends.core.procedures.mapped import Target
from nefgate.gateway.backends.core.procedures.members import allow_only, invalid, one_of, refuse
from nefgate.gateway.backends.core.procedures.profiles import alternatives_in, profile_of, reference_of
from nefgate.gateway.backends.core.records import Pieces, Record
from nefgate.gateway.backends.core.southbound.needs import APPLICATION_DATA
from nefgate.gateway.backends.core.southbound.piece import Kind, Piece
from nefgate.gateway.backends.core.values import Json, pick, present
from nefgate.gateway.catalogue import roles

NAMES = {"gpsi": roles.gpsi, "extGroupId": roles.group}
# No events: how a PCF reports on stored data is in TS 29.519's prose, which the project does not have.
_MEMBERS = (
    *NAMES,
    *("self", "supportedFeatures", "notificationDestination", "dnn", "snssai"),
    *("exterAppId", "flowInfo", "qosReference", "altQoSReferences", "disUeNotif"),
)


async def qos_data(tools: Tools, call: Call, record: Record, document: Json) -> Pieces:
    network, options = tools.network, tools.network.options
    if not (network.dialect.carries_mapped_apis and network.repository.available):
        refuse(document, NAMES, "cannot be carried out by this network: name the UE by its address")
    allow_only(document, _MEMBERS, reason="goes only with a UE address")
    flows = ip_flows(document, "flowInfo", network.dialect)
    if not flows and "exterAppId" not in document:
        raise invalid("/flowInfo", "is required to say which traffic is meant")
    if not (asked := document.get("qosReference")):
        raise invalid("/qosReference", "is required")
    if not (alternatives := alternatives_in(options, document, "altQoSReferences")):
        refuse(document, ["disUeNotif"], "goes only with altQoSReferences")
    wanted = present(
        flowInfos=flows,
        qosReference=reference_of(options, asked, "/qosReference"),
        altSerReqs=alternatives,
        disUeNotif=document.get("disUeNotif") or None,
        **bit_rates(profile_of(options, asked, "/qosReference"), {}, network.dialect),
    )
    member = one_of(document, NAMES)
    name = NAMES[member](document[member])
    if "internal" not in record.facts:
        record.facts["internal"] = await tools.internal_id(call, name)
    target = Target(member, name, record.facts["internal"])
    body = target.members() | pick(document, "dnn", sliceInfo="snssai", afAppId="exterAppId") | wanted
    piece = Piece(
        Kind.NAMED,
        f"/application-data/af-qos-data-sets/{record.id}",
        body | {"suppFeat": "0"},
        service=network.repository.name,
        needs=APPLICATION_DATA | target.needs,
        update="PATCH",
    )
    return {"data": piece}
