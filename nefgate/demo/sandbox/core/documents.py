"""One store for every service that only keeps what it is given. A row of `COLLECTIONS` adds one."""

import secrets
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from starlette.requests import Request
from starlette.responses import JSONResponse, Response

from nefgate.demo.sandbox.core import exposure
from nefgate.demo.sandbox.core.answers import error
from nefgate.demo.sandbox.core.application_data import DATA, with_mappings
from nefgate.demo.sandbox.core.shelf import Json
from nefgate.demo.sandbox.core.world import World
from nefgate.files.patches import merge_patch


@dataclass(frozen=True)
class Collection:
    path: str
    made_by: str = "PUT"
    """PUT to a document's path, or POST to the collection's."""
    completes: Callable[[World, Json], Json] = lambda world, document: document
    """Adds what the function itself would. It may raise a `Problem`."""
    replaced: int = 200
    """The status of an update."""
    echoes: bool = True
    """Whether the answer to a create holds the document."""

    def routes(self) -> Iterator[tuple[str, str]]:
        if self.made_by == "POST":
            yield "POST", self.path
        yield "GET PUT PATCH DELETE", self.path + "/{id}"

    async def serve(self, world: World, request: Request) -> Response:
        shelf, key = world.documents, request.scope["raw_path"].decode()
        held = shelf.items.get(key)
        if world.free5gc or world.open5gs or (held is None and request.method != self.made_by):
            return error(world, 404, "DATA_NOT_FOUND")
        if request.method == "GET":
            return JSONResponse(held)
        if request.method == "DELETE":
            await shelf.pop(key)
            return Response(status_code=204)
        if request.method == "POST":
            key += f"/{secrets.token_hex(8)}"
        sent = await request.json()
        document = self.completes(world, merge_patch(held, sent) if request.method == "PATCH" else sent)
        await shelf.put(key, document)
        status = 201 if held is None else self.replaced
        headers = {"location": world.url + key} if status == 201 else None
        if status == 204 or not self.echoes:
            return Response(status_code=status, headers=headers)
        return JSONResponse(document, status, headers)


COLLECTIONS = (
    # UDR
    Collection(f"{DATA}/iptvConfigData"),
    Collection(f"{DATA}/serviceParamData"),
    Collection(f"{DATA}/bdtPolicyData"),
    Collection(f"{DATA}/am-influence-data"),
    Collection(f"{DATA}/eas-deploy-data"),
    Collection(f"{DATA}/ecs-address-roaming"),
    Collection(f"{DATA}/subs-to-notify", "POST", with_mappings),
    Collection(f"{DATA}/af-qos-data-sets"),
    # UDM
    Collection("/nudm-pp/v1/{ue}/pp-data-store", replaced=204),
    Collection("/nudm-pp/v1/5g-vn-groups", replaced=204, echoes=False),
    Collection("/nudm-sdm/v2/{ue}/sdm-subscriptions", "POST"),
    # PCF
    Collection("/npcf-bdtpolicycontrol/v1/bdtpolicies", "POST", exposure.bdt_offers),
    Collection("/npcf-pdtq-policy-control/v1/pdtq-policies", "POST", exposure.pdtq_offers),
    Collection("/npcf-am-policyauthorization/v1/app-am-contexts", "POST"),
    # Other functions
    Collection(exposure.ANALYTICS, "POST"),
    Collection(exposure.ASTI, "POST"),
    Collection("/ntsctsf-time-sync/v1/subscriptions", "POST"),
    Collection("/ntsctsf-time-sync/v1/subscriptions/{subscription}/configurations", "POST"),
    Collection("/nucmf-provisioning/v1/provisionings", "POST"),
)
