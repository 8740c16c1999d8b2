"""How the simulators read a request."""

from starlette.requests import Request
from starlette.types import Message

from nefgate.common.bodies import read_request

MAX_BYTES = 16 * 1024 * 1024
"""Far above the gateway's default, so that its limit is the one that a caller meets."""
SECONDS = 30


async def received(request: Request) -> Request:
    """The same request with its body read, so that `body()` and `json()` are bounded."""
    body = await read_request(request, MAX_BYTES, SECONDS)

    async def replay() -> Message:
        return {"type": "http.request", "body": body}

    return Request(request.scope, replay)
