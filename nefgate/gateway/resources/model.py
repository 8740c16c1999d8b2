"""One entry of the register."""

import secrets
import time
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from nefgate.gateway.resources.facts import Facts

DAY = 86400
CHECK_SECONDS = DAY
"""How often a backend is asked whether it still has a resource."""
KEEP_SECONDS = 7 * DAY
"""How long an entry stays `GONE` or `ENDED` before it is forgotten."""
IDLE_SECONDS = 90 * DAY
"""How long the callbacks of a request that made no resource last without a notification."""


class State(StrEnum):
    LIVE = "live"
    GONE = "gone"
    """The backend said 404. It may do so by mistake, as while it restarts, so the owner is remembered."""
    ENDING = "ending"
    """The operator has ended it, and the backend has yet to delete it."""
    ENDED = "ended"
    """Kept so that its callbacks are refused, and its queued notifications can still be judged."""
    CONTESTED = "contested"
    """The backend gave its id to a second AF, so nobody can tell whose it is."""
    RESERVED = "reserved"
    """No resource yet: a place under a `subscriptions` limit, held while the backend creates one."""
    TMGI = "tmgi"
    """No resource: a TMGI that the backend allocated to this AF."""


ACTIVE = (State.LIVE, State.GONE)
"""The states in which the AF may use it."""


def new_id() -> str:
    """It starts with the time, which `age_of` reads. Ids made together share a page of the index."""
    seconds, milliseconds = divmod(time.time_ns() // 1_000_000, 1000)
    return f"{seconds:x}.{milliseconds:03x}{secrets.token_urlsafe(9)}"


def age_of(resource_id: str) -> float | None:
    """In seconds. None for an id of release 0.1, which has no time in it."""
    seconds, dot, _ = resource_id.partition(".")
    return time.time() - int(seconds, 16) if dot else None


@dataclass(slots=True, repr=False)
class Resource:
    id: str
    """Sealed into its callback URLs, and the name of its part of the notification queue."""
    af: str
    api: str
    state: State = State.LIVE
    path: str | None = None
    """As the backend knows it. None for a request that gave a callback but made no resource."""
    key: str | None = None
    """What a request's path is looked up by; see `paths.key_of`. None once nothing may find it."""
    listed: bool = False
    """The AF had an entry of its own in the policy, so the default profile does not stand in for it."""
    counted: bool = False
    """While it is live, it takes a place under a `subscriptions` limit."""
    facts: Facts | None = None
    """None until a resource of release 0.1 has been read from its backend."""
    pending: list[Facts] = field(default_factory=list)
    """What it may have become through updates whose outcome or order is not known."""
    callbacks: list[list[Any]] = field(default_factory=list)
    """The callbacks in force, in the form that `notifications` gives them."""
    moved: dict[str, str] = field(default_factory=dict)
    """Destinations that answered 308, and where to."""
    created: float = field(default_factory=time.time)
    due: float | None = None
    """When `upkeep` next looks at it."""
    frozen_since: float | None = None
    """For counting and for `end_frozen_after`. No request or notification relies on it."""
    attempts: int = 0
    """Failed attempts to delete it at the backend."""
    version: int = 0
    """Grows with each update, so that two which overlap notice each other."""

    def names(self) -> list[str]:
        """The UEs, groups and addresses that it is about, and the internal ids that they stood for."""
        names: list[str] = []
        for facts in (self.facts, *self.pending) if self.facts else self.pending:
            names += [target.value for target in facts.targets()]
            names += facts.subscribers.values()
        return names
