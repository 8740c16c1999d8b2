"""What the APIs have in common."""

from collections.abc import Awaitable, Callable, Mapping
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass
from ipaddress import ip_address
from typing import Any, ClassVar, Protocol
from urllib.parse import quote

from nefgate.common.messages import Call, Reply
from nefgate.common.problems import Problem
from nefgate.files.patches import merge_patch
from nefgate.gateway.backends.contract import BackendContext
from nefgate.gateway.backends.core.lifecycle import Plan
from nefgate.gateway.backends.core.procedures.acknowledgements import Acknowledgements
from nefgate.gateway.backends.core.procedures.members import refuse_undefined
from nefgate.gateway.backends.core.records import Record, Records
from nefgate.gateway.backends.core.southbound.bsf import Session, find_session
from nefgate.gateway.backends.core.southbound.errors import no_session, unavailable
from nefgate.gateway.backends.core.southbound.network import Network
from nefgate.gateway.backends.core.southbound.subscribers import Subscribers
from nefgate.gateway.backends.core.values import Json
from nefgate.gateway.identities.deny_names import not_checkable
from nefgate.gateway.identities.service import Identities
from nefgate.gateway.policy_source import PolicySource
from nefgate.policies.model import Af


@dataclass(frozen=True, slots=True)
class Tools:
    context: BackendContext
    network: Network
    records: Records
    acknowledgements: Acknowledgements
    subscribers: Subscribers
    policies: PolicySource
    identities: Identities
    check_model: Callable[[str, Json], None]
    """Validates a whole resource against the model of that name."""
    forget: Callable[[str, str], Awaitable[None]]
    """Given an AF and a path, stops counting a resource that ended by itself among the AF's live ones."""
    consent_revoked: Callable[[str, str], Awaitable[None]]
    """Given an AF and a path, withholds the reports that are queued for that resource."""

    def af(self, af_id: str) -> Af:
        if (af := self.policies.current.af(af_id)) is None:
            raise Problem(403, "AF_UNKNOWN", "The policy no longer lists this AF.")
        return af

    async def internal_id(self, call: Call, external: str) -> str:
        """From the operator's `identities` if they list it, else from the UDM."""
        listed = call.identifiers.get(external) or await self.identities.internal_id(external)
        call.identifiers[external] = listed or await self.subscribers.look_up(call.af, external)
        return call.identifiers[external]

    async def session_of(self, call: Call, ue: Json) -> Session:
        """The session at an address, unless a deny rule names its subscriber by another identifier."""
        session = await find_session(self.network, call.af, ue)
        if isinstance(subscriber := session.binding.get("supi"), str):
            call.identifiers[_address_of(ue)] = subscriber
            if isinstance(gpsi := session.binding.get("gpsi"), str):
                call.identifiers[gpsi] = subscriber
        await self.check_deny_rules(call, session.binding, no_session())
        return session

    async def check_deny_rules(self, call: Call, ue: Json, unknown: Problem) -> None:
        """`ue` has its `supi` and `gpsi`, if the core gave them. A denied UE gets the answer `unknown`."""
        af = self.af(call.af)
        if not af.denies_ues:
            return
        supi, gpsi = (ue[name] if isinstance(ue.get(name), str) else None for name in ("supi", "gpsi"))
        subscribers = self.identities.subscribers(af, call.api)
        names = await subscribers.names_for_deny(supi, [gpsi] if gpsi else [])
        if subscribers.hides_any(names.known):
            raise unknown  # a 403 would tell whose address it is
        if names.possible:
            raise not_checkable()


def _address_of(ue: Json) -> str:
    """As policy spells it."""
    return str(ue["ueMac"].lower() if "ueMac" in ue else ip_address(ue.get("ueIpv4") or ue["ueIpv6"]))


