"""The simulated SMF: it reports path changes, and takes acknowledgements."""

import asyncio
import secrets
from collections.abc import Iterator
from contextlib import suppress

from starlette.requests import Request
from starlette.responses import Response

from nefgate.demo.sandbox.core.answers import error
from nefgate.demo.sandbox.core.pcf import sessions_of
from nefgate.demo.sandbox.core.shelf import Json
from nefgate.demo.sandbox.core.world import SITES, Subscriber, World, now

ACK_SECONDS = 3
"""How long the late report waits for the acknowledgement of the early one."""
MAX_AWAITED = 1000


def _listeners(world: World, ue: Subscriber) -> Iterator[Json]:
    """Each subscription that covers the UE, under the UDR's names. Areas and times are not simulated."""
    for data in sessions_of(world, ue).values():
        components = () if world.free5gc else data.get("medComponents", {}).values()
        for holder in () if world.open5gs else (data, *components):
            routing = holder.get("afRoutReq", {})
            if wish := routing.get("upPathChgSub"):
                yield (
                    routing
                    | wish
                    | {
                        "upPathChgNotifUri": wish["notificationUri"],
                        "upPathChgNotifCorreId": wish["notifCorreId"],
                        "trafficRoutes": routing.get("routeToLocs", []),
                    }
                )
    for data in list(world.influence.items.values()):
        groups = set(data.get("interGroupIdList") or [data.get("interGroupId", "AnyUE")])
        own_groups = () if world.free5gc else ue.groups.values()  # its SMF tells the PCF of none
        covered = data["supi"] == ue.supi if "supi" in data else groups <= {"AnyUE", *own_groups}
        if covered and "upPathChgNotifUri" in data:
            yield data


async def change_path(world: World, ue: Subscriber, source: str, target: str) -> list[int]:
    reports = (_tell(world, ue, wish, source, target) for wish in _listeners(world, ue))
    return [status for statuses in await asyncio.gather(*reports) for status in statuses]


def _common_site(wish: Json, moment: str, target: str) -> Json:
    """For correlated traffic: the sites to choose from, and then whether the UE must find its server anew."""
    if "tfcCorreInfo" not in wish:
        return {}
    if moment == "EARLY":
        return {"candidateDnais": list(dict.fromkeys([target, *SITES])), "candDnaisPrioInd": True}
    return {"easRediscoverInd": True} if wish["tfcCorreInfo"].get("corrType") == "COMMON_EAS" else {}


async def _tell(world: World, ue: Subscriber, wish: Json, source: str, target: str) -> list[int]:
    event: Json = {"event": "UP_PATH_CH", "timeStamp": now(), "sourceDnai": source, "targetDnai": target}
    for side, dnai in (("source", source), ("target", target)):
        event |= {
            f"{side}TraRouting": route for route in wish.get("trafficRoutes", ()) if route["dnai"] == dnai
        }
    if not world.free5gc:
        event |= {"supi": ue.supi, "gpsi": ue.gpsis[0]}
        event |= {"sourceUeIpv4Addr": ue.ipv4, "targetUeIpv4Addr": ue.ipv4} if ue.ipv4 else {}
    statuses = []
    for moment in wish["dnaiChgType"].split("_"):
        report = event | {"dnaiChgType": moment} | _common_site(wish, moment, target)
        news = {"notifId": wish["upPathChgNotifCorreId"], "eventNotifs": [report]}
        answer = None
        if wish.get("afAckInd") and not world.free5gc:
            if len(world.awaited) >= MAX_AWAITED:
                del world.awaited[next(iter(world.awaited))]
            answer = world.awaited[key := secrets.token_hex(8)] = asyncio.get_running_loop().create_future()
            news["ackUri"] = f"{world.url}/nsmf/acks/{key}"
        statuses.append(await world.post(wish["upPathChgNotifUri"], news))
        if answer and moment == "EARLY":
            with suppress(TimeoutError):
                result = await asyncio.wait_for(asyncio.shield(answer), ACK_SECONDS)
                if result["ackResult"]["afStatus"] != "SUCCESS":
                    break
    return statuses


async def acknowledge(world: World, request: Request) -> Response:
    if not (answer := world.awaited.pop(request.path_params["id"], None)):
        return error(world, 404, "CONTEXT_NOT_FOUND")
    answer.set_result(await request.json())
    return Response(status_code=204)
