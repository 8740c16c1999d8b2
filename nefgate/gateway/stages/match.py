"""match: from the raw path to an API, an operation and its parameters."""

from nefgate.common.problems import Problem
from nefgate.gateway.catalogue.paths import split_path
from nefgate.gateway.exchange import Exchange


def match(exchange: Exchange) -> None:
    gateway = exchange.gateway
    if exchange.raw_path[1:].partition("/")[0] not in gateway.served and not _escaped_name(exchange):
        raise Problem(404, "API_NOT_FOUND", "No such API is served here. Check the path's first segment.")
    exchange.operation, exchange.params = gateway.catalogue.resolve(exchange.method, exchange.raw_path)
    exchange.path = exchange.operation.path(exchange.params)


def _escaped_name(exchange: Exchange) -> bool:
    return "%" in exchange.raw_path and split_path(exchange.raw_path)[0] in exchange.gateway.served
