"""Nnef_PFDManagement (TS 29.551): SMFs fetch PFDs, and hear of changes."""

import time
from collections.abc import Sequence
from typing import Any
from urllib.parse import quote

from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import BaseRoute, Route

from nefgate.common.messages import Reply
from nefgate.common.problems import Problem
from nefgate.gateway.backends.core.procedures.members import negotiate
from nefgate.gateway.backends.core.procedures.pfd import MAX_APPLICATIONS, is_application_id
from nefgate.gateway.backends.core.smf_services.topic import Item, Items, Topic, check_lists
from nefgate.gateway.backends.core.southbound.needs import APPLICATION_DATA
from nefgate.gateway.backends.core.values import Json, an_object, objects, pick

FEATURES = {"DomainNameProtocol": 2, "PfdChgSubsUpdate": 3}
DEFAULT_DELAY_SECONDS = 30
"""How long SMFs have to take a PFD whose AF gave no `allowedDelay`."""


class PfdTopic(Topic):
    service = "nnef-pfdmanagement"
    url_member = "notifyUri"

    def accept(self, sent: Json) -> Json:
        check_lists(sent, str, "applicationIds")
        features = negotiate(sent.get("supportedFeatures"), FEATURES, ())
        return pick(sent, "applicationIds", "notifyUri") | {"supportedFeatures": features}

    async def items(self) -> Items:
        return {
            name: Item(record, _for_smf(piece.body), {"applicationId": name, "removalFlag": True})
            for record in await self.procedure.tools.records.active(self.procedure.api)
            for name, piece in record.placed.items()
        }

    def covers(self, subscription: Json, item: Item) -> bool:
        names = subscription.get("applicationIds")
        return names is None or item.news["applicationId"] in names

    def notification(self, subscription: Json, changes: list[Json]) -> Any:
        return changes

    def rejected(self, reply: Reply) -> set[str]:
        lists = [report.get("applicationId") for report in objects(reply.document)]
        return {str(name) for names in lists if isinstance(names, list) for name in names}

    async def reached(self, items: Items, outcomes: dict[str, list[bool]]) -> bool:
        """Tells the AF, once, of PFDs that an SMF lacks after their allowed delay (TS 29.522 4.4.6)."""
        records = self.procedure.tools.records
        key = f"core/{records.backend}/late-pfds"
        before, late = await records.store.get(key) or {}, {}
        for name, applied in outcomes.items():
            if all(applied):
                continue
            item = items[name]
            # The same PFDs in a new transaction are owed a report of their own.
            version = f"{item.record.id}/{item.version}"
            entry: Json = {"version": version, "since": time.time(), "reported": False}
            if before.get(name, {}).get("version") == version:
                entry = before[name]
            delay = item.record.document["pfdDatas"][name].get("allowedDelay", DEFAULT_DELAY_SECONDS)
            if not entry["reported"] and time.time() - entry["since"] >= delay:
                code = "PARTIAL_FAILURE" if any(applied) else "MALFUNCTION"
                await self.procedure.notify(item.record, [{"externalAppIds": [name], "failureCode": code}])
                entry = entry | {"reported": True}
            late[name] = entry
        if late != before:
            await records.store.put(key, late)
        return all(entry["reported"] for entry in late.values())

    def routes(self) -> Sequence[BaseRoute]:
        return [Route("/applications", self._fetch_several), Route("/applications/{name}", self._fetch_one)]

    async def _fetch_one(self, request: Request) -> Response:
        if not (found := await self._stored(request.path_params["name"])):
            raise Problem(404, "RESOURCE_NOT_FOUND", "No PFDs are provisioned for this application.")
        return JSONResponse(found)

    async def _fetch_several(self, request: Request) -> Response:
        texts = request.query_params.getlist("application-ids")
        names = dict.fromkeys(name for text in texts for name in text.split(","))
        if not 1 <= len(names) <= MAX_APPLICATIONS:
            reason = f"must hold from 1 to {MAX_APPLICATIONS} ids"
            raise Problem(
                400, "INVALID_QUERY", f"application-ids {reason}.", invalid=[("application-ids", reason)]
            )
        return JSONResponse([found for name in names if (found := await self._stored(name))])

    async def _stored(self, name: str) -> Json | None:
        """From the UDR, which also has the PFDs that the operator put there."""
        if not is_application_id(name):
            return None
        path = f"/application-data/pfds/{quote(name, safe='')}"
        reply = await self.procedure.network.repository.call("GET", path, needs=APPLICATION_DATA, also=(404,))
        data = an_object(reply.document) if reply.status == 200 else {}
        return _for_smf(data) | pick(data, "cachingTime") if data.get("pfds") else None


def _for_smf(data: Json) -> Json:
    return pick(data, "applicationId", "pfds")
