"""The format of a catalogue file."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, StringConstraints

from nefgate.files.fields import Section
from nefgate.gateway.catalogue.roles import parse_role
from nefgate.policies.disclosures import Disclosure


def _role(text: str) -> str:
    parse_role(text)
    return text


def _verbs_alone(value: Any) -> Any:
    return {"verbs": value} if isinstance(value, list) else value


Verb = Literal[
    "list", "create", "read", "replace", "upsert", "patch", "plain-patch", "json-patch", "delete", "call"
]
Segment = Annotated[str, StringConstraints(pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]*$")]
Template = Annotated[
    str, StringConstraints(pattern=r"^(/|(/([A-Za-z0-9][A-Za-z0-9._-]*|\{[A-Za-z0-9_-]+\}))+)$")
]
MemberName = Annotated[str, StringConstraints(pattern=r"^([^/]*/)?[^/]+$")]
Members = dict[Annotated[str, AfterValidator(_role)], list[MemberName]]


class ResourceEntry(Section):
    verbs: Annotated[list[Verb], Field(min_length=1)]
    """What the path takes. `list` and `create` apply to the collection one segment above."""
    narrowed_by: list[str] = Field(default_factory=list)
    """The members that confine a request to some UEs, DNNs or slices. `*` is each item of a list."""
    parts_narrowed_by: list[str] = Field(default_factory=list)
    """The same for parts that a request may do without: each is needed wherever its object is given."""
    never_narrowed: list[Literal["ue", "dnn", "slice"]] = Field(default_factory=list)
    """What a request reaches all of, as it has no member by which policy could confine it."""
    reveals: Disclosure | None = None
    """What the answers or notifications tell an AF. It then needs this in `may_learn`."""
    required: list[str] = Field(default_factory=list)
    """Top-level members without which a request would reach other AFs' resources."""
    references: dict[str, Template] = Field(default_factory=dict)
    """Top-level members that hold the id of another resource, each with its collection's whole path."""
    trailing_slash: bool = False
    """Also accept the collection's path with a slash at its end."""


class ApiEntry(Section):
    title: str = ""
    """The API's name in prose."""
    version: Segment = "v1"
    """The path segment after the API's name."""
    resources: Annotated[
        dict[Template, Annotated[ResourceEntry, BeforeValidator(_verbs_alone)]], Field(min_length=1)
    ]
    """By path below the version: a list of verbs, or a mapping with `verbs`."""
    members: Members = Field(default_factory=dict)
    """Member names by role, where this API differs from the shared ones."""
    to_af: bool = False
    """The network calls the AF."""
    answer: Literal["none", "optional", "data"] = "none"
    """What the AF's answer to a notification carries."""
    ack_link: str | None = None
    """The member of a notification that says where the AF may post its answer later."""


class CatalogueFile(Section):
    members: Members = Field(default_factory=dict)
    """Member names by role, for every API."""
    apis: dict[Segment, ApiEntry] = Field(default_factory=dict)
    """By the first segment of the API's paths."""
