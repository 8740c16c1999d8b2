"""The simulated UPF, which puts every UE behind one NAT address, and the NEF of the visitors' home."""

from starlette.requests import Request
from starlette.responses import JSONResponse, Response

from nefgate.demo.sandbox.core.answers import error
from nefgate.demo.sandbox.core.world import Subscriber, World

NAT_ADDRESS = "203.0.113.1"


def nat_port(ue: Subscriber) -> int:
    """10.45.0.2 has port 40002."""
    return 40000 + int((ue.ipv4 or "0").rpartition(".")[2])


async def ue_ip_info(world: World, request: Request) -> Response:
    address, port = request.query_params.get("ue-ipv4-address"), request.query_params.get("port-number")
    for ue in (*world.subscribers, *world.visitors):
        if ue.ipv4 and (address == ue.ipv4 or (address, port) == (NAT_ADDRESS, str(nat_port(ue)))):
            known = {"privateIpv4Address": ue.ipv4, "ipDomain": ue.ip_domain, "dnn": ue.dnn}
            # A BSF names this network's own subscribers, and has nothing on a visitor.
            whose = {"supi": ue.supi, "hplmnSnssai": ue.snssai} if ue in world.visitors else {}
            return JSONResponse({name: value for name, value in (known | whose).items() if value})
    return error(world, 404, "NO_MATCHING_UE_IP_ADDRESS")


async def visitor_id(world: World, request: Request) -> Response:
    gpsi = (await request.json())["gpsi"]
    found = [ue.supi for ue in world.visitors if gpsi in ue.gpsis]
    return JSONResponse({"supi": found[0]}) if found else Response(status_code=204)
