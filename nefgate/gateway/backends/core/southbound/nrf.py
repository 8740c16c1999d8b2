"""The NRF (TS 29.510): registration, heartbeat, discovery and access tokens."""

import asyncio
import ipaddress
import logging
import time
import uuid
from collections import defaultdict
from typing import Any
from urllib.parse import urlencode, urlsplit

from nefgate.common.messages import Reply
from nefgate.gateway.backends.core.dialects import Dialect
from nefgate.gateway.backends.core.settings import Nrf
from nefgate.gateway.backends.core.southbound.addresses import service_root
from nefgate.gateway.backends.core.southbound.errors import SouthboundError, unavailable
from nefgate.gateway.backends.core.southbound.link import JSON, JSON_PATCH, NfClient
from nefgate.gateway.backends.core.values import Json, an_object, objects
from nefgate.gateway.state.store import Store

log = logging.getLogger(__name__)

HEARTBEAT_SECONDS = 10
RETRY_SECONDS = 2
"""How long a failure is remembered, so that callers cannot flood an NRF in trouble."""


class NrfClient:
    """All workers and nodes are one NF instance. The holder of a lease speaks for it."""

    def __init__(self, settings: Nrf, dialect: Dialect, backend: str, own_url: str | None) -> None:
        self.link = NfClient("nrf", settings, dialect)
        self._settings = settings
        self._dialect = dialect
        self._key = f"core/{backend}/nf-instance"
        self._host = urlsplit(own_url or "").hostname or ""
        self._instance = ""
        self._period = float(HEARTBEAT_SECONDS)
        self._next_beat = 0.0
        self._registered = False
        self._found: dict[str, tuple[float, list[str]]] = {}
        self._tokens: dict[str, tuple[float, str | None]] = {}
        self._turns: defaultdict[str, asyncio.Lock] = defaultdict(asyncio.Lock)

    async def start(self, store: Store) -> None:
        self._store = store
        given = str(self._settings.instance_id or "")
        self._instance = given or (await store.update(self._key, lambda old: old or str(uuid.uuid4())))

    async def keep_registered(self) -> None:
        """Call this often: it does nothing until a heartbeat is due."""
        if not self._settings.registration or time.monotonic() < self._next_beat:
            return
        self._next_beat = time.monotonic() + self._period / 3
        if not await self._store.claim(self._key, max(self._period / 2, 2)):
            return
        if self._registered:
            beat = [{"op": "replace", "path": "/nfStatus", "value": "REGISTERED"}]
            reply = await self._call("nnrf-nfm", "PATCH", self._profile_url, beat, JSON_PATCH)
            self._registered = reply.status in (200, 204)
        if not self._registered:
            await self._register()

    @property
    def _profile_url(self) -> str:
        return f"{self._settings.url}/nnrf-nfm/v1/nf-instances/{self._instance}"

    async def _register(self) -> None:
        profile: Json = {
            "nfInstanceId": self._instance,
            "nfType": "NEF",
            "nfStatus": "REGISTERED",
            "heartBeatTimer": HEARTBEAT_SECONDS,
        }
        try:
            profile[f"ipv{ipaddress.ip_address(self._host).version}Addresses"] = [self._host]
        except ValueError:
            profile["fqdn"] = self._host
        # No token: an NRF gives one only to an instance that it knows.
        reply = await self.link.send("PUT", self._profile_url, profile)
        if reply.status not in (200, 201):
            raise self._failed("PUT", reply)
        self._registered = True
        self._period = _seconds(an_object(reply.document).get("heartBeatTimer"), HEARTBEAT_SECONDS)
        self._next_beat = time.monotonic() + self._period / 3
        log.info("registered with the NRF as %s", self._instance)

    async def discover(self, nf_type: str, service: str) -> str:
        """The preferred API root for a service. The last one found outlives an outage of the NRF."""
        if self._found.get(service, (0, []))[0] < time.monotonic():
            async with self._turns[f"discover {service}"]:
                until, roots = self._found.get(service, (0, []))
                if until < time.monotonic():
                    try:
                        seconds, roots = await self._search(nf_type, service)
                    except SouthboundError:
                        seconds = RETRY_SECONDS
                    self._found[service] = time.monotonic() + seconds, roots
        if not (roots := self._found[service][1]):
            raise SouthboundError(unavailable(), maybe_applied=False)
        return roots[0]

    def demote(self, service: str, root: str) -> None:
        """Prefer another instance to one that cannot be reached, and ask the NRF again soon."""
        until, roots = self._found.get(service, (0, []))
        if root in roots:
            others = [other for other in roots if other != root]
            self._found[service] = until if others else min(until, time.monotonic() + 1), [*others, root]

    def roots(self) -> list[str]:
        return [root for _, roots in self._found.values() for root in roots]

    async def _search(self, nf_type: str, service: str) -> tuple[float, list[str]]:
        query = {
            "target-nf-type": nf_type,
            "requester-nf-type": self._dialect.requester_type,
            "service-names": service,
        }
        url = f"{self._settings.url}/nnrf-disc/v1/nf-instances?{urlencode(query)}"
        reply = await self._call("nnrf-disc", "GET", url)
        if reply.status != 200:
            raise self._failed("GET", reply)
        result = an_object(reply.document)
        live = [nf for nf in objects(result.get("nfInstances")) if nf.get("nfStatus") == "REGISTERED"]
        live.sort(key=lambda nf: nf["priority"] if isinstance(nf.get("priority"), int) else 65535)
        if not (roots := [root for nf in live[:16] if (root := service_root(nf, service))]):
            log.warning("the NRF shows no %s with %s: give its `url`", nf_type, service)
            return RETRY_SECONDS, []
        return _seconds(result.get("validityPeriod"), 60), roots

    async def authorization(self, nf_type: str, service: str) -> dict[str, str]:
        """The header that a call to this service needs, if any."""
        if not self._settings.tokens:
            return {}
        if self._tokens.get(service, (0, None))[0] < time.monotonic():
            async with self._turns[f"token {service}"]:
                if self._tokens.get(service, (0, None))[0] < time.monotonic():
                    try:
                        self._tokens[service] = await self._fetch_token(nf_type, service)
                    except SouthboundError:
                        self._tokens[service] = time.monotonic() + RETRY_SECONDS, None
        if not (token := self._tokens.get(service, (0, None))[1]):
            raise SouthboundError(unavailable(), maybe_applied=False)
        return {"authorization": f"Bearer {token}"}

    def forget_token(self, service: str) -> None:
        self._tokens.pop(service, None)

    async def _fetch_token(self, nf_type: str, service: str) -> tuple[float, str]:
        # Not Authlib's HTTP client: it adds `client_id`, and an NRF may refuse a field it does not know.
        from authlib.oauth2.rfc6749.parameters import prepare_token_request  # type: ignore[import-untyped]

        form = prepare_token_request(
            "client_credentials",
            nfInstanceId=self._instance,
            nfType="NEF",
            targetNfType=nf_type,
            scope=service,
        )
        url = f"{self._settings.url}/oauth2/token"
        reply = await self.link.send("POST", url, form.encode(), "application/x-www-form-urlencoded")
        answer = an_object(reply.document)
        if reply.status != 200 or not isinstance(answer.get("access_token"), str):
            log.warning("the NRF gave no token for %s: is OAuth on there, and are we registered?", service)
            raise self._failed("POST", reply)
        return time.monotonic() + 0.9 * _seconds(answer.get("expires_in"), 60), answer["access_token"]

    async def _call(
        self, service: str, method: str, url: str, body: Any = None, media_type: str = JSON
    ) -> Reply:
        try:
            headers = await self.authorization("NRF", service)
        except SouthboundError:
            headers = {}  # the NRF's own services may be open; if it has forgotten us, its answer says so
        reply = await self.link.send(method, url, body, media_type, headers)
        if reply.status == 401:
            self.forget_token(service)
        return reply

    def _failed(self, method: str, reply: Reply) -> SouthboundError:
        self.link.log_refusal(method, reply)
        return SouthboundError(unavailable(), maybe_applied=False)


def _seconds(value: Any, default: float) -> float:
    return min(value, 3600) if isinstance(value, int) and value > 0 else default
