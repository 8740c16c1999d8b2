"""A simulated SCP: it forwards to the target that a request names, or discovers one (TS 29.500 6.10)."""

from urllib.parse import unquote, urlencode, urlsplit

import orjson
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.types import Receive, Scope, Send

from nefgate.demo.sandbox.bodies import received
from nefgate.files.hosts import is_loopback
from nefgate.gateway.outbound import Client, OutboundError, Transport

_TARGET = "3gpp-sbi-target-apiroot"
_DISCOVERY = "3gpp-sbi-discovery-"


class SandboxScp:
    """An ASGI app. It forwards only to loopback, so that it is no open proxy."""

    def __init__(self, nrf_url: str) -> None:
        self._nrf_url = nrf_url
        self._client = Client(Transport.model_construct(protocol="h2c"))

    async def stop(self) -> None:
        await self._client.close()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        response = await self._answer(await received(Request(scope, receive)))
        await response(scope, receive, send)

    async def _answer(self, request: Request) -> Response:
        if root := request.headers.get(_TARGET):
            return await self._forward(request, root)
        query = {
            name.removeprefix(_DISCOVERY): unquote(value)
            for name, value in request.headers.items()
            if name.startswith(_DISCOVERY)
        }
        if not {"target-nf-type", "service-names"} <= query.keys():
            return _error(400, "MANDATORY_IE_MISSING")
        # As Open5GS's SCP does.
        query["requester-nf-type"] = request.headers.get("user-agent", "").partition("-")[0]
        try:
            found = await self._client.request(
                "GET", f"{self._nrf_url}/nnrf-disc/v1/nf-instances?{urlencode(query)}"
            )
        except OutboundError:
            return _error(504, "NRF_NOT_REACHABLE")
        if not (profiles := orjson.loads(found.body).get("nfInstances")):
            return _error(400, "NF_DISCOVERY_FAILURE")
        profile = min(profiles, key=lambda profile: profile.get("priority", 0))
        service = (profile.get("nfServices") or list(profile["nfServiceList"].values()))[0]
        root = "http://{ipv4Address}:{port}".format(**service["ipEndPoints"][0])
        response = await self._forward(request, root)
        response.headers["3gpp-sbi-producer-id"] = f"nfinst={profile['nfInstanceId']}"
        if "location" not in response.headers:
            response.headers[_TARGET] = root
        return response

    async def _forward(self, request: Request, root: str) -> Response:
        if not is_loopback(urlsplit(root).hostname or ""):
            return _error(400, "MANDATORY_IE_INCORRECT")
        url = (
            root + request.scope["raw_path"].decode() + (f"?{request.url.query}" if request.url.query else "")
        )
        kept = ("accept", "authorization", "content-type", "user-agent")
        headers = {name: request.headers[name] for name in kept if name in request.headers}
        try:
            reply = await self._client.request(
                request.method, url, headers | {"via": "2.0 SCP-simulator"}, await request.body() or None
            )
        except OutboundError:
            return _error(504, "TARGET_NF_NOT_REACHABLE")
        kept = ("content-type", "location", "retry-after", "server")
        return Response(
            reply.body, reply.status, {name: reply.headers[name] for name in kept if name in reply.headers}
        )


def _error(status: int, cause: str) -> Response:
    headers = {"server": "SCP-nefgate-core-simulator"}
    return JSONResponse({"status": status, "cause": cause}, status, headers, "application/problem+json")
