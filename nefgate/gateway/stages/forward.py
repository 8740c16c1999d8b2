"""forward: hand the checked call to the API's backend, and make sense of its answer."""

import time

from prometheus_client import Histogram

from nefgate.common.events import Events
from nefgate.common.messages import Call, Reply
from nefgate.common.metrics import LATENCY_BUCKETS, Children
from nefgate.common.problems import Problem
from nefgate.gateway.backends import headers
from nefgate.gateway.backends.registry import Backends
from nefgate.gateway.backends.replies import digest
from nefgate.gateway.exchange import Exchange
from nefgate.gateway.idempotency.claim import Claim, FirstReply
from nefgate.gateway.idempotency.header import HEADER as IDEMPOTENCY_KEY
from nefgate.gateway.identities.subscribers import Subscribers
from nefgate.gateway.limits.memory import weight
from nefgate.gateway.notifications.callbacks import Callback
from nefgate.gateway.notifications.service import Notifications
from nefgate.gateway.notifications.swap import Pending
from nefgate.gateway.outbound import invalid_reply
from nefgate.gateway.records.tracing.service import Tracing
from nefgate.gateway.resources.access import Change
from nefgate.gateway.resources.judge import Frozen
from nefgate.gateway.resources.service import Resources

events = Events(__name__)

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

    async def run(self, exchange: Exchange, claim: Claim | None, subscribers: Subscribers) -> Reply:
        try:
            return await self._run(exchange, claim, subscribers)
        except Frozen as frozen:
            exchange.incoming.frozen = frozen.why
            raise

    async def _run(self, exchange: Exchange, claim: Claim | None, subscribers: Subscribers) -> Reply:
        resources, notifications = self._resources, self._notifications
        if not (exchange.operation.creates and exchange.method == "POST"):
            exchange.resource = exchange.backend_path
        change = await resources.before(exchange)
        if claim and claim.first:
            return await self._repeat(exchange, change, claim.first, subscribers)
        try:
            pending = await notifications.prepare(exchange, change)
        except Problem as problem:
            await resources.record(exchange, change, Reply(problem.status))
            raise
        if change.callbacks is not None:
            resources.expect_notifications(exchange, change)
        if claim:
            claim.maybe_applied = True
        try:
            reply = await self._call_backend(exchange)
        except BaseException as error:  # a request that is cancelled at shutdown may have taken effect too
            if claim and isinstance(error, Problem):
                claim.failed(error)
            await resources.record(exchange, change, None)
            raise
        await resources.record(exchange, change, reply)
        if claim:
            claim.answered(reply, _first_reply(exchange, change, pending, reply))
        await notifications.settle(exchange, pending, reply)
        await resources.cut(exchange, change, reply, subscribers)
        await notifications.restore(exchange, pending, reply)
        return reply

    async def _repeat(
        self, exchange: Exchange, change: Change, first: FirstReply, subscribers: Subscribers
    ) -> Reply:
        """The first request's reply, judged and cut as if the backend had given it just now."""
        reply = first.reply()
        exchange.memory.take(weight(first.body))
        if 200 <= reply.status < 300:
            await self._resources.check_repeat(exchange, change, first.resource, first.subscribers)
        await self._resources.cut(exchange, change, reply, subscribers)
        issued = {url: Callback(*fields) for url, fields in first.callbacks.items()}
        await self._notifications.restore(exchange, Pending(True, False, issued), reply)
        exchange.incoming.reply_headers["idempotent-replayed"] = "true"
        return reply

    async def _call_backend(self, exchange: Exchange) -> Reply:
        incoming, api = exchange.incoming, exchange.operation.api.name
        backend = self._backends.for_api(api)
        name = backend.context.name
        call = self._call(exchange)
        place = self._backends.admit(name)
        incoming.backend, started = name, time.perf_counter()
        try:
            with place:
                reply = await backend.handle(call)
                size = weight(body := reply.content())
                if exchange.method == "GET":
                    exchange.memory.take(size)
                else:
                    exchange.memory.add(size)  # the backend has acted, so the AF must hear of it
                return digest(exchange, reply, body)
        except Problem as problem:
            if problem.status in (502, 504):
                raise  # there is no reply: the call may or may not have taken effect
            return Reply(problem.status, problem.document(), dict(problem.headers), own_problem=problem)
        except Exception as error:
            events.exception(
                "backend %s failed on request %s", name, call.request_id, key=(name, type(error))
            )
            raise invalid_reply("failed while it handled the request") from None
        finally:
            incoming.backend_seconds = time.perf_counter() - started
            DURATION[name, api].observe(incoming.backend_seconds)

    def _call(self, exchange: Exchange) -> Call:
        sent = headers.for_backend(exchange.incoming.headers)
        sent.pop(IDEMPOTENCY_KEY, None)  # a backend would take two AFs' keys for one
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


def _first_reply(exchange: Exchange, change: Change, pending: Pending | None, reply: Reply) -> FirstReply:
    resource = change.id if reply.status == 201 else None
    callbacks = {url: list(callback) for url, callback in pending.issued.items()} if pending else {}
    subscribers = dict(exchange.identifiers)
    return FirstReply(reply.status, dict(reply.headers), reply.content(), resource, subscribers, callbacks)
