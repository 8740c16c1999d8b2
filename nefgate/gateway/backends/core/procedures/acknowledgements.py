"""The AF's answer to a path change, on its way back to the SMF (TS 29.522 4.4.7.4)."""

import secrets
import time

from sqlalchemy import delete, select

from nefgate.common.problems import Problem
from nefgate.gateway.backends.core.procedures.flows import complete_route
from nefgate.gateway.backends.core.records import Record
from nefgate.gateway.backends.core.southbound.errors import refusal
from nefgate.gateway.backends.core.southbound.link import NfClient
from nefgate.gateway.backends.core.tables import acknowledgements as table
from nefgate.gateway.backends.core.values import Json, an_object, pick
from nefgate.gateway.state.store import Store

KEEP_SECONDS = 3600


class Acknowledgements:
    def __init__(self, store: Store, smf: NfClient) -> None:
        self._store = store
        self._smf = smf

    async def expect(self, record: Record, url: str, body: Json) -> str:
        """Remember where the SMF waits and for which UE. The token names both, so the AF cannot."""
        token = secrets.token_urlsafe(18)
        row = {"token": token, "resource": record.id, "url": url, "body": body}
        await self._store.run(
            lambda db: db.execute(table.insert().values(**row, expires=time.time() + KEEP_SECONDS))
        )
        return token

    async def relay(self, record: Record, token: str, answer: Json) -> None:
        chosen = (table.c.token == token, table.c.resource == record.id)
        query = select(table).where(*chosen, table.c.expires > time.time())
        gone = Problem(404, "RESOURCE_NOT_FOUND", "The network no longer waits for this acknowledgement.")
        if not (row := await self._store.read(lambda db: db.execute(query).first())):
            raise gone
        result = pick(
            an_object(answer.get("ackResult")), "afStatus", "trafficRoute", "upBuffInd", "easIpReplaceInfos"
        )
        if "afStatus" not in result:
            raise Problem(
                400, "INVALID_BODY", "Say how it went.", invalid=[("/ackResult/afStatus", "is required")]
            )
        if "trafficRoute" in result:
            result["trafficRoute"] = complete_route(an_object(result["trafficRoute"]))
        reply = await self._smf.send("POST", row.url, row.body | {"ackResult": result})
        if not 200 <= reply.status < 300:
            self._smf.log_refusal("POST", reply)
            raise refusal(reply, gone)
        await self._store.run(lambda db: db.execute(delete(table).where(*chosen)))

    async def sweep(self) -> None:
        await self._store.run(lambda db: db.execute(delete(table).where(table.c.expires < time.time())))
