"""forward: hand the checked call to the API's backend, and make sense of its answer."""

import logging
import time
from urllib.parse import urljoin, urlsplit

import orjson
from prometheus_client import Histogram

from nefgate.common.messages import Call, Reply
from nefgate.common.metrics import LATENCY_BUCKETS, Children
from nefgate.common.problems import Problem
from nefgate.gateway.backends import headers
from nefgate.gateway.backends.registry import Backends
from nefgate.gateway.exchange import Exchange
from nefgate.gateway.notifications.service import Notifications
from nefgate.gateway.outbound import invalid_reply
from nefgate.gateway.records.tracing.service import Tracing
from nefgate.gateway.resources.service import Resources

log = logging.getLogger(__name__)

DURATION = Children(
    Histogram(
        "nefgate_backend_duration_seconds",
        "Time spent waiting for a backend.",
        ["backend", "api"],
        buckets=LATENCY_BUCKETS,
    )
)


class Forward:
    def __init__(
        self, backends: Backends, resources: Resources, notifications: Notifications, tracing: Tracing | None
    ) -> None:
        self._backends = backends
        self._resources = resources
        self._notifications = notifications
        self._tracing = tracing

    async def run(self, exchange: Exchange) -> Reply:
        resources, notifications = self._resources, self._notifications
        if not (exchange.operation.creates and exchange.method == "POST"):
            exchange.resource = exchange.backend_path
        change = await resources.before(exchange)
        try:
            pending = await notifications.prepare(exchange, change)
        except Problem as problem:
            await resources.record(exchange, change, Reply(problem.status))
            raise
        try:
            reply = await self._call_backend(exchange)
        except Problem:
            await resources.record(exchange, change, None)
            raise
        await resources.record(exchange, change, reply)
        await notifications.settle(exchange, pending, reply)
        await resources.cut(exchange, change, reply)
        await notifications.restore(exchange, pending, reply)
        return reply

    async def _call_backend(self, exchange: Exchange) -> Reply:
        incoming, api = exchange.incoming, exchange.operation.api.name
        backend = self._backends.for_api(api)
        name = backend.context.name
        call = self._call(exchange)
        place = self._backends.admit(name)
        started = time.perf_counter()
        try:
            with place:
                return _digest(exchange, await backend.handle(call))
        except Problem as problem:
            if problem.status in (502, 504):
                raise  # there is no reply: the call may or may not have taken effect
            return Reply(problem.status, problem.document(), dict(problem.headers), own_problem=problem)
        except Exception:
            log.exception("backend %s failed on request %s", name, exchange.request_id)
            raise invalid_reply() from None
        finally:
            incoming.backend, incoming.backend_seconds = name, time.perf_counter() - started
            DURATION[name, api].observe(incoming.backend_seconds)

    def _call(self, exchange: Exchange) -> Call:
        sent = headers.for_backend(exchange.incoming.headers)
        if exchange.document is not None:
            sent["content-type"] = exchange.media_type or "application/json"
        if self._tracing:
            self._tracing.forward(exchange.incoming, sent)
        return Call(
            api=exchange.operation.api.name,
            operation=exchange.operation.name,
            method=exchange.method,
            path=exchange.backend_path,
            params=exchange.params,
            query=exchange.query,
            headers=sent,
            document=exchange.document,
            af=exchange.af.id,
            invoker=exchange.caller.invoker,
            request_id=exchange.request_id,
            identifiers=exchange.identifiers,
        )


def _digest(exchange: Exchange, reply: Reply) -> Reply:
    """A reply of our own to work on: a plugin may hand over a document that it keeps."""
    # A 401 refuses the gateway's credential, not the AF's.
    if not 200 <= reply.status <= 599 or reply.status in (401, 407):
        raise invalid_reply()
    result = Reply(reply.status, headers=headers.from_backend(reply.headers))
    if (body := reply.content()) and reply.status not in (204, 304):
        result.document = _parse(body)
        if result.document is None and reply.status < 300:
            raise invalid_reply()
    location = result.headers.get("location")
    if location and not location.startswith(("/", "http://", "https://")):
        location = result.headers["location"] = urljoin(exchange.backend_path, location)
    if reply.status == 201:
        own_link = result.document.get("self") if isinstance(result.document, dict) else None
        exchange.resource = _resource_path(exchange, location or own_link) or exchange.resource
    return result


def _parse(body: bytes) -> object:
    try:
        document = orjson.loads(body)
        if len(body) > 500 and body.count(b"[") + body.count(b"{") > 250:
            orjson.dumps(document)  # it reads deeper nesting than it writes
    except (ValueError, TypeError):
        return None
    return document if isinstance(document, dict | list) else None


def _resource_path(exchange: Exchange, link: object) -> str | None:
    """The link's path from the API's name on, without the backend's address or prefix."""
    if not isinstance(link, str):
        return None
    path = link.partition("?")[0].partition("#")[0]
    start = path.find(f"/{exchange.operation.api.name}/")
    if start < 0:
        path = urlsplit(urljoin(exchange.backend_path, path)).path
        start = path.find(f"/{exchange.operation.api.name}/")
    return path[start:].rstrip("/") if start >= 0 else None
