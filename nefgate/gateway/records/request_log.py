"""One JSON line for each request."""

from __future__ import annotations

from datetime import UTC, datetime
from typing import TYPE_CHECKING

import orjson

from nefgate.common.logs import LineWriter
from nefgate.files.errors import SettingError
from nefgate.gateway.backends.headers import TRACEPARENT
from nefgate.gateway.exchange import Exchange
from nefgate.gateway.service import Service, StartError

if TYPE_CHECKING:
    from nefgate.gateway.runtime import Gateway


class RequestLog(Service):
    def __init__(self, gateway: Gateway) -> None:
        super().__init__(gateway)
        self._path = gateway.settings.log.requests
        self._writer: LineWriter | None = None
        if self._path and not self._path.parent.is_dir():
            raise SettingError(f"the folder {self._path.parent} does not exist", "log", "requests")

    async def start(self) -> None:
        try:
            self._writer = LineWriter(self._path, name="requests")
        except OSError as error:
            raise StartError(f"cannot write the request log {self._path}: {error.strerror}") from None

    def write(self, exchange: Exchange, status: int, seconds: float) -> None:
        """Neither path nor query is logged: they can name a subscriber."""
        if self._writer is None:
            return
        operation = getattr(exchange, "operation", None)
        caller = getattr(exchange, "caller", None)
        af = getattr(exchange, "af", None)
        waited = exchange.backend_seconds
        line = {
            "time": datetime.now(UTC),
            "request_id": exchange.request_id,
            "source": exchange.source,
            "method": exchange.method[:16],
            "api": operation and operation.api.name,
            "operation": operation and operation.name,
            "invoker": caller and caller.invoker,
            "af": af and af.id,
            "status": status,
            "cause": exchange.problem and exchange.problem.cause,
            "duration_ms": int(seconds * 1e6) / 1000,
            "backend_ms": waited and int(waited * 1e6) / 1000,
        }
        if "traceparent" in exchange.headers and (
            trace := TRACEPARENT.fullmatch(exchange.headers["traceparent"])
        ):
            line["trace_id"] = trace[1]
        self._writer.write(orjson.dumps(line, option=orjson.OPT_UTC_Z | orjson.OPT_APPEND_NEWLINE))
