"""What differs between the services to which an SMF subscribes."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import orjson
from starlette.routing import BaseRoute

from nefgate.common.messages import Reply
from nefgate.gateway.backends.core.procedures.base import Procedure
from nefgate.gateway.backends.core.procedures.members import invalid
from nefgate.gateway.backends.core.records import Record
from nefgate.gateway.backends.core.values import Json, pointer


@dataclass(frozen=True, slots=True, repr=False)
class Item:
    """One thing that an SMF should hold."""

    record: Record
    news: Json
    """How a notification states it."""
    removal: Json
    """How a notification withdraws it."""

    @property
    def version(self) -> str:
        return hashlib.sha256(orjson.dumps(self.news, option=orjson.OPT_SORT_KEYS)).hexdigest()[:16]


Items = dict[str, Item]


class Topic:
    service: ClassVar[str]
    url_member: ClassVar[str]
    """The member of a subscription that says where notifications go."""

    def __init__(self, procedure: Procedure) -> None:
        self.procedure = procedure

    def accept(self, sent: Json) -> Json:
        """The subscription to keep. Raises a `Problem` for one that cannot be served."""
        raise NotImplementedError

    async def items(self) -> Items:
        """All that AFs have provisioned, by a key that lasts as long as the item."""
        raise NotImplementedError

    def covers(self, subscription: Json, item: Item) -> bool:
        raise NotImplementedError

    def first_report(self, subscription: Json, items: Items) -> Json | None:
        """Members for the answer to a subscription. None if existing items must be sent as notifications."""
        return {}

    def notification(self, subscription: Json, changes: list[Json]) -> Any:
        raise NotImplementedError

    def rejected(self, reply: Reply) -> set[str]:
        """The keys of the items that the SMF says it could not apply."""
        return set()

    async def reached(self, items: Items, outcomes: dict[str, list[bool]]) -> bool:
        """Told after each round whether each SMF that should hold an item does. False asks for another."""
        return True

    def routes(self) -> Sequence[BaseRoute]:
        """The service's other operations."""
        return ()


def check_lists(sent: Json, kind: type, *names: str) -> None:
    for name in sent.keys() & names:
        values = sent[name]
        if not (isinstance(values, list) and values and all(isinstance(value, kind) for value in values)):
            raise invalid(pointer(name), f"must be a list of {'objects' if kind is dict else 'strings'}")
