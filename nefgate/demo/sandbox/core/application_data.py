"""What the simulated PCF and UDR report about the application data in `documents.py`."""

from collections.abc import Iterator

from nefgate.demo.sandbox.core.shelf import Json
from nefgate.demo.sandbox.core.world import SITES, Subscriber, World, now

DATA = "/nudr-dr/v2/application-data"


def with_mappings(world: World, subscription: Json) -> Json:
    """Each site has one edge server: 198.51.100.1 for the first, and so on, with names under its DNAI."""
    if not subscription.get("immRep"):
        return subscription
    reports = [
        {
            "resUri": f"{world.url}{DATA}/dnai-eas-mappings/{site}",
            "dnaiEasData": {
                "dnaiEasInfos": [
                    {"dnn": "internet", "easIpAddrs": [{"ipv4Addr": f"198.51.100.{number}"}]},
                    {"dnn": "internet", "fqdns": [{"regex": rf".+\.{site}\.example"}]},
                ]
            },
        }
        for number, site in enumerate(SITES, 1)
    ]
    return subscription | {"immReports": reports}


async def deliver_policies(world: World, ue: Subscriber) -> list[int]:
    """A UE that connects gets its service parameters, and all the coverage that was asked for."""
    about = {"supi": ue.supi, "gpsi": ue.gpsis[0], "timeStamp": now()}
    statuses = []
    for data in _concerning(world, "serviceParamData", ue):
        if "SUCCESS_UE_POL_DEL_SP" in data.get("deliveryEvents", ()):
            events = [about | {"event": "SUCCESS_UE_POL_DEL_SP"}]
            report = {"notifId": data["policDelivNotifCorreId"], "eventNotifs": events}
            statuses.append(await world.post(data["policDelivNotifUri"], report))
    for data in _concerning(world, "am-influence-data", ue):
        if "evSubs" in data and "covReq" in data:
            events = [about | {"event": "SAC_CH", "appliedCov": data["covReq"][0]}]
            statuses.append(
                await world.post(data["notifUri"], {"notifId": data["notifCorrId"], "eventNotifs": events})
            )
    return statuses


def _concerning(world: World, collection: str, ue: Subscriber) -> Iterator[Json]:
    for path, data in list(world.documents.items.items()):
        is_target = (
            data.get("anyUeInd")
            or data.get("supi") == ue.supi
            or data.get("interGroupId") in ue.groups.values()
        )
        if path.startswith(f"{DATA}/{collection}/") and is_target:
            yield data
