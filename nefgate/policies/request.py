"""The question that policy answers: who asks for what."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

SELF_SERVICE = "nefgate"
"""In place of an API's name, for the gateway's own routes. They need no grant; every other check applies."""


class Kind(StrEnum):
    """What a member of a request holds. The comments give the form of `Named.value`."""

    UE = "ue"  # "msisdn-491701234567" or "extid-device@example.com", however the member spelt it
    GROUP = "group"  # "extgroupid-fleet@example.com"
    ADDRESS = "address"  # a UE's IP address or prefix as `ipaddress` prints it, or "02-00-00-00-00-2a"
    ANY_UE = "any_ue"  # a bool
    AF_ID = "af_id"
    CALLBACK = "callback"
    CONTACT = "contact"  # a URL or host that the network itself will contact; None for a relative URL
    LINK = "link"
    DNN = "dnn"
    SLICE = "slice"  # "1" or "1-0a0b0c"
    QOS_REFERENCE = "qos_reference"
    MONITORING_TYPE = "monitoring_type"
    AF_SERVICE_ID = "af_service_id"
    DISCLOSURE = "disclosure"  # no member: what the operation reveals, such as "msisdn"


@dataclass(slots=True)
class Named:
    """One thing that a request names."""

    kind: Kind
    value: Any
    """None where a patch removes the member."""
    pointer: str = ""
    """A JSON Pointer into the body, or the name of a query or path parameter."""
    site: Any = field(default=None, compare=False, repr=False)
    """The gateway's handle for rewriting the member. Policy never looks at it."""


@dataclass(slots=True)
class Content:
    """What the body, query and path of a request name."""

    named: list[Named]
    expected: frozenset[Kind] = frozenset()
    """Kinds that narrow this request and whose absence would widen it. Empty for reads and patches."""
    whole: bool = False
    """It is all that a resource names, even if the request is a patch."""


@dataclass(slots=True)
class Request:
    invoker: str
    api: str
    method: str
    af_id: str | None = None
    """The `afId` or `scsAsId` in the path, for APIs that have one."""
    security_method: str = "OAUTH"
    certificate_bound: bool = False
    """The token names the certificate of this connection (RFC 8705)."""
    source: str | None = None
    time: float = 0.0
    """Seconds since the epoch."""
    content: Content | None = None
    """None until the body has been read: the checks that need it are then left for a second call."""
    live: bool = False
    """True to ask whether a resource that already exists may stay, where there is no call to judge.

    The AF's conditions on the call are skipped, and a deny rule that has one does not match. Suspension
    and expiry still apply, so set `time`.
    """
