"""The simulated subscribers, and all that the simulated functions hold."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import orjson

from nefgate.common.background import Background
from nefgate.demo.sandbox.core.pcf_free5gc import Free5gcHabits
from nefgate.demo.sandbox.core.pcf_habits import Habits
from nefgate.demo.sandbox.core.pcf_open5gs import Open5gsHabits
from nefgate.demo.sandbox.core.shelf import Json, Shelf
from nefgate.gateway.outbound import Client, OutboundError, Transport

HOME = {"mcc": "001", "mnc": "01"}
ABROAD = {"mcc": "999", "mnc": "99"}
SITES = {"edge-a": "000001", "edge-b": "000002", "edge-c": "000003"}
"""The tracking area of each DNAI."""
_SHELVES = ("ues", "sessions", "influence", "pfds", "subscriptions", "instances", "documents")


@dataclass(frozen=True)
class Subscriber:
    supi: str
    msisdn: str
    """Digits only."""
    external_id: str | None = None
    ipv4: str | None = None
    groups: dict[str, str] = field(default_factory=dict)
    """The internal id of each external group id (`fleet@example.com`) that it belongs to."""
    ipv6_prefix: str | None = None
    mac: str | None = None
    dnn: str | None = None
    """None: it has a session on whichever DNN is asked for. The same goes for `snssai`."""
    snssai: Json | None = None
    ip_domain: str | None = None

    @property
    def gpsis(self) -> list[str]:
        return [f"msisdn-{self.msisdn}", *([f"extid-{self.external_id}"] if self.external_id else [])]


class World:
    ues: Shelf
    sessions: Shelf
    influence: Shelf
    pfds: Shelf
    subscriptions: Shelf
    instances: Shelf
    documents: Shelf
    """By path, for `documents.py`."""

    def __init__(
        self, subscribers: Sequence[Subscriber], directory: Path | None, acts_as: str, tokens: bool
    ) -> None:
        self.subscribers = list(subscribers)
        self.visitors: list[Subscriber] = []
        """Subscribers of other networks whose sessions break out here."""
        self.free5gc, self.open5gs = acts_as == "free5gc", acts_as == "open5gs"
        self.pcf = Free5gcHabits() if self.free5gc else Open5gsHabits() if self.open5gs else Habits()
        self.tokens: dict[str, str] | None = {} if tokens else None
        """The scope of each access token given out; None if tokens are not checked."""
        self.url = ""
        self.heartbeat_seconds = 10
        self.pcf_features = self.udr_features = -1
        """The mask of the optional features that it has: all of them."""
        self.awaited: dict[str, asyncio.Future[Json]] = {}
        self.background = Background()
        self.client = Client(Transport.model_construct(protocol="h2c", timeout=15))
        for name in _SHELVES:
            setattr(self, name, Shelf(directory / name if directory else None))
        self._by_name = {
            name: ue
            for ue in reversed(subscribers)
            for name in (ue.supi, ue.msisdn, ue.external_id, ue.ipv4, *ue.gpsis)
        }

    def load(self) -> None:
        for name in _SHELVES:
            getattr(self, name).load()

    def find(self, name: str) -> Subscriber | None:
        return self._by_name.get(name)

    def members(self, name: str) -> list[Subscriber]:
        """The UEs that a GPSI or an `extgroupid-` stands for."""
        if name.startswith("extgroupid-"):
            return [ue for ue in self.subscribers if name.removeprefix("extgroupid-") in ue.groups]
        return [ue] if (ue := self.find(name)) else []

    def state(self, ue: Subscriber) -> Json:
        return {"site": "edge-a", "connected": True, "roaming": False} | self.ues.items.get(ue.supi, {})

    async def change(self, ue: Subscriber, **changes: Any) -> None:
        await self.ues.put(ue.supi, self.state(ue) | changes)

    async def post(self, url: str, document: Any) -> int:
        """A callback, as HTTP/2 with prior knowledge. Returns its status, or 0 if nobody answered."""
        try:
            headers = {} if document is None else {"content-type": "application/json"}
            body = None if document is None else orjson.dumps(document)
            return (await self.client.request("POST", url, headers, body)).status
        except OutboundError:
            return 0


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
