"""The services of the core that we call, each with its address and its token."""

from collections.abc import Collection, Mapping
from typing import Any
from urllib.parse import urlencode

from nefgate.common.messages import Reply
from nefgate.common.problems import Problem
from nefgate.gateway.backends.core.dialects import DIALECTS
from nefgate.gateway.backends.core.settings import CoreOptions
from nefgate.gateway.backends.core.southbound.errors import SouthboundError, refusal, unavailable
from nefgate.gateway.backends.core.southbound.link import JSON, NfClient
from nefgate.gateway.backends.core.southbound.nrf import NrfClient


class NfService:
    def __init__(
        self, name: str, version: str, link: NfClient, url: str | None, nrf: NrfClient | None
    ) -> None:
        self.name = name
        self.link = link
        self.available = bool(url or nrf)
        self._version = version
        self._url = url
        self._nrf = nrf

    async def root(self) -> str:
        if self._url:
            return self._url
        if self._nrf is None:
            raise SouthboundError(unavailable(), maybe_applied=False)
        return await self._nrf.discover(self.link.name.upper(), self.name)

    async def call(
        self,
        method: str,
        path: str,
        body: Any = None,
        *,
        query: Mapping[str, str] | None = None,
        media_type: str = JSON,
        root: str | None = None,
        missing: Problem | None = None,
        also: Collection[int] = (),
    ) -> Reply:
        """Returns a 2xx answer or one listed in `also`. Anything else raises `SouthboundError`."""
        root = root or await self.root()
        url = f"{root}/{self.name}/{self._version}{path}" + (f"?{urlencode(query)}" if query else "")
        nrf = self._nrf
        for last_try in (False, True):
            headers = await nrf.authorization(self.link.name.upper(), self.name) if nrf else {}
            try:
                reply = await self.link.send(method, url, body, media_type, headers)
            except SouthboundError:
                if nrf:
                    nrf.demote(self.name, root)
                raise
            if reply.status != 401 or not headers or not nrf or last_try:
                break
            nrf.forget_token(self.name)
        if 200 <= reply.status < 300 or reply.status in also:
            return reply
        self.link.log_refusal(method, reply)
        raise refusal(reply, missing)


class Network:
    def __init__(self, options: CoreOptions, backend: str, own_url: str | None) -> None:
        self.options = options
        self.dialect = dialect = DIALECTS[options.dialect]
        self.nrf = nrf = NrfClient(options.nrf, dialect, backend, own_url) if options.nrf else None
        self.links = links = {
            name: NfClient(name, getattr(options, name), dialect)
            for name in ("udm", "udr", "bsf", "pcf", "smf")
        }
        if nrf:
            links["nrf"] = nrf.link
        self.identifiers = NfService("nudm-sdm", "v2", links["udm"], options.udm.url, nrf)
        self.events = NfService("nudm-ee", "v1", links["udm"], options.udm.url, nrf)
        self.repository = NfService("nudr-dr", "v2", links["udr"], options.udr.url, nrf)
        self.bindings = NfService("nbsf-management", "v1", links["bsf"], options.bsf.url, nrf)
        self.policy = NfService("npcf-policyauthorization", "v1", links["pcf"], options.pcf.url, nrf)

    def addresses(self) -> set[str]:
        options = self.options
        fixed = (options.nrf, options.udm, options.udr, options.bsf, options.pcf)
        found = self.nrf.roots() if self.nrf else ()
        return {function.url for function in fixed if function and function.url}.union(found)

    async def close(self) -> None:
        for link in self.links.values():
            await link.close()
