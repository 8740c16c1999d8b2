"""One thing that a resource puts into the core."""

from dataclasses import dataclass, field
from enum import StrEnum

from nefgate.gateway.backends.core.values import Json


class Kind(StrEnum):
    DATA = "data"  # influence data or PFDs in the UDR, at a path that we choose
    SESSION = "session"  # at a PCF, which chooses its id
    SUBSCRIPTION = "subscription"  # at a UDM, which chooses its id
    NAMED = "named"  # a document of `service`, made by PUT at a path that we choose
    POSTED = "posted"  # a document of `service`, made by POST; the core chooses its id
    ENTRY = "entry"  # this and the next two are parameters at a UDM: see `provisioning.py`
    SHARED = "shared"
    GROUP = "group"


@dataclass(frozen=True, slots=True)
class Piece:
    kind: Kind
    path: str
    """Where the core chooses the id, the path of the collection, such as /app-sessions. Else its own."""
    body: Json = field(repr=False)
    root: str | None = None
    """The instance that holds it, to which later calls go. None until one has been chosen."""
    id: str | None = field(default=None, repr=False)
    """Percent-encoded, as the core gave it."""
    instances: list[str] = field(default_factory=list)
    """The NF instance ids that the NRF listed at `root` when it was made, where we need them."""
    needs: dict[str, str] = field(default_factory=dict, repr=False)
    """Whom it concerns, for choosing an instance. See `needs.py`."""
    service: str = ""
    """A name in `services.py`. The first three kinds imply theirs."""
    update: str = "PUT"
    """How a document is changed: PUT, or PATCH with a merge patch of what differs."""
    deletable: bool = True
    """False where the service has no DELETE, and ends the document by itself."""
    parted: bool = False
    """True where an update has its own type. `body` then holds `create` and `change`, each sent whole."""
    reserves: list[str] = field(default_factory=list)
    """Names that no other resource may hold meanwhile."""
    holders: list[str] = field(default_factory=list, repr=False)
    """For `SHARED`: the UE, or the group and then its members."""

    @property
    def addressable(self) -> bool:
        """Whether we know its URL. We do not if the core never answered our create."""
        return self.kind not in (Kind.SESSION, Kind.SUBSCRIPTION, Kind.POSTED) or self.id is not None

    @property
    def own_path(self) -> str:
        return self.path if self.id is None else f"{self.path}/{self.id}"

    @property
    def names_subscriber(self) -> bool:
        return not self.needs.keys().isdisjoint(("gpsi", "supi", "external-group-identity"))
