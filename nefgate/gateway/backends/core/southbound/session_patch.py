"""The merge patch that turns one application session into another (TS 29.514 4.2.3)."""

from typing import Any

from nefgate.gateway.backends.core.dialects import Dialect
from nefgate.gateway.backends.core.values import Json

_UPDATABLE = (
    "afAppId",
    "afRoutReq",
    "afSfcReq",
    "aspId",
    "evSubsc",
    "medComponents",
    "sponId",
    "sponStatus",
)
# The update types allow no null for these. Some have a value that means the same; the rest mean nothing
# once the member that they qualify has gone, and the procedures refuse to remove them while it stays.
_SWITCHED_OFF: Json = {
    "afAckInd": False,
    "appReloc": False,
    "disUeNotif": False,
    "easRedisInd": False,
    "sponStatus": "SPONSOR_DISABLED",
}
_LEFT = frozenset(
    {
        "afAppId",
        "aspId",
        "corrType",
        "medType",
        "repThreshDl",
        "repThreshRp",
        "repThreshUl",
        "reqQosMonParams",
        "sponId",
        "tfcCorrId",
    }
)
_MAPS = frozenset({"medComponents", "medSubComps"})


def can_patch(old: Json, new: Json, dialect: Dialect) -> bool:
    """Whether this PCF would carry out the patch. If not, the session must be replaced."""
    if (patchable := dialect.patchable_media) is None:
        return True

    def rest(body: Json) -> list[Json]:
        # Only their values may change: a member that comes or goes is still a difference.
        return [
            {name: None if name in patchable else value for name, value in component.items()}
            for component in body.get("medComponents", {}).values()
        ]

    return old.get("afAppId") == new.get("afAppId") and rest(old) == rest(new)


def session_patch(old: Json, new: Json, dialect: Dialect) -> Json:
    """It gives the same result whether the PCF holds `old` or `new`, so it can undo any update."""
    changed = [name for name in _UPDATABLE if old.get(name) != new.get(name) or name in dialect.patch_needs]
    patch = _overwrite(*({name: body[name] for name in changed if name in body} for body in (old, new)))
    if dialect.patch_needs_area and patch.get("afRoutReq"):
        patch["afRoutReq"]["spVal"] = patch["afRoutReq"].get("spVal") or {}
    return {"ascReqData": patch} if dialect.wraps_patch else patch


def lasting(held: Any) -> Any:
    """An order to rediscover is spent once given, so that giving it again is a change."""
    if not isinstance(held, dict):
        return held
    return {name: False if name == "easRedisInd" else lasting(value) for name, value in held.items()}


def _overwrite(old: Any, new: Any) -> Any:
    """All of `new`, since the update types have required members, and an end to what only `old` has."""
    if not isinstance(old, dict) or not isinstance(new, dict):
        return new
    patch = {name: _overwrite(old.get(name), value) for name, value in new.items()}
    for name in old.keys() - new.keys() - _LEFT:
        patch[name] = dict.fromkeys(old[name]) if name in _MAPS else _SWITCHED_OFF.get(name)
    return patch
