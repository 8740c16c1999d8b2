"""The simulated UDM: identifiers, and monitoring events."""

import secrets
from datetime import UTC, datetime

from starlette.requests import Request
from starlette.responses import JSONResponse, Response

from nefgate.demo.sandbox.core.answers import error
from nefgate.demo.sandbox.core.shelf import Json
from nefgate.demo.sandbox.core.world import ABROAD, HOME, SITES, Subscriber, World, now

LOCATION, ROAMING, LOSS, SESSIONS = (
    "LOCATION_REPORTING",
    "ROAMING_STATUS",
    "LOSS_OF_CONNECTIVITY",
    "PDN_CONNECTIVITY_STATUS",
)
FOR_DATA, FOR_SMS = "UE_REACHABILITY_FOR_DATA", "UE_REACHABILITY_FOR_SMS"


async def translate(world: World, request: Request) -> Response:
    if world.open5gs or not (ue := world.find(request.path_params["id"])):
        return error(world, 404, "DATA_NOT_FOUND" if world.free5gc else "USER_NOT_FOUND")
    if world.free5gc:
        return JSONResponse({"supi": ue.supi, "gpsi": request.path_params["id"]})  # even if that is the SUPI
    external = request.query_params.get("requested-gpsi-type") == "EXT_ID"
    if external and not ue.external_id:
        return error(world, 404, "DATA_NOT_FOUND")
    return JSONResponse({"supi": ue.supi, "gpsi": ue.gpsis[-1 if external else 0]})


async def group(world: World, request: Request) -> Response:
    if world.free5gc:
        return JSONResponse({}, 501)
    name = request.query_params.get("ext-group-id", "")
    if world.open5gs or not name.startswith("extgroupid-") or not (ues := world.members(name)):
        return error(world, 404, "GROUP_IDENTIFIER_NOT_FOUND")
    found: Json = {"extGroupId": name, "intGroupId": ues[0].groups[name.removeprefix("extgroupid-")]}
    if request.query_params.get("ue-id-ind") == "true":
        found["ueIdList"] = [{"supi": ue.supi, "gpsiList": ue.gpsis} for ue in ues]
    return JSONResponse(found)


async def subscribe(world: World, request: Request) -> Response:
    name, wish = request.path_params["id"], await request.json()
    if world.open5gs:
        return error(world, 400, "", "Invalid API name")
    if world.free5gc:
        return JSONResponse({"eeSubscription": wish}, 201)
    if not (ues := world.members(name)):
        return error(world, 404, "USER_NOT_FOUND")
    key = secrets.token_hex(8)
    await world.subscriptions.put(key, {"for": name, "wish": wish})
    at_once = [
        _report(world, ue, reference, event["eventType"])
        for reference, event in wish["monitoringConfigurations"].items()
        for ue in ues
        if event.get("immediateFlag") and _holds(world, ue, event["eventType"])
    ]
    answer = {"eeSubscription": wish} | ({"eventReports": at_once} if at_once else {})
    if name.startswith("extgroupid-"):
        answer["numberOfUes"] = len(ues)
    return JSONResponse(answer, 201, {"location": f"{world.url}{request.scope['raw_path'].decode()}/{key}"})


async def subscription(world: World, request: Request) -> Response:
    key = request.path_params["subscription"]
    if not (held := world.subscriptions.items.get(key)):
        return error(world, 404, "SUBSCRIPTION_NOT_FOUND")
    if request.method == "DELETE":
        await world.subscriptions.pop(key)
    else:
        changes = {step["path"].lstrip("/"): step["value"] for step in await request.json()}
        await world.subscriptions.put(key, held | {"wish": held["wish"] | changes})
    return Response(status_code=204)


def _holds(world: World, ue: Subscriber, event: str) -> bool:
    """Whether there is something to report now."""
    return event in (ROAMING, SESSIONS) or world.state(ue)["connected"] == (event != LOSS)


def _report(world: World, ue: Subscriber, reference: str, event: str) -> Json:
    state = world.state(ue)
    plmn, tac = ABROAD if state["roaming"] else HOME, SITES.get(state["site"], "0000ff")
    cell = {"tai": {"plmnId": plmn, "tac": tac}, "ncgi": {"plmnId": plmn, "nrCellId": f"{tac}001"}}
    session = {
        "pdnConnStat": "ESTABLISHED" if state["connected"] else "RELEASED",
        "dnn": ue.dnn or "internet",
    }
    details: dict[str, Json] = {
        LOCATION: {"report": {"location": {"nrLocation": cell | {"ageOfLocationInformation": 0}}}},
        ROAMING: {"report": {"roaming": state["roaming"], "newServingPlmn": plmn}},
        LOSS: {"report": {"lossOfConnectReason": "DEREGISTERED"}},
        SESSIONS: {"report": session | ({"pduSessType": "IPV4", "ipv4Addr": ue.ipv4} if ue.ipv4 else {})},
        FOR_DATA: {"reachabilityReport": {"reachability": "REACHABLE"}},
        FOR_SMS: {"reachabilityForSmsReport": {"smsfAccessType": "3GPP_ACCESS"}},
    }
    head = {"referenceId": int(reference), "eventType": event, "gpsi": ue.gpsis[0], "timeStamp": now()}
    return head | details.get(event, {})


async def report(world: World, ue: Subscriber, *events: str) -> list[int]:
    """It does not count reports, which shows that the gateway does."""
    return [
        status
        for key, held in list(world.subscriptions.items.items())
        if ue in world.members(held["for"]) and "reportPeriod" not in held["wish"]["reportingOptions"]
        for status in await _send(world, key, held, ue, events)
    ]


async def _send(world: World, key: str, held: Json, ue: Subscriber, events: tuple[str, ...]) -> list[int]:
    wish = held["wish"]
    due = [
        _report(world, ue, reference, event["eventType"])
        for reference, event in wish["monitoringConfigurations"].items()
        if event["eventType"] in events
    ]
    statuses = [await world.post(wish["callbackReference"], due)] if due else []
    if statuses == [404]:
        await world.subscriptions.pop(key)
    return statuses


async def tick(world: World, second: int) -> None:
    for key, held in list(world.subscriptions.items.items()):
        options = held["wish"]["reportingOptions"]
        if "expiry" in options and datetime.fromisoformat(options["expiry"].upper()) < datetime.now(UTC):
            await world.subscriptions.pop(key)
        elif "reportPeriod" in options and second % options["reportPeriod"] == 0:
            for ue in world.members(held["for"]):
                await _send(world, key, held, ue, (LOCATION,))
