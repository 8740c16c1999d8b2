"""The events of a session with QoS or a sponsor: subscribing at the PCF, and reporting to the AF."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, ClassVar

from nefgate.common.messages import Reply
from nefgate.common.problems import Problem
from nefgate.gateway.backends.core.lifecycle import Plan
from nefgate.gateway.backends.core.procedures.members import invalid, unsupported
from nefgate.gateway.backends.core.procedures.sessions import SessionProcedure
from nefgate.gateway.backends.core.records import Record, State
from nefgate.gateway.backends.core.values import Json, an_object, objects, pick, pointer, present

SUCCEEDED, FAILED = "SUCCESSFUL_RESOURCES_ALLOCATION", "FAILED_RESOURCES_ALLOCATION"
USAGE, TERMINATION = "USAGE_REPORT", "SESSION_TERMINATION"
_AMOUNTS = ("duration", "totalVolume", "downlinkVolume", "uplinkVolume")


class UserPlaneProcedure(SessionProcedure):
    events: ClassVar[Mapping[str, str]] = {SUCCEEDED: SUCCEEDED, FAILED: FAILED, USAGE: USAGE}
    """The PCF's event behind each of ours. Termination needs no subscription."""
    implied: ClassVar[Mapping[str, tuple[str, ...]]] = {"usageThreshold": (USAGE,)}
    """Events that a member asks for by itself."""

    def wanted(self, document: Json) -> set[str]:
        implied = {event for name, events in self.implied.items() if name in document for event in events}
        return set(document.get("events") or (SUCCEEDED, FAILED)) | implied

    def subscription(self, record: Record, document: Json) -> Json:
        """The PCF's `evSubsc`, or nothing."""
        offered = {ours: theirs for ours, theirs in self.events.items() if theirs in self.dialect.pcf_events}
        for index, event in enumerate(document.get("events", ())):
            if event != TERMINATION and event not in offered:
                reason = f"is not reported by this network, which has {', '.join([TERMINATION, *offered])}"
                raise unsupported([pointer("events", index)], reason)
        threshold = document.get("usageThreshold")
        if not threshold and USAGE in self.wanted(document):
            raise invalid("/usageThreshold", "must give a duration or a volume for usage reports")
        names = sorted({offered[event] for event in self.wanted(document) if event in offered})
        events = [{"event": name, "notifMethod": "EVENT_DETECTION"} for name in names]
        return (
            present(events=events, notifUri=self.callback(record, "events"), usgThres=threshold)
            if names
            else {}
        )

    async def reported(self, record: Record, topic: str, body: Any) -> None:
        if topic == "pcf":
            await self.lost(record)
            await self.tools.records.end(record)
        elif notification := self._translate(record, an_object(body)):
            await self.notify(record, notification)

    async def lost(self, record: Record) -> None:
        await self.notify(record, self._notification(record, [{"event": TERMINATION}]))

    async def reply(self, record: Record, plan: Plan, answer: Json, status: int) -> Reply:
        # Events that the PCF already knows of come in its answer, and in no callback.
        if record.state == State.ACTIVE and (notification := self.last_report(record, answer)):
            with suppress(Problem):
                await self.notify(record, notification)
        return Reply(status, record.document)

    def last_report(self, record: Record, answer: Json) -> Json | None:
        return self._translate(record, an_object(answer.get("evsNotif")))

    def _translate(self, record: Record, news: Json) -> Json | None:
        # While an update is under way, the PCF may already report what only it asks for.
        wanted = set(self.events) if record.placed and record.intent else self.wanted(record.document)
        reports = [
            report
            for event in objects(news.get("evNotifs"))
            for report in self.reports(record, event, news)
            if report["event"] in wanted
        ]
        return self._notification(record, reports) if reports else None

    def reports(self, record: Record, event: Json, news: Json) -> Iterator[Json]:
        name = event.get("event")
        if name == USAGE:
            yield present(event=name, accumulatedUsage=pick(an_object(news.get("usgRep")), *_AMOUNTS))
        elif name in (SUCCEEDED, FAILED):
            yield present(event=name, flowIds=flow_ids(event))

    def _notification(self, record: Record, reports: list[Json]) -> Json:
        return {"transaction": self.path(record), "eventReports": reports}


def flow_ids(report: Json) -> list[int]:
    return [number for flows in objects(report.get("flows")) for number in flows.get("fNums") or ()]
