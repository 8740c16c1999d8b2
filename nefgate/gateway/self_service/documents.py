"""`/openapi/{api}`. A document is built when it is first asked for, and kept."""

import asyncio
from pathlib import Path

import orjson

from nefgate.common.messages import Reply
from nefgate.common.problems import Problem
from nefgate.gateway.catalogue.model import Api
from nefgate.gateway.catalogue.served import ServedApis
from nefgate.gateway.exchange import Exchange
from nefgate.gateway.openapi.document import build_document


class Documents:
    def __init__(self, served: ServedApis, api_root: str, specs: Path | None) -> None:
        self._served = served
        self._api_root = api_root
        self._specs = specs
        self._built: dict[str, bytes] = {}
        self._building = asyncio.Lock()

    async def read(self, exchange: Exchange) -> Reply:
        api = self._served.get(exchange.params["api"])
        if api is None or api.to_af:
            raise Problem(404, "API_NOT_FOUND", "No such API is served here. /nefgate/v1/me lists yours.")
        if api.name not in self._built:
            async with self._building:  # one at a time, so that requests keep most of the processor
                if api.name not in self._built:
                    self._built[api.name] = await asyncio.to_thread(self._build, api)
        return Reply(200, body=self._built[api.name])

    def _build(self, api: Api) -> bytes:
        return orjson.dumps(build_document(api, self._api_root, self._specs))
