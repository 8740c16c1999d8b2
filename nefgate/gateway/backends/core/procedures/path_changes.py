"""The SMF's reports of a changed user plane path (TS 29.522 4.4.7.4)."""

import time
from typing import Any

from nefgate.gateway.backends.core.procedures.base import Procedure
from nefgate.gateway.backends.core.procedures.features import includes
from nefgate.gateway.backends.core.procedures.flows import complete_route
from nefgate.gateway.backends.core.procedures.members import allow_only, invalid, refuse, unsupported
from nefgate.gateway.backends.core.procedures.nat import address_of
from nefgate.gateway.backends.core.records import Record, State
from nefgate.gateway.backends.core.values import Json, an_object, instant, objects, pick, pointer, present

EVENT = "UP_PATH_CHANGE"
COMMON_EAS_FEATURE = 14


def check_request(document: Json) -> None:
    if "subscribedEvents" not in document:
        refuse(document, ["afAckInd", "eventReq"], "goes only with subscribedEvents")
        document.pop("dnaiChgType", None)  # it qualifies nothing, and the answer shows that
        return
    for index, event in enumerate(document["subscribedEvents"]):
        if event != EVENT:
            raise unsupported([pointer("subscribedEvents", index)], f"must be {EVENT}")
    if document.setdefault("dnaiChgType", "EARLY_LATE") not in ("EARLY", "LATE", "EARLY_LATE"):
        raise unsupported(["/dnaiChgType"], "must be EARLY, LATE or EARLY_LATE")
    requested = document.get("eventReq", {})
    allow_only(requested, ("immRep", "notifMethod", "maxReportNbr", "monDur", "notifFlag"), "eventReq")
    if requested.get("notifFlag", "ACTIVATE") != "ACTIVATE":
        raise unsupported(["/eventReq/notifFlag"], "must be ACTIVATE")
    if requested.get("maxReportNbr") == 0:
        raise invalid("/eventReq/maxReportNbr", "must be at least 1")
    if requested.get("notifMethod", "ONE_TIME") not in ("ONE_TIME", "ON_EVENT_DETECTION"):
        raise unsupported(["/eventReq/notifMethod"], "must be ONE_TIME or ON_EVENT_DETECTION")
    if "monDur" in requested and instant(requested["monDur"]) is None:
        raise invalid("/eventReq/monDur", "must be a date and time with an offset")


async def report(procedure: Procedure, record: Record, body: Any) -> None:
    news = an_object(body)
    events = [event for event in objects(news.get("eventNotifs")) if event.get("event") == "UP_PATH_CH"]
    requested = record.document.get("eventReq")
    if not requested:
        for event in events:
            await _tell(procedure, record, news, event)
        return
    # The core knows nothing of `eventReq`, so its limits are kept here.
    records = procedure.tools.records
    limit = 1 if requested.get("notifMethod") == "ONE_TIME" else requested.get("maxReportNbr")
    until = instant(requested.get("monDur"))
    async with records.counting(record):
        for event in events:
            sent = record.progress.get("sent", 0) if record.progress.get("for") == requested else 0
            if (limit and sent >= limit) or (until is not None and until <= time.time()):
                return
            if last := await _tell(procedure, record, news, event):
                progress = {"for": requested, "sent": sent + 1, "last": last}
                await records.change(record, *State, progress=progress)


async def _tell(procedure: Procedure, record: Record, news: Json, event: Json) -> Json | None:
    document, tools = record.document, procedure.tools
    ours = (record.facts.get("session") or record.facts["target"]).get("supi")
    supi = event.get("supi")
    if "subscribedEvents" not in document or (ours and supi and supi != ours):
        return None
    # Behind a NAT, the register judges the public address that the AF named. The UE's own counts too.
    own_address = address_of(record.facts.get("session", {})) if "portNumber" in document else None
    if own_address and not tools.af(record.af).may_know(own_address, record.api):
        return None
    notification = present(
        subscribedEvent=EVENT,
        dnaiChgType=event.get("dnaiChgType") or document["dnaiChgType"],
        afTransId=document.get("afTransId"),
        gpsi=document.get("gpsi"),
        sourceTrafficRoute=complete_route(event.get("sourceTraRouting")),
        targetTrafficRoute=complete_route(event.get("targetTraRouting")),
    ) | pick(
        event,
        "sourceDnai",
        "targetDnai",
        "ueMac",
        srcUeIpv4Addr="sourceUeIpv4Addr",
        srcUeIpv6Prefix="sourceUeIpv6Prefix",
        tgtUeIpv4Addr="targetUeIpv4Addr",
        tgtUeIpv6Prefix="targetUeIpv6Prefix",
    )
    notification |= _member_of_group(record, event)
    if includes(document["suppFeat"], COMMON_EAS_FEATURE) or "tfcCorreInfo" in document:
        notification |= pick(event, "candidateDnais", "easRediscoverInd")
        if "candidateDnais" in notification and notification["dnaiChgType"] == "EARLY":
            notification |= pick(event, "candDnaisPrioInd")
    ack_link = {}
    if isinstance(url := news.get("ackUri"), str):
        about = {"notifId": news.get("notifId") or record.id} | pick(event, "supi", "gpsi")
        token = await tools.acknowledgements.expect(record, url, about)
        ack_link = {"afAckUri": procedure.callback(record, f"ack/{token}")}
    await procedure.notify(record, notification | ack_link)
    return notification


def _member_of_group(record: Record, event: Json) -> Json:
    """Which UE it was. The gateway withholds the report on a denied one, and maps or removes the SUPI."""
    if "gpsi" in record.document or "session" in record.facts:
        return {}  # the AF named one UE, and learns no other name of it here
    return pick(event, "gpsi", "supi")
