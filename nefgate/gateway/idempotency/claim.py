"""One request's hold on a key, and the reply that it leaves for repeats."""

from dataclasses import dataclass
from typing import Any, Self

import orjson

from nefgate.common.messages import Reply
from nefgate.common.problems import Problem
from nefgate.gateway.idempotency.tables import State


@dataclass(slots=True, repr=False)
class FirstReply:
    """A backend's reply before anything is taken out or concealed, with what is needed to judge it again."""

    status: int
    headers: dict[str, str]
    body: bytes
    resource: str | None
    """The id of its entry in the register."""
    subscribers: dict[str, str]
    """Whom each name and address in the request stood for."""
    callbacks: dict[str, list[Any]]
    """The AF's callbacks, by the URL that the backend was given."""

    def reply(self) -> Reply:
        return Reply(self.status, orjson.loads(self.body) if self.body else None, dict(self.headers))

    def columns(self) -> dict[str, Any]:
        names = ("status", "headers", "resource", "subscribers", "callbacks")
        return {"reply": {name: getattr(self, name) for name in names}, "body": self.body}

    @classmethod
    def from_columns(cls, reply: dict[str, Any], body: bytes) -> Self:
        return cls(**reply, body=body)


@dataclass(slots=True, eq=False)
class Claim:
    af: str
    key: str
    request_id: str
    is_repeat: bool = False
    first: FirstReply | None = None
    """A repeat finds it here. The first request puts it here."""
    maybe_applied: bool = False
    """The backend has been called and has not clearly declined, so the key must not be given back."""

    def failed(self, problem: Problem) -> None:
        """The call ended in a `Problem`: the gateway's own, or that of a backend in this process."""
        self.maybe_applied = (
            problem.status in (500, 502, 504) and problem.cause != "BACKEND_CREDENTIAL_REFUSED"
        )

    def answered(self, reply: Reply, to_keep: FirstReply) -> None:
        if reply.own_problem:
            self.failed(reply.own_problem)
        elif reply.status in (429, 503):
            self.maybe_applied = False  # both ask for another try
        elif reply.status not in (502, 504):
            self.first = to_keep

    @property
    def outcome(self) -> State | None:
        """None if nothing was done, and the key is free for another try."""
        if self.first:
            return State.ANSWERED
        return State.UNKNOWN if self.maybe_applied else None