class UsualOperations(Protocol):
    """What a custom operation may build on. See `operations.py`."""

    async def create(self, call: Call) -> Reply: ...

    async def find(self, call: Call, resource: str) -> Record: ...

    def locked(self, call: Call, resource: str) -> AbstractAsyncContextManager[Record]: ...

    async def update(self, call: Call, record: Record, sent: Json) -> Reply: ...

    async def delete(self, record: Record) -> Reply: ...


class Procedure:
    """One API whose resources live in the store."""

    api: ClassVar[str]
    collection: ClassVar[str] = "subscriptions"
    """Empty for an API without resources."""
    af_in_path: ClassVar[bool] = True
    has_self: ClassVar[bool] = True
    """Whether 3GPP gives the resource a `self`."""
    destination: ClassVar[str] = "notificationDestination"
    """The member that holds the AF's callback URL."""
    model: ClassVar[str]
    """3GPP's name for the type of the resource."""
    members: ClassVar[frozenset[str]]
    """Those that are carried out. Any other is refused by name."""
    read_only: ClassVar[frozenset[str]] = frozenset({"self"})
    """Those that a reply holds, and that an AF may therefore send back."""
    fixed: ClassVar[tuple[str, ...]] = ()
    """Those that say whom the resource is about, which no update may change."""
    features_member: ClassVar[str] = "supportedFeatures"
    features: ClassVar[Mapping[str, int]]
    """The WebSocket and test notification features are the gateway's, which adds them."""

    def __init__(self, tools: Tools) -> None:
        self.tools = tools
        self.network = tools.network
        self.options = tools.network.options
        self.dialect = tools.network.dialect

    async def act(self, call: Call, operations: UsualOperations) -> Reply | None:
        """Answer a custom operation, or one on a resource within another. None: it is a usual one."""
        return None

    def check_members(self, document: Json) -> None:
        refuse_undefined(self.model, document)

    def patched(self, document: Json, patch: Json) -> Json:
        merged: Json = merge_patch(document, patch)
        return merged

    def check_patched(self, document: Json, model: str | None = None) -> None:
        """Valid parts can still add up to an invalid resource."""
        self.tools.check_model(model or self.model, document)

    async def plan(self, call: Call, record: Record, document: Json) -> Plan:
        """Work out what the core must hold. `record.placed` is empty for a create."""
        raise NotImplementedError

    def check(self, record: Record, plan: Plan, answer: Json) -> None:
        """Raise if the core's 2xx shows that it will not do all that was asked."""

    async def reply(self, record: Record, plan: Plan, answer: Json, status: int) -> Reply:
        """The answer to a create (201) or an update (200) that is now durable."""
        return Reply(status, record.document)

    def selector(self, query: Mapping[str, list[str]]) -> Callable[[Json], bool]:
        """Which resources a list shows."""
        return lambda document: True

    async def reported(self, record: Record, topic: str, body: Any) -> None:
        """A callback from the core. Raise a 503 to have it sent again."""
        raise Problem(404, "RESOURCE_NOT_FOUND", "This resource takes no such callback.")

    async def lost(self, record: Record) -> None:
        """The core no longer has the resource. Tell the AF, if the API has an event for that."""

    def last_report(self, record: Record, answer: Json) -> Json | None:
        """What the core's answer to a removal has for the AF."""
        return None

    def path(self, record: Record) -> str:
        af = f"/{quote(record.af, safe='')}" if self.af_in_path else ""
        return f"/{self.api}/v1{af}/{self.collection}/{record.id}"

    def callback(self, record: Record, topic: str) -> str:
        return f"{self.tools.context.callback_root}/{record.id}/{record.secret}/{topic}"

    async def notify(self, record: Record, notification: Json | list[Json], url: str | None = None) -> None:
        """Returns once the notification is durable, or can never be delivered.

        `url` is for a callback of the AF's other than `destination`.
        """
        if url := url or record.document.get(self.destination):
            reply = await self.tools.context.notify(url, notification)
            if reply.status >= 500 or reply.status == 429:
                raise unavailable()
