"""Calls that the gateway makes to a backend about a resource, on its owner's behalf."""

from __future__ import annotations

import asyncio
import logging
import os
from typing import TYPE_CHECKING

import orjson

from nefgate.common.messages import Call, Reply
from nefgate.common.problems import Problem

if TYPE_CHECKING:
    from nefgate.gateway.exchange import Exchange
    from nefgate.gateway.runtime import Gateway

log = logging.getLogger(__name__)

TIMEOUT = 10


def can_ask(gateway: Gateway, method: str, path: str) -> bool:
    try:
        operation, _ = gateway.catalogue.resolve(method, path)
    except Problem:
        return False
    return operation.api.name in gateway.served


async def ask(gateway: Gateway, af: str, method: str, path: str, cause: Exchange | None = None) -> Reply:
    """The backend's answer, or its refusal as one. It is not concealed."""
    operation, params = gateway.catalogue.resolve(method, path)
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
    backend = gateway.backends.for_api(call.api)
    try:
        with gateway.capacity.backends.place(backend.context.name):
            reply = await asyncio.wait_for(backend.handle(call), TIMEOUT)
        # A copy, as a plugin may hand over a document that it keeps.
        return Reply(
            reply.status, orjson.loads(reply.content()) if method == "GET" and reply.status == 200 else None
        )
    except Problem as problem:
        return Reply(problem.status)
    except Exception as error:  # its text may name a subscriber
        log.warning("the backend of %s failed on %s: %s", call.api, call.operation, type(error).__name__)
        return Reply(502)
