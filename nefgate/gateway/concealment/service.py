"""Concealment for replies and notifications alike."""

from __future__ import annotations

from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import orjson

from nefgate.gateway.catalogue.model import Api
from nefgate.gateway.concealment.addresses import Addresses
from nefgate.gateway.concealment.links import Links
from nefgate.gateway.concealment.scanner import Scanner
from nefgate.gateway.concealment.view import View
from nefgate.gateway.concealment.walk import GONE, Walk
from nefgate.gateway.identities.af_services import hide_mapping
from nefgate.gateway.outbound import invalid_reply
from nefgate.gateway.service import Service
from nefgate.policies.model import Af

if TYPE_CHECKING:
    from nefgate.gateway.runtime import Gateway


class Concealer(Service):
    links: Links

    def __init__(self, gateway: Gateway) -> None:
        super().__init__(gateway)
        self._backends: Collection[str] = ()
        self._scanner: Scanner | None = None

    async def start(self) -> None:
        gateway = self.gateway
        key = await gateway.store.secret("resource-ids")
        self.links = Links(gateway.settings.api_root, gateway.internal_url, gateway.catalogue.apis, key)

    def scanner(self) -> Scanner:
        """Built again when a backend has discovered another address."""
        gateway = self.gateway
        backends = gateway.backends.addresses()
        if self._scanner is None or backends != self._backends:
            chain = gateway.identities.chain
            urls = [*backends, *(url for resolver in chain.resolvers for url in resolver.addresses())]
            if gateway.internal_url:
                urls.append(gateway.internal_url)
            self._scanner = Scanner(Addresses(urls, gateway.settings.api_root), chain.networks)
            self._backends = backends
        return self._scanner

    def view(self, af: Af, api: Api, base: str = "") -> View:
        return View(af, api.name, self.gateway.identities, self.scanner(), self.links, base)

    async def document(self, af: Af, api: Api, document: Any, view: View | None = None) -> Any:
        """A copy that this AF may read. Raises a 502 `Problem` for what is nested too deep."""
        try:
            shown = await Walk(view or self.view(af, api), api).value(document)
        except (orjson.JSONEncodeError, RecursionError, UnicodeError):
            raise invalid_reply() from None
        if shown is GONE:
            return [] if isinstance(document, list) else None
        hide_mapping(af, shown)
        return shown

    def link(self, af: Af, url: str) -> str | None:
        """The public URL of a backend's path or URL. None if it lies under no API."""
        return self.links.public(af, self.scanner(), url)
