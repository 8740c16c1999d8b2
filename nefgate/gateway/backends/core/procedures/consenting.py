"""Holding a location subscription to the users who consent, for as long as they do."""

from nefgate.common.messages import Call
from nefgate.common.problems import Problem
from nefgate.gateway.backends.core.procedures.base import Procedure
from nefgate.gateway.backends.core.procedures.consent import (
    PURPOSE,
    Consent,
    require_revocation_uri,
    says_revoked,
)
from nefgate.gateway.backends.core.procedures.members import refuse
from nefgate.gateway.backends.core.procedures.monitoring_reports import ue_named
from nefgate.gateway.backends.core.procedures.monitoring_types import name_in
from nefgate.gateway.backends.core.records import Pieces, Record, State
from nefgate.gateway.backends.core.values import Json, pick

TOPIC = "consent-"


class Consenting:
    """`facts["consent"]` has the SUPI and name of each user who consented when the request was made.

    `progress["revoked"]` has the SUPIs of those who have revoked since. They do not come back.
    """

    def __init__(self, procedure: Procedure) -> None:
        self._procedure = procedure
        self._tools = procedure.tools
        self._consent = Consent(procedure.tools)

    async def pieces(self, call: Call, record: Record, document: Json, name: str) -> Pieces:
        """A subscription to changes of each user's consent. Raises unless at least one consents."""
        if self._consent.needed(record.af, document):
            require_revocation_uri(document)
            if "consent" not in record.facts:
                ues = await self._consent.ues_of(call, name)
                given = await self._consent.require(ues)
                record.facts["consent"] = [[supi, next(iter(ues[supi]), supi)] for supi in given]
                record.facts["excluded"] = [ues[supi][0] for supi in ues if ues[supi] and supi not in given]
        elif "consent" not in record.facts:
            refuse(document, ["revocationNotifUri"], "has no use: this network asks for no consent here")
        return {
            f"{TOPIC}{index}": self._consent.watch(supi, self._procedure.callback(record, f"{TOPIC}{index}"))
            for index, (supi, _) in enumerate(record.facts.get("consent", ()))
        }

    async def keep(self, record: Record, reports: list[Json]) -> list[Json]:
        """The reports on users who consent now. Raises if the UDM cannot be asked."""
        if not self._consent.needed(record.af, record.document):
            return reports
        supis = [await self._subscriber(record.af, report) for report in reports]
        asked = {supi for supi in supis if supi} - set(record.progress.get("revoked", ()))
        if "consent" in record.facts:
            asked &= dict(record.facts["consent"]).keys()
        given = await self._consent.given_by(asked)
        for supi in asked.difference(given):
            await self._revoke(record, supi)
        return [report for report, supi in zip(reports, supis, strict=True) if supi in given]

    async def _subscriber(self, af: str, report: Json) -> str | None:
        if not (member := next(iter(pick(report, "msisdn", "externalId")), None)):
            return report.get("supi")
        name = name_in(report, member)
        return await self._tools.identities.internal_id(name) or await self._tools.subscribers.holder(
            af, name
        )

    async def changed(self, record: Record, topic: str, news: object) -> None:
        """The UDM says that one user's consent has changed."""
        users = {f"{TOPIC}{index}": user[0] for index, user in enumerate(record.facts.get("consent", ()))}
        if topic not in users or users[topic] in record.progress.get("revoked", ()):
            raise Problem(404, "CONTEXT_NOT_FOUND", "This user's consent is no longer watched.")
        if says_revoked(news) or not await self._consent.given_by([users[topic]]):
            await self._revoke(record, users[topic])

    async def _revoke(self, record: Record, supi: str) -> None:
        records, users = self._tools.records, dict(record.facts.get("consent", ()))
        async with records.counting(record):
            if supi not in users or supi in (revoked := record.progress.get("revoked", [])):
                return
            await self._tools.consent_revoked(record.af, self._procedure.path(record))
            if url := record.document.get("revocationNotifUri"):
                who = ue_named(record.document, {"gpsi": users[supi]})
                news = {"subscriptionId": record.id, "consentsRevoked": [{"ucPurpose": PURPOSE} | who]}
                await self._procedure.notify(record, news, url)
            await records.change(record, *State, progress=record.progress | {"revoked": [*revoked, supi]})
            if len(revoked) + 1 == len(users):
                await records.finish(record)
