"""The simulator as one ASGI app: every function answers at the same address."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from itertools import count
from pathlib import Path
from typing import Literal

from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from nefgate.common.problems import Problem
from nefgate.demo.sandbox.bodies import received
from nefgate.demo.sandbox.core import (
    bsf,
    consent,
    exposure,
    happenings,
    nrf,
    pcf,
    provisioning,
    smf,
    udm,
    udr,
    upf,
)
from nefgate.demo.sandbox.core.answers import error
from nefgate.demo.sandbox.core.documents import COLLECTIONS
from nefgate.demo.sandbox.core.shelf import Json
from nefgate.demo.sandbox.core.world import HOME, SITES, Subscriber, World

Handler = Callable[[World, Request], Awaitable[Response]]

_SESSIONS = "/npcf-policyauthorization/v1/app-sessions"
_ROUTES: tuple[tuple[str, str, Handler], ...] = (
    ("PUT PATCH", "/nnrf-nfm/v1/nf-instances/{id}", nrf.instance),
    ("GET", "/nnrf-disc/v1/nf-instances", nrf.discover),
    ("POST", "/oauth2/token", nrf.token),
    ("GET", "/nudm-sdm/v2/group-data/group-identifiers", udm.group),
    ("GET", "/nudm-sdm/v2/{id}/id-translation-result", udm.translate),
    ("GET", "/nudm-sdm/v2/{id}/lcs-privacy-data", provisioning.privacy),
    ("GET", "/nudm-sdm/v2/{id}/am-data/ecr-data", provisioning.coverage),
    ("PATCH", "/nudm-pp/v1/{id}/pp-data", provisioning.pp_data),
    ("GET", "/nudr-dr/v2/subscription-data/{id}/pp-data", provisioning.pp_data),
    ("POST", "/nudm-ee/v1/{id}/ee-subscriptions", udm.subscribe),
    ("PATCH DELETE", "/nudm-ee/v1/{id}/ee-subscriptions/{subscription}", udm.subscription),
    ("PUT DELETE", "/nudr-dr/v2/application-data/influenceData/{id}", udr.influence),
    ("GET PUT DELETE", "/nudr-dr/v2/application-data/pfds/{id}", udr.pfds),
    ("GET", "/nbsf-management/v1/pcfBindings", bsf.bindings),
    ("POST", _SESSIONS, pcf.create),
    ("GET PATCH", _SESSIONS + "/{id}", pcf.session),
    ("POST", _SESSIONS + "/{id}/delete", pcf.delete),
    ("GET", "/nupf-gueip/v1/ue-ip-info", upf.ue_ip_info),
    ("POST", "/nnef-ueid/v1/fetch", upf.visitor_id),
    ("GET", "/nudm-sdm/v2/{id}/uc-data", consent.read),
    ("GET", "/nbsf-management/v1/pcf-ue-bindings", bsf.ue_bindings),
    ("POST", "/ngmlc-loc/v1/provide-location", exposure.position),
    ("POST", "/naanf-akma/v1/retrieve-applicationkey", exposure.application_key),
    ("GET", "/nnwdaf-analyticsinfo/v1/analytics", exposure.analytics),
    ("POST", f"{exposure.ASTI}/retrieve", exposure.asti_status),
    ("POST", "/nsmf/acks/{id}", smf.acknowledge),
    *((methods, path, each.serve) for each in COLLECTIONS for methods, path in each.routes()),
    ("GET", "/sandbox/ues", happenings.listing),
    ("POST", "/sandbox/{what}", happenings.happen),
)


class SandboxCore:
    """`acts_as` adds the known habits of an open core. Without a `directory`, nothing is kept."""

    def __init__(
        self,
        subscribers: Sequence[Subscriber],
        directory: Path | None = None,
        *,
        acts_as: Literal["3gpp", "free5gc", "open5gs"] = "3gpp",
        tokens: bool = False,
    ) -> None:
        self.world = World(subscribers, directory, acts_as, tokens)
        routes = [
            Route(path, self._serve(handler), methods=methods.split()) for methods, path, handler in _ROUTES
        ]
        self.app = Starlette(routes=routes)

    async def start(self, url: str) -> None:
        """`url` is where `app` is served, with an IPv4 address for its host."""
        self.world.url = url
        await asyncio.to_thread(self.world.load)
        seconds = count(1)

        async def tick() -> None:
            second = next(seconds)
            await udm.tick(self.world, second)
            await pcf.tick(self.world, second)

        self.world.background.every(1, tick)

    async def stop(self) -> None:
        await self.world.background.stop()
        await self.world.client.close()

    def _serve(self, handler: Handler) -> Callable[[Request], Awaitable[Response]]:
        world = self.world

        async def serve(request: Request) -> Response:
            if (
                world.open5gs
                and request.scope["http_version"] != "2"
                and not request.url.path.startswith("/sandbox")
            ):
                response = Response(status_code=505)
            elif not nrf.admits(world, request):
                response = (
                    JSONResponse({"error": "invalid token"}, 401) if world.free5gc else error(world, 401, "")
                )
            else:
                try:
                    response = await handler(world, await received(request))
                except Problem as problem:
                    response = error(world, problem.status, problem.cause, problem.detail)
                except (ValueError, KeyError, TypeError, AttributeError):
                    response = error(world, 400, "INVALID_MSG_FORMAT")
            name = "nefgate-core-simulator"
            response.headers["server"] = f"Open5GS ({name})" if world.open5gs else name
            return response

        return serve


def demo_backend(url: str) -> Json:
    """The entry under `backends:` that suits the simulator at `url`. Each edge site is a zone."""
    return {
        "type": "core",
        "nrf": {"url": url},
        "gmlc": {"client_type": "VALUE_ADDED_SERVICES"},
        "default_dnn": "internet",
        "default_slice": {"sst": 1},
        "areas": {site: {"tracking_areas": [HOME | {"tac": tac}]} for site, tac in SITES.items()},
    }
