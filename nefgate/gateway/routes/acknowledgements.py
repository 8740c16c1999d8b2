"""Where an AF posts its later answer to a notification (TS 29.522 4.4.7.4)."""

import time
from functools import partial

from nefgate.common.messages import Reply
from nefgate.common.problems import Problem
from nefgate.gateway.backends.registry import Backends
from nefgate.gateway.catalogue.model import JSON
from nefgate.gateway.catalogue.served import ServedApis
from nefgate.gateway.exchange import Exchange, Incoming, Target
from nefgate.gateway.notifications.acknowledgements import SEGMENT, Expected
from nefgate.gateway.notifications.service import Notifications
from nefgate.gateway.outbound import OutboundError, credential_refused, invalid_reply
from nefgate.gateway.pipeline import Pipeline
from nefgate.gateway.resources.service import Resources
from nefgate.gateway.routes.operations import notification_operation
from nefgate.policies.request import Kind


class Acknowledgements:
    SEGMENT = SEGMENT

    def __init__(
        self,
        pipeline: Pipeline,
        served: ServedApis,
        notifications: Notifications,
        backends: Backends,
        resources: Resources,
    ) -> None:
        self._pipeline = pipeline
        self._served = served
        self._notifications = notifications
        self._backends = backends
        self._resources = resources

    async def handle(self, incoming: Incoming) -> Reply:
        return await self._pipeline.handle(self._match, incoming)

    def _match(self, incoming: Incoming) -> Target:
        urls = self._notifications.acknowledgement_urls
        expected = urls.read(incoming.raw_path) if urls else None
        if expected is None or expected.api not in self._served:
            raise _not_found()
        return Target(
            notification_operation(self._served[expected.api], "acknowledge", (JSON,)),
            params={},
            check_caller=partial(_check_caller, expected),
            check_body=_check_body,
            forward=partial(self._relay, expected),
        )

    async def _relay(self, expected: Expected, exchange: Exchange) -> Reply:
        if expected.resource:  # an acknowledgement may hold a route
            await self._resources.check_held(exchange, expected.resource)
        reply = await self._backends.acknowledge(
            expected.api, expected.af, expected.url, exchange.document, exchange.request_id
        )
        if 200 <= reply.status < 300:
            return Reply(204)
        if reply.status in (404, 410):
            raise _not_found()
        if reply.status in (429, 503):
            raise OutboundError("unreachable", "the backend is busy").problem()
        if reply.status in (401, 407):
            raise credential_refused()
        if 400 <= reply.status < 500:
            raise Problem(400, "ACKNOWLEDGEMENT_REFUSED", "The network refused it. Check its members.")
        raise invalid_reply(f"answered {reply.status}")


def _check_caller(expected: Expected, exchange: Exchange) -> None:
    if exchange.af.id != expected.af or time.time() > expected.expires:
        raise _not_found()
    if exchange.method != "POST":
        raise Problem(405, "METHOD_NOT_ALLOWED", "This resource takes POST.", headers={"allow": "POST"})


def _check_body(exchange: Exchange) -> None:
    """No callback is swapped here, so none may pass."""
    invalid = [
        (named.pointer, "has no place here") for named in exchange.named if named.kind is Kind.CALLBACK
    ]
    if not isinstance(exchange.document, dict):
        invalid.append(("", "must be an object"))
    elif exchange.operation.api.ack_link == "afAckUri":
        result = exchange.document.get("ackResult")
        if not isinstance(result, dict) or not isinstance(result.get("afStatus"), str):
            invalid.append(("/ackResult/afStatus", "is required, such as SUCCESS"))
    if invalid:
        raise Problem(400, "INVALID_BODY", "Correct the members in invalidParams.", invalid=invalid)


def _not_found() -> Problem:
    return Problem(404, "ACKNOWLEDGEMENT_NOT_EXPECTED", "No notification of yours waits for an answer here.")
