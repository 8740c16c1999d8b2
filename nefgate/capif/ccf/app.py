"""The CAPIF core as an ASGI application: read the request, guard it, run its handler, answer."""

import logging
import re
from collections.abc import Callable
from functools import partial

import orjson
from prometheus_client import Counter
from sqlalchemy import Connection
from sqlalchemy.exc import OperationalError
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.routing import compile_path
from starlette.types import Receive, Scope, Send

from nefgate.capif.ccf import parties
from nefgate.capif.ccf.calls import Answer, Call, Caller, Incoming
from nefgate.capif.ccf.database import Database
from nefgate.capif.ccf.keys import Keys
from nefgate.capif.ccf.routes import ROUTES, Operation
from nefgate.capif.ccf.settings import CcfSettings
from nefgate.capif.certificates import fingerprint
from nefgate.common.bodies import read_body
from nefgate.common.problems import Problem

log = logging.getLogger(__name__)

MAX_BODY_BYTES = 1024 * 1024
BODY_SECONDS = 10
MAX_IN_PROGRESS = 256

REQUESTS = Counter(
    "nefgate_embedded_core_requests_total",
    "Requests that the embedded CAPIF core has answered, by operation and status.",
    ["operation", "status"],
)

_PATTERNS = [(compile_path(path)[0], operations) for path, operations in ROUTES.items()]


class Application:
    def __init__(
        self, settings: CcfSettings, database: Database, keys: Keys, changed: Callable[[Caller], None]
    ) -> None:
        self._settings = settings
        self._database = database
        self._keys = keys
        self._changed = changed
        self._in_progress = 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "websocket":
            await send({"type": "websocket.close"})
            return
        request, name = Request(scope, receive), "none"
        # OpenCAPIF's SDK starts some paths with two slashes.
        path = re.sub("/+", "/", scope["path"]).rstrip("/")
        try:
            operation, params = _match(request.method, path)
            name = operation.handler.__name__
            body = await read_body(receive, MAX_BODY_BYTES, BODY_SECONDS)
            chain = scope.get("extensions", {}).get("tls", {}).get("client_cert_chain")
            presented = fingerprint(chain[0]) if chain else None
            query = request.query_params
            answer = await self._run(
                operation, Incoming(request.method, path, params, query, request.headers, body, presented)
            )
        except ClientDisconnect:
            return
        except Problem as problem:
            answer = _problem(problem)
        except OperationalError as error:
            log.error("The CAPIF core's database failed: %s", error.orig)
            answer = _problem(_unavailable("The CAPIF core's database is busy or failing."))
        except Exception:
            log.exception("The CAPIF core failed in %s", name)
            answer = _problem(
                Problem(500, "INTERNAL_ERROR", "The CAPIF core failed; its log has the reason.")
            )
        REQUESTS.labels(name, answer.status).inc()
        await _response(answer)(scope, receive, send)

    async def _run(self, operation: Operation, incoming: Incoming) -> Answer:
        def admit(db: Connection) -> Call:
            call = Call(incoming, db, self._settings, self._keys)
            call.caller = operation.guard(call)
            return call

        if self._in_progress >= MAX_IN_PROGRESS:
            raise _unavailable("The CAPIF core is overloaded.")
        self._in_progress += 1
        try:
            run, presented = self._database.run, incoming.fingerprint
            if presented:
                renewed = await run(partial(parties.awaiting, presented=presented), write=False)
                if renewed:
                    await run(partial(parties.complete_renewal, presented=presented), write=True)
            if operation.writes:
                # Strangers are turned away before they can queue for the write lock.
                caller = (await run(admit, write=False)).caller
            answer = await run(lambda db: operation.handler(admit(db)), write=operation.writes)
        finally:
            self._in_progress -= 1
        if operation.writes:
            self._changed(caller)
        return answer


def _match(method: str, path: str) -> tuple[Operation, dict[str, str]]:
    for pattern, operations in _PATTERNS:
        if found := pattern.fullmatch(path):
            if method not in operations:
                allowed = ", ".join(operations)
                raise Problem(405, "METHOD_NOT_ALLOWED", f"Use {allowed}.", headers={"allow": allowed})
            return operations[method], found.groupdict()
    raise Problem(404, "PATH_NOT_FOUND", "This is a CAPIF core, and it has no such resource.")


def _unavailable(reason: str) -> Problem:
    return Problem(503, "CORE_UNAVAILABLE", f"{reason} Try again.", headers={"retry-after": "1"})


def _problem(problem: Problem) -> Answer:
    headers = {"content-type": "application/problem+json", **problem.headers}
    return Answer(problem.status, problem.document(), headers)


def _response(answer: Answer) -> Response:
    headers = {"cache-control": "no-store", **answer.headers}
    if answer.document is None:
        return Response(None, answer.status, headers)
    return Response(orjson.dumps(answer.document), answer.status, headers, "application/json")
