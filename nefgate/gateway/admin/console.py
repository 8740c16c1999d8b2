"""The console's routes: one page, its files, and the JSON that it reads."""

import socket
from collections.abc import Awaitable, Callable
from importlib.metadata import version
from importlib.resources import files
from typing import Any

import orjson
from pydantic import ValidationError
from starlette.requests import Request
from starlette.responses import RedirectResponse, Response
from starlette.routing import Route

from nefgate.common.problems import Problem
from nefgate.gateway.admin.access import Access
from nefgate.gateway.admin.explainer import Explainer
from nefgate.gateway.admin.overview import Overview, View
from nefgate.gateway.catalogue.served import ServedApis
from nefgate.gateway.server.problem_app import answer_problem

Handler = Callable[[Request], Awaitable[Response]]

PAGE = "/console"
HEADERS = {
    # With Trusted Types and no policy for them, the browser refuses to parse any string as markup.
    "content-security-policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'; trusted-types 'none'"
    ),
    "cache-control": "no-store",
    "cross-origin-opener-policy": "same-origin",
    "cross-origin-resource-policy": "same-origin",
    "referrer-policy": "same-origin",
    "x-content-type-options": "nosniff",
}
_MEDIA_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}


def console_routes(
    access: Access, overview: Overview, explainer: Explainer, api_root: str, served: ServedApis
) -> list[Route]:
    node = _describe_node(api_root, served)

    async def about(request: Request) -> Response:
        return _json(node)

    async def state(request: Request) -> Response:
        try:
            view = View.model_validate(dict(request.query_params))
        except ValidationError as error:
            invalid = [(str(fault["loc"][0]), fault["msg"]) for fault in error.errors()]
            raise Problem(400, "INVALID_QUERY", "Check the query's parameters.", invalid=invalid) from None
        return _json(await overview.read(view))

    async def explain(request: Request) -> Response:
        return _json(await explainer.answer(request))

    def route(path: str, handler: Handler, method: str = "GET") -> Route:
        async def guarded(request: Request) -> Response:
            try:
                await access.check(request, linkable=path == PAGE)
                response = await handler(request)
            except Problem as problem:
                response = await answer_problem(request, problem)
            response.headers.update(HEADERS)
            return response

        return Route(path, guarded, methods=[method])

    async def home(request: Request) -> Response:
        return RedirectResponse(PAGE)

    return [
        Route("/", home),
        *(route(path, handler) for path, handler in _static_files().items()),
        route(f"{PAGE}/about", about),
        route(f"{PAGE}/state", state),
        route(f"{PAGE}/explain", explain, "POST"),
    ]


def _static_files() -> dict[str, Handler]:
    def serve(content: bytes, media_type: str) -> Handler:
        async def handler(request: Request) -> Response:
            return Response(content, media_type=media_type)

        return handler

    return {
        PAGE if file.name == "index.html" else f"{PAGE}/{file.name}": serve(file.read_bytes(), media_type)
        for file in files(__package__).joinpath("static").iterdir()
        if (media_type := _MEDIA_TYPES.get(file.name.rpartition(".")[2]))
    }


def _describe_node(api_root: str, served: ServedApis) -> dict[str, Any]:
    apis = [api for api in served.values() if not api.to_af]
    return {
        "version": version("nefgate"),
        "host": socket.gethostname(),
        "api_root": api_root,
        "paths": sorted({api.root + operation.template for api in apis for operation in api.operations}),
    }


def _json(document: dict[str, Any]) -> Response:
    return Response(orjson.dumps(document), media_type="application/json")
