"""Users' consent at the simulated UDM. Each has given it, until the happening `consent` turns it."""

from starlette.requests import Request
from starlette.responses import JSONResponse, Response

from nefgate.demo.sandbox.core.answers import error
from nefgate.demo.sandbox.core.shelf import Json
from nefgate.demo.sandbox.core.world import Subscriber, World

PURPOSE = "EDGEAPP_UE_LOCATION"


def _value(world: World, ue: Subscriber) -> str:
    return "CONSENT_GIVEN" if world.state(ue).get("consents", True) else "CONSENT_NOT_GIVEN"


async def read(world: World, request: Request) -> Response:
    if not (ue := world.find(request.path_params["id"])):
        return error(world, 404, "USER_NOT_FOUND")
    return JSONResponse({"userConsentPerPurposeList": {PURPOSE: _value(world, ue)}})


async def turn(world: World, ue: Subscriber, wish: Json) -> list[int]:
    await world.change(ue, consents=not world.state(ue).get("consents", True))
    root = f"/nudm-sdm/v2/{ue.supi}"
    change = {"op": "REPLACE", "path": f"/userConsentPerPurposeList/{PURPOSE}", "newValue": _value(world, ue)}
    news = {"notifyItems": [{"resourceId": f"{root}/uc-data", "changes": [change]}]}
    return [
        await world.post(held["callbackReference"], news)
        for path, held in list(world.documents.items.items())
        if path.startswith(f"{root}/sdm-subscriptions/")
    ]
