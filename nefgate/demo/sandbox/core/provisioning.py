"""The parts of the simulated UDM's parameter provisioning that do more than keep a document.

Like a real UDM, it lets anyone overwrite anything. That shows that the gateway keeps AFs apart.
"""

from starlette.requests import Request
from starlette.responses import JSONResponse, Response

from nefgate.demo.sandbox.core.answers import error
from nefgate.demo.sandbox.core.world import World
from nefgate.files.patches import merge_patch


def pp_data_of(name: str) -> str:
    """The key in `world.documents`."""
    return f"/nudr-dr/v2/subscription-data/{name}/pp-data"


async def pp_data(world: World, request: Request) -> Response:
    """The UDM takes a PATCH, and the UDR shows the result."""
    name = request.path_params["id"]
    held = world.documents.items.get(pp_data_of(name))
    if not world.members(name):
        return error(world, 404, "USER_NOT_FOUND")
    if request.method == "GET":
        return JSONResponse(held) if held else error(world, 404, "DATA_NOT_FOUND")
    if merged := merge_patch(held, await request.json()):
        await world.documents.put(pp_data_of(name), merged)
    else:
        await world.documents.pop(pp_data_of(name))
    return Response(status_code=204)


async def privacy(world: World, request: Request) -> Response:
    """What was provisioned, or else what the subscription has."""
    supi = request.path_params["id"]
    provisioned = world.documents.items.get(pp_data_of(supi), {}).get("lcsPrivacy", {})
    lpi = provisioned.get("lpi") or world.ues.items.get(supi, {}).get("lpi")
    return JSONResponse({"lpi": lpi}) if lpi else error(world, 404, "DATA_NOT_FOUND")


async def coverage(world: World, request: Request) -> Response:
    """The restrictions in every AF's entry."""
    entries = f"/nudm-pp/v1/{request.path_params['id']}/pp-data-store/"
    found = [
        network
        for path, entry in world.documents.items.items()
        if path.startswith(entries)
        for network in entry.get("ecRestriction", {}).get("plmnEcInfos", ())
    ]
    return JSONResponse({"plmnEcInfoList": found}) if found else error(world, 404, "DATA_NOT_FOUND")
