"""Where the core's functions reach us, on the internal listener."""

import hmac
from collections.abc import Mapping

from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from nefgate.common.problems import Problem
from nefgate.gateway.backends.core.procedures.base import Procedure, Tools
from nefgate.gateway.backends.core.records import State
from nefgate.gateway.backends.core.southbound.pieces import id_in
from nefgate.gateway.backends.core.values import an_object
from nefgate.gateway.inspection.network_bodies import parse, read_body
from nefgate.gateway.server.settings import RequestSettings


class Callbacks:
    def __init__(self, tools: Tools, procedures: Mapping[str, Procedure], limits: RequestSettings) -> None:
        self._limits = limits
        self._tools = tools
        self._procedures = procedures

    def routes(self) -> list[Route]:
        # 3GPP adds /notify or /terminate to the URL that we gave, and some cores add nothing.
        paths = ("/{resource}/{secret}/{topic}", "/{resource}/{secret}/{topic}/{rest}")
        return [Route(path, self._serve, methods=["POST"]) for path in paths]

    async def _serve(self, request: Request) -> Response:
        await self._receive(request, **request.path_params)
        return Response(status_code=204)

    async def _receive(
        self, request: Request, resource: str, secret: str, topic: str, rest: str = ""
    ) -> None:
        # This cause tells a UDM to drop its subscription.
        unknown = Problem(404, "CONTEXT_NOT_FOUND", "No resource has this callback URL.")
        record = await self._tools.records.get(resource)
        if record is None or not hmac.compare_digest(secret.encode(), record.secret.encode()):
            raise unknown
        content = await read_body(request, self._limits)
        terminated = topic == "pcf"
        body = {} if terminated and not content else parse(content)  # Open5GS sends no body with it
        if terminated and self._tools.network.dialect.removes_terminated:
            await self._tools.records.note_released(record)
        if record.intent and not record.placed:
            news = an_object(body)
            if name := id_in(news.get("resUri") or news.get("evSubsUri")):
                await self._tools.records.note_session_id(record, name)
        procedure = self._procedures.get(record.api)
        if procedure is None or record.state not in (State.CREATING, State.ACTIVE) or record.expired:
            raise unknown
        if topic == "ack":
            await self._tools.acknowledgements.relay(record, rest, an_object(body))
        else:
            await procedure.reported(record, topic, body)
