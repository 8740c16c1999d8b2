"""Calls that the gateway makes to a backend about a resource, on its owner's behalf."""

import asyncio
import os
from codecs import BOM_UTF8
from collections.abc import Awaitable, Callable

import orjson

from nefgate.common.events import Events
from nefgate.common.messages import Call, Reply
from nefgate.common.problems import Problem
from nefgate.gateway.catalogue.model import Catalogue
from nefgate.gateway.catalogue.served import ServedApis
from nefgate.gateway.exchange import Exchange
from nefgate.gateway.outbound import credential_refused, invalid_reply

events = Events(__name__)

TIMEOUT = 10


class Asker:
    def __init__(self, catalogue: Catalogue, served: ServedApis, send: Callable[[Call], Awaitable[Reply]]):
        """`send` hands a call to its API's backend."""
        self._catalogue = catalogue
        self._served = served
        self._send = send

    def can_ask(self, method: str, path: str) -> bool:
        try:
            operation, _ = self._catalogue.resolve(method, path)
        except Problem:
            return False
        return operation.api.name in self._served

    async def read(self, af: str, path: str, cause: Exchange | None = None) -> Reply:
        """Like `ask` with GET, but raises a `Problem` if the backend could not say what is there."""
        reply = await self.ask(af, "GET", path, cause)
        if reply.own_problem and reply.status >= 500:
            raise reply.own_problem
        if reply.status in (401, 407):
            events.warning("a backend refused the gateway's credential with %d, for AF %s", reply.status, af)
            raise credential_refused()
        if reply.status >= 500 or reply.status in (408, 429) or 300 <= reply.status < 400:
            events.warning("a backend answered %d when a resource of AF %s was read", reply.status, af)
            detail = "The gateway had to read this resource from the network first, and could not. Try again."
            raise Problem(503, "RESOURCE_UNREADABLE", detail, headers={"retry-after": "1"})
        return reply

    async def ask(self, af: str, method: str, path: str, cause: Exchange | None = None) -> Reply:
        """The backend's answer, or its refusal as one. It is not concealed."""
        operation, params = self._catalogue.resolve(method, path)
        call = Call(
            api=operation.api.name,
            operation=operation.name,
            method=method,
            path=operation.path(params),
            params=params,
            query="",
            headers={"accept": "application/json"},
            document=None,
            af=af,
            invoker=cause.caller.invoker if cause else af,
            request_id=cause.request_id if cause else os.urandom(12).hex(),
            identifiers={},
        )
        try:
            reply = await asyncio.wait_for(self._send(call), TIMEOUT)
            # A copy, as a plugin may hand over a document that it keeps.
            return Reply(
                reply.status,
                orjson.loads(reply.content().removeprefix(BOM_UTF8))
                if method == "GET" and reply.status == 200
                else None,
            )
        except Problem as problem:
            return Reply(problem.status, own_problem=problem)
        except orjson.JSONDecodeError:
            events.warning(
                "the backend of %s answered %s with a body that is not JSON", call.api, call.operation
            )
            return Reply(502, own_problem=invalid_reply("answered with a body that is not JSON"))
        except Exception as error:  # its text may name a subscriber
            events.warning(
                "the backend of %s failed on %s: %s", call.api, call.operation, type(error).__name__
            )
            return Reply(502, own_problem=invalid_reply("failed while it handled the request"))
