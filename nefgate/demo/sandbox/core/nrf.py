"""The simulated NRF: registration, discovery and access tokens."""

import ipaddress
import re
import secrets
import uuid
from collections.abc import Mapping
from urllib.parse import parse_qsl, urlsplit

from starlette.requests import Request
from starlette.responses import JSONResponse, Response

from nefgate.demo.sandbox.core.answers import error
from nefgate.demo.sandbox.core.shelf import Json
from nefgate.demo.sandbox.core.world import World
from nefgate.gateway.backends.core.southbound.services import SERVICES

MAX_TOKENS = 10_000
_SERVICES = {
    nf_type: {row.name: row.version for row in SERVICES if row.nf_type == nf_type}
    for nf_type in {row.nf_type for row in SERVICES} - {"UPF"}
}
_RANGES = {
    "gpsi": "gpsiRanges",
    "supi": "supiRanges",
    "external-group-identity": "externalGroupIdentifiersRanges",
    "ue-ipv4-address": "ipv4AddressRanges",
}
_TOKEN_FIELDS = {"grant_type", "nfInstanceId", "nfType", "targetNfType", "scope"}


async def instance(world: World, request: Request) -> Response:
    name = request.path_params["id"]
    if request.method == "PATCH":
        return (
            Response(status_code=204)
            if name in world.instances.items
            else error(world, 404, "CONTEXT_NOT_FOUND")
        )
    profile = await request.json() | {"heartBeatTimer": world.heartbeat_seconds}
    status = 200 if name in world.instances.items else 201
    await world.instances.put(name, profile)
    return JSONResponse(profile, status, {"location": str(request.url)})


async def discover(world: World, request: Request) -> Response:
    target, requester = (request.query_params.get(f"{side}-nf-type") for side in ("target", "requester"))
    hidden = world.open5gs and (requester != "AF" or target in ("UDM", "UDR"))
    # Functions that have registered take the place of the simulator's own.
    found = [profile for profile in world.instances.items.values() if profile.get("nfType") == target]
    if not found and target in _SERVICES:
        found = [profile_of(world, target)]
    if not world.open5gs:  # whose NRF reads none of these parameters
        found = [
            one for one in found if _serves(one.get(f"{str(target).lower()}Info", {}), request.query_params)
        ]
    return JSONResponse({"validityPeriod": 60, "nfInstances": [] if hidden else found})


def _serves(info: Json, query: Mapping[str, str]) -> bool:
    """A profile that leaves a list out serves every value."""
    if "data-set" in query and query["data-set"] not in info.get("supportedDataSets", [query["data-set"]]):
        return False
    return all(
        any(_in_range(query[parameter], span) for span in info[member])
        for parameter, member in _RANGES.items()
        if parameter in query and member in info
    )


def _in_range(value: str, span: Json) -> bool:
    if "pattern" in span:
        return bool(re.fullmatch(span["pattern"], value))
    if "." in span["start"]:
        first, ours, last = map(ipaddress.IPv4Address, (span["start"], value, span["end"]))
        return first <= ours <= last
    digits = value.partition("-")[2]
    return digits.isdecimal() and int(span["start"]) <= int(digits) <= int(span["end"])


def endpoint(world: World) -> Json:
    address = urlsplit(world.url)
    return {"ipv4Address": address.hostname, "port": address.port}


def profile_of(world: World, nf_type: str) -> Json:
    services = [
        {
            "serviceInstanceId": name,
            "serviceName": name,
            "versions": [{"apiVersionInUri": version, "apiFullVersion": f"{version[1]}.0.0"}],
            "scheme": urlsplit(world.url).scheme,
            "nfServiceStatus": "REGISTERED",
            "ipEndPoints": [endpoint(world)],
        }
        for name, version in _SERVICES[nf_type].items()
    ]
    listed: Json = (
        {"nfServiceList": {one["serviceName"]: one for one in services}}
        if world.open5gs
        else {"nfServices": services}
    )
    if world.free5gc and nf_type == "UDR":
        listed |= {"udrInfo": {"supportedDataSets": ["SUBSCRIPTION"]}}  # although it holds all the others
    return {
        "nfInstanceId": world.pcf.instance
        if nf_type == "PCF"
        else str(uuid.uuid5(uuid.NAMESPACE_OID, nf_type)),
        "nfType": nf_type,
        "nfStatus": "REGISTERED",
        "ipv4Addresses": [endpoint(world)["ipv4Address"]],
    } | listed


async def token(world: World, request: Request) -> Response:
    form = dict(parse_qsl((await request.body()).decode()))
    if world.tokens is None or form.keys() != _TOKEN_FIELDS or form["grant_type"] != "client_credentials":
        return JSONResponse({"error": "invalid_request"}, 400)
    if world.instances.items.get(form["nfInstanceId"], {}).get("nfType") != form["nfType"]:
        return JSONResponse({"error": "invalid_client"}, 400)
    if len(world.tokens) >= MAX_TOKENS:
        world.tokens.clear()
    text = secrets.token_urlsafe(24)
    world.tokens[text] = form["scope"]
    return JSONResponse({"access_token": text, "token_type": "Bearer", "expires_in": 1000})


def admits(world: World, request: Request) -> bool:
    service = request.url.path.split("/")[1]
    if world.tokens is None or service in ("oauth2", "nnrf-nfm", "sandbox", "nsmf"):
        return True
    if world.free5gc and service == "nbsf-management":
        return True
    return world.tokens.get(request.headers.get("authorization", "").removeprefix("Bearer ")) == service
