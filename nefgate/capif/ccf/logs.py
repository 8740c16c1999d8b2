"""CAPIF_Logging_API_Invocation_API and CAPIF_Auditing_API."""

import time
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import orjson
from pydantic import AwareDatetime, TypeAdapter
from sqlalchemy import Connection, Row, delete, func, select, text

from nefgate.capif.ccf import events, parties
from nefgate.capif.ccf.bodies import InvocationLog
from nefgate.capif.ccf.calls import Answer, Call, Json, new_id
from nefgate.capif.ccf.errors import invalid_member
from nefgate.capif.ccf.guards import require_self
from nefgate.capif.ccf.settings import CcfSettings
from nefgate.capif.ccf.tables import exposures, invocations
from nefgate.common.problems import Problem

ENTRIES_PER_ANSWER = 1000
MAX_ENTRY_BYTES = 8192
_EXPIRED_AT_ONCE = 10_000

# One statement for all entries. For each row of `executemany`, this thread would wait for the GIL again.
_INSERT = text(
    "INSERT INTO invocations (received, aef_id, invoker_id, time, entry)"
    " SELECT :received, :aef_id, :invoker_id, json_extract(value, '$[0]'), json_extract(value, '$[1]')"
    " FROM json_each(:rows) ORDER BY key"
)

_COLUMNS = {"aef-id": invocations.c.aef_id, "api-invoker-id": invocations.c.invoker_id}
_MEMBERS = {
    "api-id": "apiId",
    "api-name": "apiName",
    "api-version": "apiVersion",
    "protocol": "protocol",
    "operation": "operation",
    "result": "result",
    "resource-name": "resourceName",
}
_INTERFACES = {"src-interface": "srcInterface", "dest-interface": "destInterface"}


def record(call: Call) -> Answer:
    """The invoker need not be onboarded still: its last calls are the ones an auditor wants most."""
    body, aef_id, now = call.read(InvocationLog), call.caller.id, time.time()
    require_self(call.caller, body.aef_id)
    own = set(call.db.scalars(select(exposures.c.api_id).where(exposures.c.aef_id == aef_id)))
    document, rows = body.document(), []
    for index, (entry, stored) in enumerate(zip(body.logs, document["logs"], strict=True)):
        if entry.api_id not in own:
            raise Problem(404, "API_NOT_FOUND", f"/logs/{index}/apiId is not an API of this AEF.")
        if len(data := orjson.dumps(stored)) > MAX_ENTRY_BYTES:
            raise invalid_member(f"/logs/{index}", f"longer than {MAX_ENTRY_BYTES} bytes")
        rows.append((entry.invocation_time.timestamp() if entry.invocation_time else now, data.decode()))
    shared = {"received": now, "aef_id": aef_id, "invoker_id": body.api_invoker_id}
    call.db.execute(_INSERT, shared | {"rows": orjson.dumps(rows).decode()})
    last = call.db.scalar(select(func.max(invocations.c.id))) or 0
    call.db.execute(delete(invocations).where(invocations.c.id <= last - call.settings.max_log_entries))
    _announce(call, document)
    return call.created(document, new_id())


def audit(call: Call) -> Answer:
    """An AMF reads the logs of its provider's AEFs, and an AEF its own."""
    is_aef = call.caller.role == "AEF"
    visible = {call.caller.id} if is_aef else parties.functions_of(call.db, call.caller.enrolment, "AEF")
    groups: dict[tuple[str, str], list[Json]] = {}
    for row in search(call.db, call.request.query, ENTRIES_PER_ANSWER, visible):
        groups.setdefault((row.aef_id, row.invoker_id), []).append(row.entry)
    found = [{"aefId": aef, "apiInvokerId": invoker, "logs": logs} for (aef, invoker), logs in groups.items()]
    if not found:
        raise Problem(404, "LOGS_NOT_FOUND", "No invocation log matches.")
    return Answer(200, found[0] if len(found) == 1 else {"multipleInvocationLogs": found})


def search(
    db: Connection, filters: Mapping[str, str], most: int, aef_ids: Collection[str] | None = None
) -> Sequence[Row[Any]]:
    """The newest entries that match the Auditing API's query parameters, oldest first."""
    query = select(invocations).order_by(invocations.c.id.desc()).limit(most)
    if aef_ids is not None:
        query = query.where(invocations.c.aef_id.in_(aef_ids))
    for name, value in filters.items():
        if name in _COLUMNS:
            query = query.where(_COLUMNS[name] == value)
        elif name in _MEMBERS:
            query = query.where(invocations.c.entry[_MEMBERS[name]].as_string() == value)
        elif name in _INTERFACES:
            for member, wanted in _address(name, value).items():
                query = query.where(invocations.c.entry[_INTERFACES[name], member].as_string() == wanted)
        elif name == "time-range-start":
            query = query.where(invocations.c.time >= _moment(name, value))
        elif name == "time-range-end":
            query = query.where(invocations.c.time <= _moment(name, value))
    return db.execute(query).all()[::-1]


def expire(db: Connection, settings: CcfSettings) -> bool:
    """Delete a batch of old entries, short enough not to hold up requests. True if more may remain."""
    old = select(invocations.c.id).where(invocations.c.received < time.time() - settings.log_retention)
    gone = db.execute(delete(invocations).where(invocations.c.id.in_(old.limit(_EXPIRED_AT_ONCE))))
    return gone.rowcount == _EXPIRED_AT_ONCE


def _moment(name: str, value: str) -> float:
    try:
        return TypeAdapter(AwareDatetime).validate_python(value).timestamp()
    except (ValueError, OverflowError):
        detail = f"{name} must be a time with its zone, such as 2030-01-31T12:00:00Z."
        raise Problem(400, "INVALID_QUERY", detail, invalid=[(name, "not a date-time")]) from None


def _address(name: str, value: str) -> dict[str, str | int]:
    try:
        interface = orjson.loads(value)
        wanted = {key: interface[key] for key in ("fqdn", "ipv4Addr", "ipv6Addr", "port") if key in interface}
    except (ValueError, TypeError):
        wanted = {}
    if not wanted or not all(isinstance(part, str) or part in range(65536) for part in wanted.values()):
        detail = f"{name} must be an InterfaceDescription in JSON."
        raise Problem(400, "INVALID_QUERY", detail, invalid=[(name, "not an interface")])
    return wanted


def _announce(call: Call, document: Json) -> None:
    groups: dict[tuple[str, str], list[Json]] = {}
    for entry in document["logs"]:
        outcome = "SUCCESS" if entry["result"].startswith("2") else "FAILURE"
        groups.setdefault((f"SERVICE_API_INVOCATION_{outcome}", entry["apiId"]), []).append(entry)
    provider, invoker_id = call.caller.enrolment, document["apiInvokerId"]
    raised = [
        events.Event(
            name,
            {"invocationLogs": [{**document, "logs": logs}]},
            provider,
            invoker_id,
            [api_id],
            [call.caller.id],
        )
        for (name, api_id), logs in groups.items()
    ]
    events.announce(call.db, *raised)
