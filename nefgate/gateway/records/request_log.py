"""One JSON line for each request."""

from datetime import UTC, datetime
from pathlib import Path

import orjson

from nefgate.common.logs import LineWriter
from nefgate.files.errors import SettingError
from nefgate.gateway.exchange import Incoming
from nefgate.gateway.outbound.trace_context import TRACEPARENT
from nefgate.gateway.service import Service, StartError


class RequestLog(Service):
    def __init__(self, path: Path | None) -> None:
        self._path = path
        self._writer: LineWriter | None = None

    def load(self) -> None:
        if self._path and not self._path.parent.is_dir():
            raise SettingError(f"the folder {self._path.parent} does not exist", "log", "requests")

    async def start(self) -> None:
        try:
            self._writer = LineWriter(self._path, name="requests")
        except OSError as error:
            raise StartError(f"cannot write the request log {self._path}: {error.strerror}") from None

    def write(self, incoming: Incoming, status: int, seconds: float) -> None:
        """Neither path nor query is logged: they can name a subscriber."""
        if self._writer is None:
            return
        operation = incoming.operation
        caller = incoming.caller
        af = incoming.af
        waited = incoming.backend_seconds
        line = {
            "time": datetime.now(UTC),
            "request_id": incoming.request_id,
            "source": incoming.source,
            "method": incoming.method[:16],
            "api": operation and operation.api.name,
            "operation": operation and operation.name,
            "invoker": caller and caller.invoker,
            "af": af and af.id,
            "status": status,
            "cause": incoming.problem and incoming.problem.cause,
            "duration_ms": int(seconds * 1e6) / 1000,
            "backend_ms": waited and int(waited * 1e6) / 1000,
        }
        if "traceparent" in incoming.headers and (
            trace := TRACEPARENT.fullmatch(incoming.headers["traceparent"])
        ):
            line["trace_id"] = trace[1]
        self._writer.write(orjson.dumps(line, option=orjson.OPT_UTC_Z | orjson.OPT_APPEND_NEWLINE))
