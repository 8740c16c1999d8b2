"""Concealment for replies and notifications alike."""

from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import Any

import orjson
from pydantic import SecretStr

from nefgate.common.events import Events
from nefgate.common.offload import by_size
from nefgate.gateway.catalogue.model import Api, Catalogue
from nefgate.gateway.catalogue.served import ServedApis
from nefgate.gateway.concealment.addresses import Addresses
from nefgate.gateway.concealment.equipment import may_hold_equipment, without_equipment
from nefgate.gateway.concealment.links import Links
from nefgate.gateway.concealment.scanner import Scanner
from nefgate.gateway.concealment.view import View
from nefgate.gateway.concealment.walk import GONE, Walk
from nefgate.gateway.identities.af_services import hide_mapping
from nefgate.gateway.identities.service import Identities
from nefgate.gateway.identities.subscribers import Subscribers
from nefgate.gateway.outbound import invalid_reply
from nefgate.gateway.service import Service
from nefgate.gateway.state.keys import UrlKeys
from nefgate.gateway.state.store import Store
from nefgate.policies.model import Af

events = Events(__name__)


class Concealer(Service):
    links: Links

    def __init__(
        self,
        api_root: str,
        internal_url: str | None,
        catalogue: Catalogue,
        served: ServedApis,
        identities: Identities,
        backend_addresses: Callable[[], Collection[str]],
        url_keys: Sequence[SecretStr],
        store: Store,
    ) -> None:
        self._api_root = api_root
        self._internal_url = internal_url
        self._catalogue = catalogue
        self._served = served
        self._identities = identities
        self._backend_addresses = backend_addresses
        self._url_keys = url_keys
        self._store = store
        self._backends: Collection[str] = ()
        self._scanner: Scanner | None = None

    async def start(self) -> None:
        keys = await UrlKeys.load("resource-ids", self._url_keys, self._store)
        self.links = Links(self._api_root, self._internal_url, self._catalogue, self._served, keys)

    def scanner(self) -> Scanner:
        """Built again when a backend has discovered another address."""
        backends = self._backend_addresses()
        if self._scanner is None or backends != self._backends:
            chain = self._identities.chain
            urls = [*backends, *(url for resolver in chain.resolvers for url in resolver.addresses())]
            if self._internal_url:
                urls.append(self._internal_url)
            self._scanner = Scanner(Addresses(urls, self._api_root), chain.networks)
            self._backends = backends
        return self._scanner

    def view(self, subscribers: Subscribers, base: str = "") -> View:
        accepts_real = self._identities.takes_real_identifiers
        return View(
            subscribers.af, subscribers.api, subscribers, self.scanner(), self.links, base, accepts_real
        )

    async def document(self, view: View, api: Api, document: Any) -> Any:
        """A copy that the view's AF may read. Raises a 502 `Problem` for what is nested too deep."""
        try:
            shown = await Walk(view, api).value(document)
            if shown is not GONE and may_hold_equipment(data := orjson.dumps(shown)):
                shown = await by_size(len(data), partial(without_equipment, shown, api.members, view.sent))
        except (orjson.JSONEncodeError, RecursionError, UnicodeError):
            events.warning("a document of %s is nested too deeply to be concealed", api.name)
            raise invalid_reply("answered with JSON that is nested too deeply") from None
        if shown is GONE:
            return [] if isinstance(document, list) else None
        hide_mapping(view.af, shown)
        return shown

    def link(self, af: Af, url: str) -> str | None:
        """The public URL of a backend's path or URL. None if it lies under no API."""
        return self.links.public(af, self.scanner(), url)
