"""The routes on the internal listener, where the network posts."""

import asyncio
import hmac
from collections.abc import Callable
from typing import Any

import orjson
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.routing import Route

from nefgate.common.messages import Reply
from nefgate.common.problems import Problem
from nefgate.gateway.notifications.callbacks import PATH
from nefgate.gateway.notifications.intake import Intake
from nefgate.gateway.settings import Settings

TO_AF = "/to-af/"


def routes(settings: Settings, intake: Callable[[], Intake]) -> list[Route]:
    async def notify(request: Request) -> Response:
        content = await read_body(request, settings)
        callback = intake().callback(PATH + request.path_params["token"])
        return _response(await intake().notify(callback, parse(content)))

    async def to_af(request: Request) -> Response:
        content = await read_body(request, settings)
        _authenticate(request, settings)
        return _response(
            await intake().to_af(request.path_params["api"], request.path_params["af"], parse(content))
        )

    return [
        Route(PATH + "{token}", notify, methods=["POST"]),
        Route(TO_AF + "{api}/{af:path}", to_af, methods=["POST"]),
    ]


def _authenticate(request: Request, settings: Settings) -> None:
    """These paths are guessable, unlike a callback's, and whoever posts here speaks for the network."""
    token = settings.notifications.network_token
    if token is None:
        detail = "The network-to-AF APIs are off. Set `notifications.network_token`."
        raise Problem(403, "NETWORK_APIS_OFF", detail)
    scheme, _, given = request.headers.get("authorization", "").partition(" ")
    expected = token.get_secret_value().encode()
    if scheme.lower() != "bearer" or not hmac.compare_digest(given.strip().encode("latin-1"), expected):
        detail = "Send `notifications.network_token` as a bearer token."
        raise Problem(401, "NETWORK_TOKEN_INVALID", detail, headers={"www-authenticate": "Bearer"})


async def read_body(request: Request, settings: Settings) -> bytes:
    limit = settings.requests.max_body_bytes
    content = bytearray()
    try:
        async with asyncio.timeout(settings.requests.body_timeout):
            async for chunk in request.stream():
                content += chunk
                if len(content) > limit:
                    raise Problem(413, "BODY_TOO_LARGE", f"A notification may have at most {limit} bytes.")
    except (TimeoutError, ClientDisconnect):
        raise Problem(408, "BODY_TIMEOUT", "The body did not arrive in time.") from None
    return bytes(content)


def parse(content: bytes) -> Any:
    try:
        document = orjson.loads(content)
        orjson.dumps(document)  # it reads deeper nesting than it writes
    except (ValueError, TypeError):
        document = None
    if not isinstance(document, dict | list):
        raise Problem(400, "INVALID_JSON", "A notification must be a JSON object or array.")
    return document


def _response(reply: Reply) -> Response:
    content = reply.content()
    return Response(content, reply.status, reply.headers, "application/json" if content else None)
