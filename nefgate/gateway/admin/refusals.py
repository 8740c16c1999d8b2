"""Recent requests that were refused or failed: as a worker collects them, and as the node keeps them."""

import time
from sqlite3 import Connection
from typing import Any

import orjson

from nefgate.files.text import printable
from nefgate.gateway.catalogue.model import Operation
from nefgate.gateway.exchange import Incoming

MAX_KINDS = 256
"""In each worker between two reports, and on the board."""
MAX_TEXT = 256
QUIET_SECONDS = 300
"""After this long without one, a kind of refusal is counted anew."""
ONGOING_SECONDS = 10

Kinds = dict[tuple[Any, ...], tuple[int, float, float, str, str]]
"""What refusals have in common, to their count, first and last time, and the last one's source and id."""


class Refusals:
    """Refusals that are alike share an entry, so a flood of one kind does not push out the others.

    Nothing is kept of a request's path, query or body, nor a problem's detail, which may quote them.
    """

    def __init__(self) -> None:
        self._kinds: Kinds = {}

    def add(self, incoming: Incoming, status: int) -> None:
        problem, decision = incoming.problem, incoming.decision
        if problem is None:
            return
        rule = reason = None
        if decision and not decision.allowed:  # also the deny rule behind a 404, which the AF is not told
            rule, reason = decision.rule, decision.reason
        elif problem.rule and incoming.backend_seconds is None:
            rule = problem.rule
        af, caller = incoming.af, incoming.caller
        operation = incoming.operation
        kind = (af and af.id, caller and caller.invoker, operation, status, problem.cause, rule, reason)
        kinds, now = self._kinds, time.time()
        earlier = kinds.pop(kind, None)
        if earlier is None and len(kinds) >= MAX_KINDS:
            del kinds[next(iter(kinds))]
        count, since = (earlier[0] + 1, earlier[1]) if earlier else (1, now)
        kinds[kind] = (count, since, now, incoming.source, incoming.request_id)

    def take(self) -> Kinds:
        taken, self._kinds = self._kinds, {}
        return taken


def save(db: Connection, kinds: Kinds) -> None:
    rows = [
        (orjson.dumps(_describe(*kind)).decode(), count, since, last, _text(source), request_id)
        for kind, (count, since, last, source, request_id) in kinds.items()
    ]
    columns = ", ".join(f"json_extract(value, '$[{index}]')" for index in range(6))
    db.execute(
        f"""
        INSERT INTO refusals SELECT {columns} FROM json_each(:rows) WHERE true
        ON CONFLICT (kind) DO UPDATE SET
            count = iif(excluded.since - time > :quiet, 0, count) + excluded.count,
            since = iif(excluded.since - time > :quiet, excluded.since, min(since, excluded.since)),
            source = iif(excluded.time >= time, excluded.source, source),
            request_id = iif(excluded.time >= time, excluded.request_id, request_id),
            time = max(time, excluded.time)
        """,
        {"rows": orjson.dumps(rows).decode(), "quiet": QUIET_SECONDS},
    )
    db.execute(
        "DELETE FROM refusals WHERE rowid NOT IN (SELECT rowid FROM refusals ORDER BY time DESC LIMIT ?)",
        (MAX_KINDS,),
    )


def recent(db: Connection, now: float) -> list[dict[str, Any]]:
    """Newest first, except that those which are still coming in do not keep changing places."""
    query = """
        SELECT json_group_array(json_patch(kind, json_object(
            'count', count, 'since', since, 'time', time, 'source', source, 'request_id', request_id
        ))) FROM refusals
    """
    rows: list[dict[str, Any]] = orjson.loads(db.execute(query).fetchone()[0])
    return sorted(rows, key=lambda row: (min(row["time"], now - ONGOING_SECONDS), row["since"]), reverse=True)


def _describe(
    af: str | None,
    invoker: str | None,
    operation: Operation | None,
    status: int,
    cause: str,
    rule: str | None,
    reason: str | None,
) -> dict[str, Any]:
    return {
        "af": _text(af),
        "invoker": _text(invoker),
        "api": operation and operation.api.name,
        "operation": operation and operation.name,
        "method": operation and operation.method,
        "template": operation and operation.api.root + operation.template,
        "status": status,
        "cause": _text(cause),
        "rule": _text(rule),
        "reason": reason,
    }


def _text(text: str | None) -> str | None:
    """Others' text may have characters that hide or reorder what follows them."""
    return text and printable(text[:MAX_TEXT]) + ("…" if len(text) > MAX_TEXT else "")
