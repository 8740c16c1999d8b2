"""The WebSocket over which an AF listens for notifications."""

import time
from functools import partial
from typing import NamedTuple

from starlette.types import Send

from nefgate.common.messages import Reply
from nefgate.common.problems import Problem
from nefgate.gateway.catalogue.served import ServedApis
from nefgate.gateway.exchange import Exchange, Incoming, Target
from nefgate.gateway.notifications.callbacks import SocketUrls
from nefgate.gateway.notifications.service import Notifications
from nefgate.gateway.notifications.sockets import Sockets
from nefgate.gateway.pipeline import Pipeline
from nefgate.gateway.policy_source import PolicySource
from nefgate.gateway.routes.operations import notification_operation


class _Wanted(NamedTuple):
    sockets: Sockets
    name: str
    af: str
    api: str


class WebSockets:
    SEGMENT = SocketUrls.SEGMENT

    def __init__(
        self, pipeline: Pipeline, served: ServedApis, policies: PolicySource, notifications: Notifications
    ) -> None:
        self._pipeline = pipeline
        self._served = served
        self._policies = policies
        self._notifications = notifications

    async def check(self, incoming: Incoming) -> Reply:
        """Answers 101 if the handshake passes every check. The caller then goes on with `serve`."""
        return await self._pipeline.handle(self._match, incoming)

    async def serve(self, incoming: Incoming, send: Send) -> None:
        wanted, target = self._wanted(incoming), self._match(incoming)

        async def admit_again() -> None:
            incoming.policy = self._policies.current
            await self._pipeline.admit(incoming, target)

        opened = time.perf_counter()
        try:
            await wanted.sockets.serve(wanted.name, wanted.af, incoming.receive, send, admit_again)
        finally:
            incoming.started += time.perf_counter() - opened  # hours of listening are no request latency

    def _match(self, incoming: Incoming) -> Target:
        wanted = self._wanted(incoming)
        return Target(
            notification_operation(self._served[wanted.api], "listen"),
            params={},
            check_caller=partial(_check_caller, wanted.af),
            forward=_switch_protocols,
        )

    def _wanted(self, incoming: Incoming) -> _Wanted:
        sockets = self._notifications.sockets
        if sockets is None or not incoming.raw_path.startswith(f"/{self.SEGMENT}/"):
            raise _not_found()
        fields = sockets.urls.read(incoming.raw_path)
        if fields is None or (wanted := _Wanted(sockets, *fields)).api not in self._served:
            raise _not_found()
        return wanted


def _check_caller(af: str, exchange: Exchange) -> None:
    if exchange.af.id != af:
        raise _not_found()


async def _switch_protocols(exchange: Exchange) -> Reply:
    return Reply(101)


def _not_found() -> Problem:
    return Problem(404, "WEBSOCKET_NOT_FOUND", "Connect to the `websocketUri` of one of your subscriptions.")
