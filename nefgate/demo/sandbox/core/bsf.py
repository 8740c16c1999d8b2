"""The simulated BSF: which session has an address."""

import ipaddress

import orjson
from starlette.requests import Request
from starlette.responses import JSONResponse, Response

from nefgate.demo.sandbox.core.answers import error
from nefgate.demo.sandbox.core.nrf import endpoint
from nefgate.demo.sandbox.core.shelf import Json
from nefgate.demo.sandbox.core.world import Subscriber, World


def at_address(world: World, ipv4: str | None, ipv6: str | None, mac: str | None) -> list[Subscriber]:
    def has(ue: Subscriber) -> bool:
        if ipv6 and ue.ipv6_prefix and world.open5gs:  # only the address that the UE was assigned
            return ipaddress.IPv6Interface(ipv6).ip == ipaddress.IPv6Interface(ue.ipv6_prefix).ip
        if ipv6 and ue.ipv6_prefix:
            return ipaddress.IPv6Network(ipv6).subnet_of(ipaddress.IPv6Network(ue.ipv6_prefix, strict=False))
        return bool((ipv4 and ue.ipv4 == ipv4) or (mac and ue.mac == mac.lower()))

    return [ue for ue in world.subscribers if has(ue) and world.state(ue)["connected"]]


async def bindings(world: World, request: Request) -> Response:
    query = request.query_params
    if world.free5gc and request.scope["http_version"] == "2" and request.url.scheme == "http":
        return Response(status_code=505)
    if not query.get("ipv6Prefix", "/128").endswith("/128"):
        return error(world, 400, "INVALID_QUERY_PARAM")
    asked: Json = {name: query[name] for name in ("dnn", "ipDomain") if name in query}
    if "snssai" in query:
        asked["snssai"] = orjson.loads(query["snssai"])
    ues = at_address(world, query.get("ipv4Addr"), query.get("ipv6Prefix"), query.get("macAddr48"))
    if (named := world.find(query.get("supi", ""))) and world.state(named)["connected"]:
        ues = [named]
    found = [_binding(world, ue, asked) for ue in ues]
    if not world.open5gs:
        found = [binding for binding in found if all(binding.get(name) == asked[name] for name in asked)]
    if not found:
        return error(world, 404, "", "No binding") if world.open5gs else Response(status_code=204)
    if len(found) > 1 and not (world.open5gs or world.free5gc):
        return error(world, 400, "MULTIPLE_BINDING_INFO_FOUND")
    return JSONResponse(found[0])


async def ue_bindings(world: World, request: Request) -> Response:
    ue = world.find(request.query_params["supi"])
    is_registered = ue and world.state(ue)["connected"]
    return JSONResponse(
        [{"supi": ue.supi, "pcfForUeIpEndPoints": [endpoint(world)]}] if ue and is_registered else []
    )


def _binding(world: World, ue: Subscriber, asked: Json) -> Json:
    binding = {
        "dnn": ue.dnn or asked.get("dnn", "internet"),
        "snssai": ue.snssai or asked.get("snssai", {"sst": 1}),
        "pcfIpEndPoints": [endpoint(world)],
    }
    if not world.open5gs:
        known = {"supi": ue.supi, "gpsi": ue.gpsis[0], "ipv4Addr": ue.ipv4, "ipDomain": ue.ip_domain}
        binding |= {name: value for name, value in known.items() if value}
    if world.free5gc:
        binding["pcfFqdn"] = world.url
        del binding["gpsi"]
    return binding
