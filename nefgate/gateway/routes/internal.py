"""The application of the internal port, where backends and the CAPIF core call back."""

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response

from nefgate.common.problems import Problem
from nefgate.gateway.runtime import Gateway


def internal_app(gateway: Gateway) -> Starlette:
    routes = [route for service in gateway.services.values() for route in service.routes()]
    app = Starlette(
        routes=routes, exception_handlers={Problem: answer_problem, HTTPException: answer_problem}
    )
    app.router.redirect_slashes = False
    return app


async def answer_problem(request: Request, error: Exception) -> Response:
    """A Starlette exception handler that answers as the public port does."""
    if isinstance(error, HTTPException):
        error = _unrouted(error)
    assert isinstance(error, Problem)
    reply = error.reply()
    return Response(reply.body, reply.status, reply.headers)


def _unrouted(error: HTTPException) -> Problem:
    if error.status_code == 404:
        return Problem(404, "PATH_NOT_FOUND", "This port has no such resource. Check the path.")
    if error.status_code == 405:
        return Problem(405, "METHOD_NOT_ALLOWED", "Use a method that Allow names.", headers=error.headers)
    # Only a plugin's route raises any other, and its text may hold anything.
    return Problem(error.status_code, "BACKEND_REFUSED", "The backend refused it.", headers=error.headers)
