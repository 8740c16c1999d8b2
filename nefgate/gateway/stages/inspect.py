"""inspect: read, parse and validate the request, and list what it names for policy to judge."""

import asyncio
from functools import partial
from typing import Any

from nefgate.common.offload import INLINE_BYTES, by_size
from nefgate.gateway.catalogue.model import JSON
from nefgate.gateway.exchange import Exchange
from nefgate.gateway.inspection.body import check_declared_length, media_type, read_body
from nefgate.gateway.inspection.examine import examine
from nefgate.gateway.inspection.parsing import parse
from nefgate.gateway.server.batching import in_step


async def inspect(exchange: Exchange) -> None:
    raw = b""
    if media_types := exchange.operation.media_types:
        exchange.media_type = media_type(exchange, media_types)
        raw = await read_body(exchange)
    else:
        check_declared_length(exchange)  # a body on a GET or DELETE is neither read nor forwarded
    if len(raw) > INLINE_BYTES:
        await asyncio.to_thread(_check, exchange, raw)
    else:
        await in_step()
        _check(exchange, raw)
        await in_step()
    await exchange.gateway.identities.unmask(exchange)


async def read_json(exchange: Exchange) -> Any:
    """The body of a request to a route outside the catalogue, under the same limits."""
    exchange.media_type = media_type(exchange, (JSON,))
    raw = await read_body(exchange)
    read = partial(parse, raw, exchange.gateway.settings.requests.max_depth)
    exchange.document = await by_size(len(raw), read)
    return exchange.document


def _check(exchange: Exchange, raw: bytes) -> None:
    operation, params, validator = exchange.operation, exchange.params, exchange.gateway.validator
    if operation.media_types:
        exchange.document = parse(raw, exchange.gateway.settings.requests.max_depth)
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
