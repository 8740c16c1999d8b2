"""The simulated PCF: application sessions and their events."""

from typing import Any

from starlette.requests import Request
from starlette.responses import JSONResponse, Response

from nefgate.demo.sandbox.core.answers import error
from nefgate.demo.sandbox.core.bsf import at_address
from nefgate.demo.sandbox.core.pcf_habits import Refusal
from nefgate.demo.sandbox.core.shelf import Json
from nefgate.demo.sandbox.core.world import Subscriber, World
from nefgate.files.patches import merge_patch

USAGE = {"duration": 60, "totalVolume": 3_000_000, "downlinkVolume": 2_000_000, "uplinkVolume": 1_000_000}


def _url(world: World, key: str) -> str:
    return f"{world.url}/npcf-policyauthorization/v1/app-sessions/{key}"


async def create(world: World, request: Request) -> Response:
    data = (await request.json())["ascReqData"]
    ues = at_address(world, data.get("ueIpv4"), data.get("ueIpv6"), data.get("ueMac"))
    if "supi" in data and not world.open5gs:
        ues = [ue for ue in ues if ue.supi == data["supi"]]
    elif world.free5gc:
        ues = [ue for ue in ues if ue is world.subscribers[-1]]  # by address alone it finds only the last
    if not ues:
        return error(world, 404 if world.open5gs else 500, "PDU_SESSION_NOT_AVAILABLE")
    if not (world.free5gc or world.open5gs):
        for key, session in world.sessions.items.items():
            if session["data"]["notifUri"] == data["notifUri"]:
                return Response(status_code=303, headers={"location": _url(world, key)})
    try:
        key = world.pcf.create(ues[0].supi, data)
    except Refusal as refusal:
        return _refused(world, ues[0].supi, refusal)
    await world.sessions.put(key, {"supi": ues[0].supi, "data": data})
    world.background.spawn(report(world, key, "SUCCESSFUL_RESOURCES_ALLOCATION"))
    agreed = {"suppFeat": f"{int(data['suppFeat'], 16) & world.pcf_features:X}"}
    return JSONResponse({"ascReqData": data, "ascRespData": agreed}, 201, {"location": _url(world, key)})


def _refused(world: World, supi: str, refusal: Refusal) -> Response:
    return error(world, refusal.status, refusal.cause, f"[{supi}] Refused by the simulated PCF")


async def session(world: World, request: Request) -> Response:
    key = request.path_params["id"]
    if not (held := world.sessions.items.get(key)):
        return error(world, 404, "APPLICATION_SESSION_CONTEXT_NOT_FOUND")
    if request.method == "GET":
        return Response(status_code=405) if world.open5gs else JSONResponse({"ascReqData": held["data"]})
    body = await request.json()
    patch = (
        {name: body[name] for name in body.keys() - {"ascReqData"}}
        if world.free5gc
        else body.get("ascReqData", {})
    )
    data = merge_patch(held["data"], patch)
    try:
        world.pcf.update(held["supi"], key, patch, data)
    except Refusal as refusal:
        return _refused(world, held["supi"], refusal)
    await world.sessions.put(key, held | {"data": data})
    return JSONResponse(body if world.open5gs else {"ascReqData": data})


async def delete(world: World, request: Request) -> Response:
    key = request.path_params["id"]
    if not await _remove(world, key):
        return error(world, 404, "APPLICATION_SESSION_CONTEXT_NOT_FOUND")
    if b"USAGE_REPORT" in await request.body() and not world.open5gs:
        return JSONResponse({"evsNotif": _news(world, key, "USAGE_REPORT", {"usgRep": USAGE})})
    return Response(status_code=204)


def _news(world: World, key: str, event: str, details: Json) -> Json:
    return {"evSubsUri": f"{_url(world, key)}/events-subscription", "evNotifs": [{"event": event}]} | details


async def report(world: World, key: str, event: str, **details: Any) -> list[int]:
    wish = world.sessions.items.get(key, {}).get("data", {}).get("evSubsc", {})
    if world.open5gs or all(entry["event"] != event for entry in wish.get("events", ())):
        return []
    suffix = "" if world.free5gc else "/notify"
    return [await world.post(wish["notifUri"] + suffix, _news(world, key, event, details))]


def sessions_of(world: World, ue: Subscriber) -> dict[str, Json]:
    return {key: held["data"] for key, held in world.sessions.items.items() if held["supi"] == ue.supi}


async def terminate(world: World, ue: Subscriber) -> list[int]:
    """Tells each session's owner. An open core then removes the session; 3GPP leaves that to the owner."""
    statuses = []
    for key, data in sessions_of(world, ue).items():
        url = data["notifUri"] + ("" if world.free5gc else "/terminate")
        news = {"termCause": "PDU_SESSION_TERMINATION", "resUri": _url(world, key)}
        statuses.append(await world.post(url, None if world.open5gs else news))
        if world.open5gs or world.free5gc:
            await _remove(world, key)
    return statuses


async def restart(world: World) -> None:
    """The PCF forgets every session, and tells nobody."""
    for key in list(world.sessions.items):
        await world.sessions.pop(key)
    world.pcf.restart()


async def _remove(world: World, key: str) -> bool:
    if held := await world.sessions.pop(key):
        world.pcf.delete(held["supi"], key)
    return held is not None


async def tick(world: World, second: int) -> None:
    for key, held in list(world.sessions.items.items()):
        for entry in held["data"].get("evSubsc", {}).get("events", ()):
            if entry.get("repPeriod") and second % entry["repPeriod"] == 0:
                await report(world, key, "QOS_MONITORING", qosMonReports=[delays(held["data"], 10)])


def delays(data: Json, milliseconds: int) -> Json:
    members = {"UPLINK": ("ulDelays", 1), "DOWNLINK": ("dlDelays", 1), "ROUND_TRIP": ("rtDelays", 2)}
    asked = data.get("evSubsc", {}).get("reqQosMonParams", ())
    return {member: [milliseconds * ways] for name, (member, ways) in members.items() if name in asked}
