"""inspect: read, parse and validate the request, and list what it names for policy to judge."""

import asyncio
from functools import partial
from typing import Any

from nefgate.common.batching import in_step
from nefgate.common.offload import INLINE_BYTES, by_size
from nefgate.gateway.catalogue.model import JSON
from nefgate.gateway.exchange import Exchange, Incoming
from nefgate.gateway.identities.service import Identities
from nefgate.gateway.inspection.body import check_declared_length, media_type, read_body
from nefgate.gateway.inspection.examine import examine
from nefgate.gateway.inspection.parsing import parse
from nefgate.gateway.limits.memory import weight
from nefgate.gateway.server.settings import RequestSettings
from nefgate.gateway.validation.service import Validator


class Inspect:
    def __init__(self, limits: RequestSettings, validator: Validator, identities: Identities) -> None:
        self._limits = limits
        self._validator = validator
        self._identities = identities

    async def run(self, exchange: Exchange) -> None:
        incoming, raw = exchange.incoming, b""
        if media_types := exchange.operation.media_types:
            exchange.media_type = media_type(incoming, media_types)
            raw = await read_body(incoming, self._limits, exchange.memory)
            exchange.memory.take(weight(raw))
        else:
            # A body on a GET or DELETE is neither read nor forwarded.
            check_declared_length(incoming, self._limits)
        if len(raw) > INLINE_BYTES:
            await asyncio.to_thread(self._check, exchange, raw)
        else:
            await in_step()
            self._check(exchange, raw)
            await in_step()
        await self._identities.unmask(exchange)

    async def read_json(self, incoming: Incoming) -> Any:
        """The body of a request to a route outside the catalogue, under the same limits."""
        media_type(incoming, (JSON,))
        raw = await read_body(incoming, self._limits)
        read = partial(parse, raw, self._limits.max_depth)
        return await by_size(len(raw), read)

    def _check(self, exchange: Exchange, raw: bytes) -> None:
        operation, params, validator = exchange.operation, exchange.params, self._validator
        if operation.media_types:
            exchange.document = parse(raw, self._limits.max_depth)
        # Older decoders split a query at semicolons too.
        exchange.query = exchange.query.replace(";", "%3B")
        report = validator.normalise(operation, params, exchange.document)
        exchange.named = examine(
            operation,
            params,
            exchange.query,
            exchange.document,
            faults=report.faults,
            rewritten=partial(_rewritten, exchange),
        )
        validator.accept(operation, exchange.document, report)


def _rewritten(exchange: Exchange, query: str | None) -> None:
    if query is None:
        exchange.path = exchange.operation.path(exchange.params)
    else:
        exchange.query = query
