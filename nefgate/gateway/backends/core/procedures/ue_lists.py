"""The UEs of a request to a TSCTSF, and their names in what it reports."""

from nefgate.common.messages import Call
from nefgate.gateway.backends.core.procedures.base import Tools
from nefgate.gateway.backends.core.procedures.members import one_of
from nefgate.gateway.backends.core.records import Record
from nefgate.gateway.backends.core.values import Json
from nefgate.gateway.catalogue.roles import group
from nefgate.gateway.validation import formats as f
from nefgate.gateway.validation.shapes import List

GPSIS = List(f.GPSI, most=100)
"""Each may take a question to the UDM."""


async def names_by_supi(tools: Tools, call: Call, gpsis: list[str]) -> dict[str, str]:
    return {await tools.internal_id(call, gpsi): gpsi for gpsi in gpsis}


async def ues_for_tsctsf(tools: Tools, call: Call, record: Record, document: Json, *members: str) -> Json:
    """From the one of `members` that is given. List them in `fixed`: they are looked up once."""
    member = one_of(document, members)
    if "ues" in record.facts:
        return dict(record.facts["ues"])
    ues: Json = {"anyUeInd": True}
    if member == "gpsis":
        record.facts["names"] = await names_by_supi(tools, call, document[member])
        ues = {"supis": list(record.facts["names"])}
    elif member == "exterGroupId":
        ues = {"interGrpId": await tools.internal_id(call, group(document[member]))}
    record.facts["ues"] = ues
    return ues


def reported_ue(names: dict[str, str] | None, report: Json) -> Json:
    """The member that names a report's UE. Empty if the report must not be passed on.

    `names` is None for a group or any UE. The gateway then withholds a denied SUPI and maps the others.
    """
    supi, gpsi = (report[name] if isinstance(report.get(name), str) else None for name in ("supi", "gpsi"))
    if names is None:
        return {"supi": supi} if supi else {"gpsi": gpsi} if gpsi else {}
    name = names.get(supi or "", gpsi)
    return {"gpsi": name} if name in names.values() else {}
