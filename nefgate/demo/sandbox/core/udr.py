"""The simulated UDR: influence data and PFDs."""

from starlette.requests import Request
from starlette.responses import JSONResponse, Response

from nefgate.demo.sandbox.core.answers import error
from nefgate.demo.sandbox.core.shelf import Shelf
from nefgate.demo.sandbox.core.world import World


async def influence(world: World, request: Request) -> Response:
    return await _document(world, world.influence, request)


async def pfds(world: World, request: Request) -> Response:
    return await _document(world, world.pfds, request)


async def _document(world: World, shelf: Shelf, request: Request) -> Response:
    key = request.path_params["id"]
    if world.open5gs:
        return error(world, 400, "", "Invalid resource name")
    if request.method == "PUT":
        status = 200 if key in shelf.items else 201
        document = await request.json()
        await shelf.put(key, shelf.items.get(key, {}) | document if world.free5gc else document)
        if offered := document.get("supportedFeatures"):
            document = document | {"supportedFeatures": f"{int(offered, 16) & world.udr_features:X}"}
        location = f"{world.url}{request.scope['raw_path'].decode()}"
        return JSONResponse(document, status, {"location": location})
    if request.method == "DELETE" and (await shelf.pop(key) or world.free5gc):
        return Response(status_code=204)
    if request.method == "GET" and key in shelf.items:
        return JSONResponse(shelf.items[key])
    return error(world, 404, "DATA_NOT_FOUND")
