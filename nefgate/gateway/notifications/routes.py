"""The routes on the internal listener, where the network posts."""

import hmac
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from nefgate.common.events import Events
from nefgate.common.messages import Reply
from nefgate.common.problems import Problem
from nefgate.gateway.inspection.network_bodies import parse, read_body
from nefgate.gateway.notifications.callbacks import PATH
from nefgate.gateway.notifications.intake import Intake
from nefgate.gateway.notifications.settings import NotificationSettings
from nefgate.gateway.server.settings import RequestSettings

events = Events(__name__)

TO_AF = "/to-af/"


def routes(
    settings: NotificationSettings, limits: RequestSettings, intake: Callable[[], Intake]
) -> list[Route]:
    async def notify(request: Request) -> Response:
        with _reported():
            content = await read_body(request, limits)
            callback = intake().callback(PATH + request.path_params["token"])
            if request.path_params.get("added", "").rstrip("/").endswith("terminate"):
                return _response(await intake().terminate(callback, parse(content) if content else None))
            return _response(await intake().notify(callback, parse(content)))

    async def to_af(request: Request) -> Response:
        with _reported():
            content = await read_body(request, limits)
            _authenticate(request, settings)
            api, af = request.path_params["api"], request.path_params["af"]
            return _response(await intake().to_af(api, af, parse(content)))

    return [
        Route(PATH + "{token}", notify, methods=["POST"]),
        # A NEF may hand our URL on to a PCF, which adds /notify or /terminate to it (TS 29.514 5.5).
        Route(PATH + "{token}/{added:path}", notify, methods=["POST"]),
        Route(TO_AF + "{api}/{af:path}", to_af, methods=["POST"]),
    ]


@contextmanager
def _reported() -> Iterator[None]:
    """Few network functions log why a notification of theirs was refused."""
    try:
        yield
    except Problem as problem:
        events.warning("a post from the network was answered with %d %s", problem.status, problem.cause)
        raise


def _authenticate(request: Request, settings: NotificationSettings) -> None:
    """These paths are guessable, unlike a callback's, and whoever posts here speaks for the network."""
    token = settings.network_token
    if token is None:
        detail = "The network-to-AF APIs are off. Set `notifications.network_token`."
        raise Problem(403, "NETWORK_APIS_OFF", detail)
    scheme, _, given = request.headers.get("authorization", "").partition(" ")
    expected = token.get_secret_value().encode()
    if scheme.lower() != "bearer" or not hmac.compare_digest(given.strip().encode("latin-1"), expected):
        detail = "Send `notifications.network_token` as a bearer token."
        raise Problem(401, "NETWORK_TOKEN_INVALID", detail, headers={"www-authenticate": "Bearer"})


def _response(reply: Reply) -> Response:
    content = reply.content()
    return Response(content, reply.status, reply.headers, "application/json" if content else None)
