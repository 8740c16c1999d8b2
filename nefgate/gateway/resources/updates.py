"""An update, judged and recorded as the resource that it would leave."""

import time
from dataclasses import replace
from typing import Any

import jsonpatch
import jsonpointer
import orjson
from sqlalchemy import Connection

from nefgate.common.problems import Problem
from nefgate.files.patches import merge_patch
from nefgate.gateway.catalogue.members import MAX_NAMED
from nefgate.gateway.catalogue.sites import tokens
from nefgate.gateway.resources import register
from nefgate.gateway.resources.facts import Facts, of_subscribers
from nefgate.gateway.resources.model import ACTIVE, KEEP_SECONDS, Resource, State

MAX_PENDING = 64
MAX_PATCHED_BYTES = 4 * 1024 * 1024
MAX_COPIED_BYTES = 16 * 1024
IN_DOUBT = -1
"""As the version of an update: the resource may still be what it was before."""
SETTLE_SECONDS = 120
"""By then an update has taken effect or never will, and `upkeep` reads the resource from its backend."""


def patched(stored: bytes, patch: Any) -> bytes:
    """What a merge patch or a JSON Patch makes of a stored document."""
    document = orjson.loads(stored)
    try:
        if isinstance(patch, dict):
            document = merge_patch(document, patch)
        else:
            _apply_all(document, patch)
        text = orjson.dumps(document)
    except (orjson.JSONEncodeError, RecursionError):
        raise _too_large("nest the resource too deeply") from None
    if len(text) > max(len(stored), MAX_PATCHED_BYTES):
        raise _too_large(f"make the resource larger than {MAX_PATCHED_BYTES} bytes")
    return text


def members_changed(body: bytes) -> set[str]:
    """The resource's top-level members that a patch touches."""
    patch = orjson.loads(body)
    if isinstance(patch, dict):
        return set(patch)
    return {tokens(step[name])[0] for step in patch for name in ("path", "from") if name in step}


def _too_large(what: str) -> Problem:
    return Problem(413, "BODY_TOO_LARGE", f"This patch would {what}. Replace the resource instead.")


def _apply_all(document: dict[str, Any], patch: list[dict[str, Any]]) -> None:
    copied = 0
    for index, step in enumerate(patch):
        if step["op"] == "copy":  # each may double the document
            copied += len(
                orjson.dumps(jsonpointer.resolve_pointer(document, step["from"], None), default=str)
            )
            if copied > MAX_COPIED_BYTES:
                raise _too_large(f"copy more than {MAX_COPIED_BYTES} bytes")
        if step["op"] != "test":
            _apply(document, step, index)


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
    return stored.version + 1 if stored.version == resource.version else IN_DOUBT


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
        facts=with_former(facts, stored.facts),
        pending=pending,
        document=document,
        version=stored.version + 1,
        frozen_since=stored.frozen_since if pending else None,
        due=due,
    )


def is_shown(before: Facts, after: Facts, shown: Facts) -> bool:
    """Whether a backend's document has what an update put in, and lacks what it took out."""
    old, new, there = before.values(), after.values(), shown.values()
    return new - old <= there and there.isdisjoint(old - new)


def with_former(facts: Facts, before: Facts | None) -> Facts:
    """Remember the UEs that the update took out, since notifications about them may still be queued."""
    if before is None:
        return facts
    now, kept = time.time(), {each.value for each in facts.targets()}
    taken_out = [each for each in before.targets() if each.value not in kept]
    earlier = before.former if before.changed > now - KEEP_SECONDS else []
    former = [*facts.former, *earlier, *taken_out][-MAX_NAMED:]
    names = kept | {each.value for each in former}
    subscribers = of_subscribers(before.subscribers | facts.subscribers, names)
    changed = now if taken_out else max(facts.changed, before.changed)
    revoked = max(facts.consent_revoked, before.consent_revoked)
    return replace(facts, subscribers=subscribers, former=former, changed=changed, consent_revoked=revoked)
