"""The bodies that the network posts to the internal port."""

from typing import Any

import orjson
from starlette.requests import Request

from nefgate.common.bodies import read_request
from nefgate.common.problems import Problem
from nefgate.gateway.server.settings import RequestSettings


async def read_body(request: Request, limits: RequestSettings) -> bytes:
    return await read_request(request, limits.max_body_bytes, limits.body_timeout)


def parse(content: bytes) -> Any:
    try:
        document = orjson.loads(content)
        orjson.dumps(document)  # it reads deeper nesting than it writes
    except (ValueError, TypeError):
        document = None
    if not isinstance(document, dict | list):
        raise Problem(400, "INVALID_JSON", "A notification must be a JSON object or array.")
    return document
