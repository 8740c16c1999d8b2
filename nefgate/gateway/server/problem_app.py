"""A Starlette application for the operator's own ports, whose errors read like the public port's."""

from collections.abc import Sequence

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import BaseRoute

from nefgate.common.messages import Reply
from nefgate.common.problems import Problem


def problem_app(routes: Sequence[BaseRoute], *, redirect_slashes: bool = False) -> Starlette:
    app = Starlette(
        routes=routes, exception_handlers={Problem: answer_problem, HTTPException: answer_problem}
    )
    app.router.redirect_slashes = redirect_slashes
    return app


async def answer_problem(request: Request, error: Exception) -> Response:
    """A Starlette exception handler that answers as the public port does."""
    if isinstance(error, HTTPException):
        error = _unrouted(error)
    assert isinstance(error, Problem)
    reply = Reply.from_problem(error)
    return Response(reply.body, reply.status, reply.headers)


def _unrouted(error: HTTPException) -> Problem:
    if error.status_code == 404:
        return Problem(404, "PATH_NOT_FOUND", "This port has no such resource. Check the path.")
    if error.status_code == 405:
        return Problem(405, "METHOD_NOT_ALLOWED", "Use a method that Allow names.", headers=error.headers)
    # Only a plugin's route raises any other, and its text may hold anything.
    return Problem(error.status_code, "BACKEND_REFUSED", "The backend refused it.", headers=error.headers)
