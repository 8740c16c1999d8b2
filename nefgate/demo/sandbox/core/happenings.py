"""What `nefgate sandbox` makes happen to a simulated UE. Each returns the statuses of its callbacks."""

from collections.abc import Awaitable, Callable

from starlette.requests import Request
from starlette.responses import JSONResponse, Response

from nefgate.demo.sandbox.core import application_data, consent, exposure, pcf, smf, udm
from nefgate.demo.sandbox.core.shelf import Json
from nefgate.demo.sandbox.core.world import ABROAD, HOME, SITES, Subscriber, World


async def _move(world: World, ue: Subscriber, wish: Json) -> list[int]:
    source, sites = world.state(ue)["site"], list(SITES)
    target = str(wish.get("to") or sites[(sites.index(source) + 1) % len(sites) if source in sites else 0])
    await world.change(ue, site=target)
    statuses = await smf.change_path(world, ue, source, target) if source != target else []
    return statuses + await udm.report(world, ue, udm.LOCATION) + await exposure.report_analytics(world, ue)


async def _drop(world: World, ue: Subscriber, wish: Json) -> list[int]:
    """It connects again at once unless told to stay away, so that the next request finds a session."""
    await world.change(ue, connected=False)
    statuses = await pcf.terminate(world, ue) + await udm.report(world, ue, udm.SESSIONS, udm.LOSS)
    return statuses if wish.get("stay") else statuses + await _connect(world, ue, wish)


async def _connect(world: World, ue: Subscriber, wish: Json) -> list[int]:
    await world.change(ue, connected=True)
    statuses = await udm.report(world, ue, udm.FOR_DATA, udm.FOR_SMS, udm.SESSIONS)
    return statuses + await application_data.deliver_policies(world, ue)


async def _roam(world: World, ue: Subscriber, wish: Json) -> list[int]:
    roaming = not world.state(ue)["roaming"]
    await world.change(ue, roaming=roaming)
    statuses = await udm.report(world, ue, udm.ROAMING)
    for key in pcf.sessions_of(world, ue):
        statuses += await pcf.report(world, key, "PLMN_CHG", plmnId=ABROAD if roaming else HOME)
    return statuses


async def _use(world: World, ue: Subscriber, wish: Json) -> list[int]:
    statuses = []
    for key, data in pcf.sessions_of(world, ue).items():
        statuses += await pcf.report(
            world, key, "USAGE_REPORT", usgRep=data.get("evSubsc", {}).get("usgThres")
        )
    return statuses


async def _congest(world: World, ue: Subscriber, wish: Json) -> list[int]:
    statuses = []
    for key, data in pcf.sessions_of(world, ue).items():
        parts = data.get("medComponents", {}).values()
        fallback = next(({"altSerReq": part["altSerReqs"][0]} for part in parts if "altSerReqs" in part), {})
        statuses += await pcf.report(
            world, key, "QOS_NOTIF", qncReports=[{"notifType": "NOT_GUARANTEED"} | fallback]
        )
        statuses += await pcf.report(world, key, "QOS_MONITORING", qosMonReports=[pcf.delays(data, 200)])
    return statuses


_HAPPENINGS: dict[str, Callable[[World, Subscriber, Json], Awaitable[list[int]]]] = {
    "move": _move,
    "drop": _drop,
    "connect": _connect,
    "roam": _roam,
    "use": _use,
    "congest": _congest,
    "consent": consent.turn,
}


def _view(world: World, ue: Subscriber) -> Json:
    return {"gpsi": ue.gpsis[0], "external_id": ue.external_id, "ipv4": ue.ipv4} | world.state(ue)


async def listing(world: World, request: Request) -> Response:
    return JSONResponse([_view(world, ue) for ue in world.subscribers])


async def happen(world: World, request: Request) -> Response:
    # A web page cannot send this type across origins without asking first.
    if request.headers.get("content-type") != "application/json":
        return JSONResponse({"detail": "Send JSON."}, 415)
    wish = await request.json()
    happening = _HAPPENINGS.get(request.path_params["what"])
    ue = world.find(wish["ue"]) if wish.get("ue") else world.subscribers[0]
    if not happening or not ue:
        return JSONResponse(
            {"detail": "The simulator has no such UE. `nefgate sandbox ues` lists them."}, 404
        )
    if happening is not _connect and not world.state(ue)["connected"]:
        return JSONResponse({"detail": "The UE is not connected. Run `nefgate sandbox connect` first."}, 409)
    before = _view(world, ue)
    statuses = await happening(world, ue, wish)
    return JSONResponse({"before": before, "ue": _view(world, ue), "callbacks": statuses})
