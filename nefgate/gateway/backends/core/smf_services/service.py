"""The routes that SMFs call on the internal listener, and the feeds behind them."""

import ipaddress
import uuid
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from urllib.parse import urlsplit

from starlette.middleware import Middleware
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import BaseRoute, Mount, Route
from starlette.types import ASGIApp, Receive, Scope, Send

from nefgate.common.problems import Problem
from nefgate.gateway.backends.core.dialects import INFLUENCE, PFD
from nefgate.gateway.backends.core.procedures.base import Procedure, Tools
from nefgate.gateway.backends.core.procedures.members import invalid
from nefgate.gateway.backends.core.smf_services.feed import Feed, as_told
from nefgate.gateway.backends.core.smf_services.influence import InfluenceTopic
from nefgate.gateway.backends.core.smf_services.pfds import PfdTopic
from nefgate.gateway.backends.core.smf_services.subscriptions import Subscription
from nefgate.gateway.backends.core.smf_services.topic import Topic
from nefgate.gateway.backends.core.values import Json, an_object
from nefgate.gateway.inspection.network_bodies import parse, read_body
from nefgate.gateway.server.settings import RequestSettings


class SmfServices:
    def __init__(self, tools: Tools, procedures: Mapping[str, Procedure], limits: RequestSettings) -> None:
        options = tools.network.options
        topics: list[Topic] = []
        if options.smf_addresses and tools.network.repository.available:
            topics.append(PfdTopic(procedures[PFD]))
        if options.visitors:
            topics.append(InfluenceTopic(procedures[INFLUENCE]))
        self.feeds = {topic.procedure.api: Feed(topic) for topic in topics}
        self._root = tools.context.callback_root
        self._addresses = options.smf_addresses
        self._limits = limits

    def changed(self, api: str) -> None:
        if feed := self.feeds.get(api):
            feed.wake()

    def routes(self) -> list[BaseRoute]:
        return [
            Mount(
                f"/{feed.topic.service}/v1",
                routes=[
                    Route("/subscriptions", partial(self._subscribe, feed), methods=["POST"]),
                    Route("/subscriptions/{id}", partial(self._one, feed), methods=["GET", "PUT", "DELETE"]),
                    *feed.topic.routes(),
                ],
                middleware=[Middleware(self._smfs_only)],
            )
            for feed in self.feeds.values()
        ]

    def _smfs_only(self, app: ASGIApp) -> ASGIApp:
        """These URLs hold no secret, as callback URLs do, and their answers name subscribers."""

        async def guarded(scope: Scope, receive: Receive, send: Send) -> None:
            if not (scope.get("client") and self._is_smf(scope["client"][0])):
                raise Problem(403, "SOURCE_NOT_ALLOWED", "This address is not among `smf_addresses`.")
            await app(scope, receive, send)

        return guarded

    def _is_smf(self, host: str) -> bool:
        with suppress(ValueError):
            address = ipaddress.ip_address(host)
            address = getattr(address, "ipv4_mapped", None) or address
            return any(address in network for network in self._addresses)
        return False

    async def _subscribe(self, feed: Feed, request: Request) -> Response:
        topic, document = feed.topic, await self._read(feed.topic, request)
        items = {key: item for key, item in (await topic.items()).items() if topic.covers(document, item)}
        report = topic.first_report(document, items)
        told = {} if report is None else {key: as_told(item) for key, item in items.items()}
        subscription = Subscription(str(uuid.uuid4()), document, told)
        await feed.subscriptions.add(subscription)
        feed.wake()
        location = f"{self._root}/{topic.service}/v1/subscriptions/{subscription.id}"
        return JSONResponse(document | (report or {}), 201, {"location": location})

    async def _one(self, feed: Feed, request: Request) -> Response:
        name = request.path_params["id"]
        found = await feed.subscriptions.find(name) if name.isprintable() else []
        if not found:
            raise Problem(404, "RESOURCE_NOT_FOUND", "There is no such subscription.")
        if request.method == "DELETE":
            await feed.subscriptions.drop(name)
            return Response(status_code=204)
        if request.method != "PUT":
            return JSONResponse(found[0].document)
        document = await self._read(feed.topic, request)
        await feed.subscriptions.change(name, document=document)
        feed.wake()
        return JSONResponse(document)

    async def _read(self, topic: Topic, request: Request) -> Json:
        document = topic.accept(an_object(parse(await read_body(request, self._limits))))
        if not self._leads_to_smf(document.get(topic.url_member)):
            reason = "must be an http(s) URL with a host name, or with an address in `smf_addresses`"
            raise invalid(f"/{topic.url_member}", reason)
        return document

    def _leads_to_smf(self, url: object) -> bool:
        try:
            parts = urlsplit(url if isinstance(url, str) and url.isprintable() else "")
        except ValueError:
            return False
        host = parts.hostname or ""
        last_label = host.rstrip(".").rpartition(".")[2]
        is_name = ":" not in host and last_label[:1].isalpha()
        return parts.scheme in ("http", "https") and (is_name or self._is_smf(host))
