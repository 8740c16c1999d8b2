"""record: the single exit of every request. It never changes the answer."""

import logging
import time

from nefgate.common.events import Events
from nefgate.gateway.admin.refusals import Refusals
from nefgate.gateway.aef.service import CapifProvider
from nefgate.gateway.exchange import Incoming
from nefgate.gateway.records.audit import AuditLog
from nefgate.gateway.records.metrics import DURATION, REQUESTS
from nefgate.gateway.records.request_log import RequestLog
from nefgate.gateway.records.tracing.service import Tracing

log = logging.getLogger(__name__)
events = Events(__name__)


class Record:
    def __init__(
        self,
        request_log: RequestLog,
        audit: AuditLog,
        refusals: Refusals,
        capif: CapifProvider | None,
        tracing: Tracing | None,
    ) -> None:
        self._request_log = request_log
        self._audit = audit
        self._refusals = refusals
        self._capif = capif
        self._tracing = tracing

    def run(self, incoming: Incoming, status: int) -> None:
        seconds = time.perf_counter() - incoming.started
        operation, af = incoming.operation, incoming.af
        api, name = (operation.api.name, operation.name) if operation else ("", "")
        cause = incoming.problem.cause if incoming.problem else ""
        try:
            REQUESTS[api, name, af.label if af else "", status, cause].inc()
            DURATION[api,].observe(seconds)
            self._request_log.write(incoming, status, seconds)
            self._audit.write(incoming, status)
            if incoming.problem:
                self._refusals.add(incoming, status)
            if self._capif:
                self._capif.log(incoming, status)
            if self._tracing:
                self._tracing.record(incoming, status, seconds)
        except Exception:
            events.exception("request %s was not fully recorded", incoming.request_id, key=())
