"""Errors, in the manner of whichever core the simulator acts as."""

from starlette.responses import JSONResponse, Response

from nefgate.demo.sandbox.core.world import World


def error(world: World, status: int, cause: str, text: str = "Refused by the simulated core") -> Response:
    if world.open5gs:
        return JSONResponse({"status": status, "title": text}, status, media_type="application/problem+json")
    media_type = "application/json" if world.free5gc else "application/problem+json"
    return JSONResponse({"status": status, "cause": cause, "detail": text}, status, media_type=media_type)
