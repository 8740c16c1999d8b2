"""The NRF (TS 29.510): registration, heartbeat, discovery and access tokens."""

import asyncio
import ipaddress
import logging
import time
import uuid
from collections import defaultdict
from collections.abc import Mapping
from typing import Any
from urllib.parse import urlencode, urlsplit

from nefgate.common.cache import BoundedCache
from nefgate.common.messages import Reply
from nefgate.gateway.backends.core.settings import Nrf
from nefgate.gateway.backends.core.southbound.errors import SouthboundError, unavailable
from nefgate.gateway.backends.core.southbound.instances import Instance, instances_in
from nefgate.gateway.backends.core.southbound.link import JSON, JSON_PATCH, NfClient
from nefgate.gateway.backends.core.southbound.needs import Needs
from nefgate.gateway.backends.core.southbound.redirects import NfRequest, send_following
from nefgate.gateway.backends.core.values import Json, an_object, present
from nefgate.gateway.state.store import Store

log = logging.getLogger(__name__)

HEARTBEAT_SECONDS = 10
MAX_TOKENS = 256
RETRY_SECONDS = 2
"""How long a failure is remembered, so that callers cannot flood an NRF in trouble."""


class NrfClient:
    """All workers and nodes are one NF instance. The holder of a lease speaks for it."""

    def __init__(self, settings: Nrf, link: NfClient, backend: str, own_url: str | None) -> None:
        self.link = link
        self.instance_id = ""
        self.settings = settings
        self._key = f"core/{backend}/nf-instance"
        self._own_url = urlsplit(own_url or "")
        self._offered: dict[str, str] = {}
        self._period = float(HEARTBEAT_SECONDS)
        self._next_beat = 0.0
        self._registered = False
        self._tokens: BoundedCache[str, str] = BoundedCache(MAX_TOKENS)  # "" stands for a failure
        self._fetching: defaultdict[str, asyncio.Lock] = defaultdict(asyncio.Lock)

    def offer(self, service: str, version: str) -> None:
        """List in our profile a service that we serve under the backend's callback root."""
        self._offered[service] = version

    async def start(self, store: Store) -> None:
        self._store = store
        given = str(self.settings.instance_id or "")
        self.instance_id = given or (await store.update(self._key, lambda old: old or str(uuid.uuid4())))

    async def recall(self, store: Store | None) -> bool:
        """In place of `start`, for a command that writes nothing. Returns whether we have an id yet."""
        known = self.settings.instance_id or (await store.get(self._key) if store else None)
        self.instance_id = str(known or uuid.uuid4())
        return bool(known)

    async def keep_registered(self) -> None:
        """Call this often: it does nothing until a heartbeat is due."""
        if not self.settings.registration or time.monotonic() < self._next_beat:
            return
        self._next_beat = time.monotonic() + self._period / 3
        if not await self._store.claim(self._key, max(self._period / 2, 2)):
            return
        if self._registered:
            beat = [{"op": "replace", "path": "/nfStatus", "value": "REGISTERED"}]
            reply = await self._call(
                "nnrf-nfm", "PATCH", f"/nf-instances/{self.instance_id}", beat, JSON_PATCH
            )
            self._registered = reply.status in (200, 204)
        if not self._registered:
            await self._register()

    def _profile(self) -> Json:
        url, host = self._own_url, self._own_url.hostname or ""
        profile: Json = {
            "nfInstanceId": self.instance_id,
            "nfType": "NEF",
            "nfStatus": "REGISTERED",
            "heartBeatTimer": HEARTBEAT_SECONDS,
        }
        endpoint: Json = {"port": url.port or (443 if url.scheme == "https" else 80)}
        try:
            family = f"ipv{ipaddress.ip_address(host).version}"
            profile[f"{family}Addresses"], endpoint[f"{family}Address"] = [host], host
        except ValueError:
            profile["fqdn"] = host
        services = [
            {
                "serviceInstanceId": name,
                "serviceName": name,
                "versions": [{"apiVersionInUri": version, "apiFullVersion": f"{version[1:]}.0.0"}],
                "scheme": url.scheme,
                "nfServiceStatus": "REGISTERED",
                "ipEndPoints": [endpoint],
                "apiPrefix": url.path,
            }
            for name, version in self._offered.items()
        ]
        return profile | present(nfServices=services)

    async def _register(self) -> None:
        # No token: an NRF gives one only to an instance that it knows.
        reply = await self._send("PUT", "/nnrf-nfm/v1", f"/nf-instances/{self.instance_id}", self._profile())
        if reply.status not in (200, 201):
            raise self._failed("PUT", reply)
        self._registered = True
        self._period = _seconds(an_object(reply.document).get("heartBeatTimer"), HEARTBEAT_SECONDS)
        self._next_beat = time.monotonic() + self._period / 3
        log.info("registered with the NRF as %s", self.instance_id)

    async def ask(self, nf_type: str, service: str, needs: Needs) -> Reply:
        """One discovery request, whatever its answer."""
        query = {
            "target-nf-type": nf_type,
            "requester-nf-type": self.link.requester_type,
            "service-names": service,
        }
        return await self._call("nnrf-disc", "GET", f"/nf-instances?{urlencode({**query, **needs})}")

    async def search(self, nf_type: str, service: str, needs: Needs) -> tuple[float, list[Instance]]:
        """The seconds for which the NRF's answer is valid, and the instances in it."""
        reply = await self.ask(nf_type, service, needs)
        if needs and reply.status in (400, 404, 414, 500, 501):  # it may only dislike these parameters
            return RETRY_SECONDS, []
        if reply.status != 200:
            raise self._failed("GET", reply)
        validity = _seconds(an_object(reply.document).get("validityPeriod"), 60)
        return validity, instances_in(reply.document, nf_type, service)

    async def instances_at(self, nf_type: str, service: str, root: str) -> set[str]:
        """The ids of the instances that offer a service at `root`, as the NRF has them now."""
        _, instances = await self.search(nf_type, service, {})
        return {instance.id for instance in instances if instance.root == root}

    async def authorization(self, nf_type: str, service: str) -> dict[str, str]:
        """The header that a call to this service needs, if any."""
        if not self.settings.tokens:
            return {}
        if (token := self._tokens.get(service)) is None:
            async with self._fetching[service]:
                if (token := self._tokens.get(service)) is None:
                    try:
                        until, token = await self._fetch_token(nf_type, service)
                    except SouthboundError:
                        until, token = time.monotonic() + RETRY_SECONDS, ""
                    self._tokens.put(service, token, until)
        if not token:
            raise SouthboundError(unavailable(), maybe_applied=False)
        return {"authorization": f"Bearer {token}"}

    def forget_token(self, service: str) -> None:
        self._tokens.discard(service)

    async def _fetch_token(self, nf_type: str, service: str) -> tuple[float, str]:
        # Not Authlib's HTTP client: it adds `client_id`, and an NRF may refuse a field it does not know.
        from authlib.oauth2.rfc6749.parameters import prepare_token_request  # type: ignore[import-untyped]

        form = prepare_token_request(
            "client_credentials",
            nfInstanceId=self.instance_id,
            nfType="NEF",
            targetNfType=nf_type,
            scope=service,
        )
        reply = await self._send(
            "POST", "/oauth2", "/token", form.encode(), "application/x-www-form-urlencoded"
        )
        answer = an_object(reply.document)
        if reply.status != 200 or not isinstance(answer.get("access_token"), str):
            log.warning("the NRF gave no token for %s: is OAuth on there, and are we registered?", service)
            raise self._failed("POST", reply)
        return time.monotonic() + 0.9 * _seconds(answer.get("expires_in"), 60), answer["access_token"]

    async def _call(
        self, service: str, method: str, path: str, body: Any = None, media_type: str = JSON
    ) -> Reply:
        try:
            headers = await self.authorization("NRF", service)
        except SouthboundError:
            headers = {}  # the NRF's own services may be open; if it has forgotten us, its answer says so
        reply = await self._send(method, f"/{service}/v1", path, body, media_type, headers)
        if reply.status == 401:
            self.forget_token(service)
        return reply

    async def _send(
        self,
        method: str,
        api: str,
        path: str,
        body: Any,
        media_type: str = JSON,
        headers: Mapping[str, str] = {},
    ) -> Reply:
        request = NfRequest(method, self.settings.url, api, path, body, media_type)
        reply, _ = await send_following(self.link, request, headers)
        return reply

    def _failed(self, method: str, reply: Reply) -> SouthboundError:
        self.link.log_refusal(method, reply)
        return SouthboundError(unavailable(), maybe_applied=False)


def _seconds(value: Any, default: float) -> float:
    return min(value, 3600) if isinstance(value, int) and value > 0 else default
