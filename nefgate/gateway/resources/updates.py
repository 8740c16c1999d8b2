"""An update, judged and recorded as the resource that it would leave."""

import time
from dataclasses import replace
from typing import Any

import jsonpatch
import jsonpointer
from sqlalchemy import Connection

from nefgate.common.problems import Problem
from nefgate.files.patches import merge_patch
from nefgate.gateway.catalogue.members import MAX_NAMED
from nefgate.gateway.resources import register
from nefgate.gateway.resources.facts import Facts, of_subscribers
from nefgate.gateway.resources.model import ACTIVE, KEEP_SECONDS, Resource, State

MAX_PENDING = 64
SETTLE_SECONDS = 120
"""By then an update has taken effect or never will, and `upkeep` reads the resource from its backend."""


def patched(document: dict[str, Any], patch: Any) -> dict[str, Any]:
    """What a merge patch or a JSON Patch makes of the document, which may be changed on the way."""
    if isinstance(patch, dict):
        merged: dict[str, Any] = merge_patch(document, patch)
        return merged
    for index, step in enumerate(patch):
        if step["op"] != "test":
            _apply(document, step, index)
    return document


def _apply(document: dict[str, Any], step: dict[str, Any], index: int) -> None:
    """The backend may have added members, so a step on one that we lack is not a fault."""
    attempts = [step, step | {"op": "add"}] if step["op"] == "replace" else [step]
    for attempt in attempts:
        try:
            jsonpatch.apply_patch(document, [attempt], in_place=True)
        except (jsonpatch.JsonPatchException, jsonpointer.JsonPointerException, TypeError):
            continue
        return
    if step["op"] != "remove":
        reason = "does not lead into the resource as it was last sent"
        detail = f"/{index}/path {reason}. Set the whole member, or replace the resource."
        raise Problem(400, "INVALID_BODY", detail, invalid=[(f"/{index}/path", reason)])


def announce(db: Connection, resource: Resource, facts: Facts) -> int:
    """Before the backend is called: from now on the resource may be this too. Returns its new version."""
    stored = register.get(db, resource.id, lock=True)
    if stored is None or stored.state not in ACTIVE:
        raise Problem(404, "RESOURCE_NOT_FOUND", "This AF has no such resource.")
    if len(stored.pending) >= MAX_PENDING:
        detail = "The outcome of too many changes to this resource is unknown. Try again in a few minutes."
        raise Problem(503, "RESOURCE_BUSY", detail, headers={"retry-after": str(SETTLE_SECONDS)})
    due = time.time() + SETTLE_SECONDS
    register.change(db, stored.id, pending=[*stored.pending, facts], version=stored.version + 1, due=due)
    # After another update that came in between, no version may count as undisturbed.
    return stored.version + 1 if stored.version == resource.version else -1


def withdraw(db: Connection, resource: Resource, facts: Facts) -> None:
    """The backend refused the update."""
    if (stored := register.get(db, resource.id, lock=True)) and facts in stored.pending:
        stored.pending.remove(facts)
        register.change(db, stored.id, pending=stored.pending)


def conclude(
    db: Connection, resource: Resource, version: int, facts: Facts, document: bytes, due: float
) -> None:
    """The backend has made the update. `version` is the resource's if no other update has come since."""
    stored = register.get(db, resource.id, lock=True)
    if stored is None or stored.state not in ACTIVE:
        return
    pending = [each for each in stored.pending if each != facts]
    overlapped = stored.version != version
    if overlapped and stored.facts and stored.facts != facts and stored.facts not in pending:
        pending.append(stored.facts)  # the backend may have made the two in the other order
    if pending:
        due = time.time() + SETTLE_SECONDS
    register.change(
        db,
        stored.id,
        state=State.LIVE,
        facts=_with_former(facts, stored.facts),
        pending=pending,
        document=document,
        version=stored.version + 1,
        frozen_since=stored.frozen_since if pending else None,
        due=due,
    )


def _with_former(facts: Facts, before: Facts | None) -> Facts:
    """Remember the UEs that the update took out, since notifications about them may still be queued."""
    if before is None:
        return facts
    now, kept = time.time(), {each.value for each in facts.targets()}
    taken_out = [each for each in before.targets() if each.value not in kept]
    earlier = before.former if before.changed > now - KEEP_SECONDS else []
    former = [*earlier, *taken_out][-MAX_NAMED:]
    names = kept | {each.value for each in former}
    subscribers = of_subscribers(before.subscribers | facts.subscribers, names)
    return replace(
        facts, subscribers=subscribers, former=former, changed=now if taken_out else before.changed
    )
