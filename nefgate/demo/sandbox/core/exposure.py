"""The simulated GMLC, AAnF, NWDAF and TSCTSF, and the PCF's offers. Every figure here is made up."""

import hashlib
import secrets
from datetime import UTC, datetime, timedelta

import orjson
from starlette.requests import Request
from starlette.responses import JSONResponse, Response

from nefgate.demo.sandbox.core.answers import error
from nefgate.demo.sandbox.core.shelf import Json
from nefgate.demo.sandbox.core.world import HOME, SITES, Subscriber, World, now

ANALYTICS = "/nnwdaf-eventssubscription/v1/subscriptions"
ASTI = "/ntsctsf-asti/v1/configurations"


async def position(world: World, request: Request) -> Response:
    if not (ue := world.find((await request.json())["supi"])):
        return error(world, 404, "USER_NOT_FOUND")
    place = list(SITES).index(site) if (site := world.state(ue)["site"]) in SITES else len(SITES)
    found = {
        "locationEstimate": {
            "shape": "POINT_UNCERTAINTY_CIRCLE",
            "point": {"lat": 52.5, "lon": 13 + place / 4},
            "uncertainty": 10,
        },
        "civicAddress": {"country": "DE", "A3": site},
        "ueVelocity": {"hSpeed": 0, "bearing": 0},
        "ageOfLocationEstimate": 0,
        "timestampOfLocationEstimate": now(),
    }
    return JSONResponse(found)


async def application_key(world: World, request: Request) -> Response:
    """The A-KID of the first UE is `key-1@` with any realm, and so on."""
    asked = await request.json()
    keys = {f"key-{number}": ue for number, ue in enumerate(world.subscribers, 1)}
    if not (ue := keys.get(asked["aKId"].partition("@")[0])):
        return error(world, 403, "K_AKMA_NOT_PRESENT")
    key = hashlib.sha256(orjson.dumps([asked["afId"], asked["aKId"]])).hexdigest()
    return JSONResponse(
        {"kaf": key, "expiry": (datetime.now(UTC) + timedelta(hours=1)).isoformat(), "supi": ue.supi}
    )


def bdt_offers(world: World, document: Json) -> Json:
    if "bdtPolData" in document:
        return document
    offer = {"ratingGroup": 1, "recTimeInt": document["desTimeInt"]}
    policies = [offer | {"transPolicyId": number, "maxBitRateDl": f"{number} Mbps"} for number in (1, 2)]
    return {
        "bdtReqData": document,
        "bdtPolData": {"bdtRefId": secrets.token_urlsafe(9), "transfPolicies": policies},
    }


def pdtq_offers(world: World, document: Json) -> Json:
    policies = [{"pdtqPolicyId": number, "recTimeInt": document["desTimeInts"][0]} for number in (1, 2)]
    return {"pdtqRefId": secrets.token_urlsafe(9), "pdtqPolicies": policies} | document


def _held(world: World, collection: str) -> dict[str, Json]:
    return {
        path: each for path, each in world.documents.items.items() if path.rpartition("/")[0] == collection
    }


def _is_among(ue: Subscriber, supis: list[str], groups: list[str]) -> bool:
    return ue.supi in supis or any(group in groups for group in ue.groups.values())


async def asti_status(world: World, request: Request) -> Response:
    status: Json = {}
    for supi in (await request.json())["supis"]:
        is_on = (ue := world.find(supi)) and any(
            each["asTimeDisParam"].get("asTimeDisEnabled")
            and _is_among(ue, each.get("supis", []), [each.get("interGrpId", "")])
            for each in _held(world, ASTI).values()
        )
        status.setdefault("activeUes" if is_on else "inactiveUes", []).append(
            {"supi": supi} if is_on else supi
        )
    return JSONResponse(status)


def _is_target(ue: Subscriber, target: Json) -> bool:
    return bool(target.get("anyUe")) or _is_among(ue, target.get("supis", []), target.get("intGroupIds", []))


def _analytics(world: World, ue: Subscriber, event: str) -> Json:
    tai = {"plmnId": HOME, "tac": SITES.get(world.state(ue)["site"], "0000ff")}
    area = {"networkArea": {"tais": [tai]}}
    cell = {"nrLocation": {"tai": tai, "ncgi": {"plmnId": HOME, "nrCellId": f"{tai['tac']}001"}}}
    congestion = {"congType": "USER_PLANE", "timeIntev": {"startTime": now(), "stopTime": now()}}
    results: dict[str, Json] = {
        "UE_MOBILITY": {"ueMobs": [{"ts": now(), "duration": 600, "locInfos": [{"loc": cell}]}]},
        "UE_COMMUNICATION": {
            "ueComms": [{"ts": now(), "commDur": 60, "trafChar": {"dnn": "internet", "ulVol": 900}}]
        },
        "ABNORMAL_BEHAVIOUR": {
            "abnorBehavrs": [{"supis": [ue.supi], "excep": {"excepId": "UNEXPECTED_UE_LOCATION"}}]
        },
        "USER_DATA_CONGESTION": {
            "userDataCongInfos": [area | {"congestionInfo": congestion | {"nsi": {"congLevel": 1}}}]
        },
        "NETWORK_PERFORMANCE": {
            "nwPerfs": [area | {"nwPerfType": "NUM_OF_UE", "absoluteNum": len(world.subscribers)}]
        },
    }
    return {"timeStampGen": now()} | results.get(event, {})


async def analytics(world: World, request: Request) -> Response:
    target = orjson.loads(request.query_params["tgt-ue"])
    if ue := next((ue for ue in world.subscribers if _is_target(ue, target)), None):
        return JSONResponse(_analytics(world, ue, request.query_params["event-id"]))
    return Response(status_code=204)


async def report_analytics(world: World, ue: Subscriber) -> list[int]:
    statuses = []
    for path, held in _held(world, ANALYTICS).items():
        events = [each["event"] for each in held["eventSubscriptions"] if _is_target(ue, each["tgtUe"])]
        if reports := [{"event": event} | _analytics(world, ue, event) for event in events]:
            news = {"subscriptionId": path.rpartition("/")[2], "eventNotifications": reports}
            statuses.append(await world.post(held["notificationURI"], [news]))
    return statuses
