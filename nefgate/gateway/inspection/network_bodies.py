"""The bodies that the network posts to the internal port."""

import asyncio
from typing import Any

import orjson
from starlette.requests import ClientDisconnect, Request

from nefgate.common.problems import Problem
from nefgate.gateway.server.settings import RequestSettings


async def read_body(request: Request, limits: RequestSettings) -> bytes:
    limit = limits.max_body_bytes
    content = bytearray()
    try:
        async with asyncio.timeout(limits.body_timeout):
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
