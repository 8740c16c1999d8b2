"""The policy file, as its authors write it."""

from datetime import UTC, date, datetime
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    StrictBool,
    StringConstraints,
    WithJsonSchema,
    field_validator,
    model_validator,
)

from nefgate.files.fields import LocalPath, Section
from nefgate.policies.conditions import CONDITIONS, OTHER_RULE_KEYS, check_schema
from nefgate.policies.disclosures import Disclosure
from nefgate.policies.limits.model import Limit
from nefgate.policies.matching.addresses import network
from nefgate.policies.matching.callbacks import callback_pattern
from nefgate.policies.matching.names import as_snssai, dnn, label, slice_name
from nefgate.policies.matching.ue_patterns import ue_pattern
from nefgate.policies.matching.windows import window
from nefgate.policies.methods import Method, in_capitals


def instant(value: Any) -> datetime:
    """A date stands for its first moment in UTC. A time without a zone is ambiguous."""
    try:
        if isinstance(value, str):
            value = value.strip()
            value = date.fromisoformat(value) if len(value) <= 10 else datetime.fromisoformat(value)
    except ValueError:
        pass
    if isinstance(value, datetime):
        if value.tzinfo is None:
            raise ValueError(f"{value.isoformat()} has no time zone: add Z or an offset such as +01:00")
        return value
    if isinstance(value, date):
        return datetime(value.year, value.month, value.day, tzinfo=UTC)
    raise ValueError(f"{value!r} is not a date: write 2027-03-31 or 2027-03-31T18:00:00+01:00")


Text = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]
Label = Annotated[Text, AfterValidator(label)]
RuleName = Annotated[Text, StringConstraints(max_length=80)]
SecurityMethod = Annotated[Literal["OAUTH", "PKI", "PSK"], BeforeValidator(in_capitals)]
Instant = Annotated[datetime, BeforeValidator(instant), WithJsonSchema({"type": "string"})]
UePattern = Annotated[str, AfterValidator(ue_pattern)]
Network = Annotated[str, AfterValidator(network)]
Dnn = Annotated[str, AfterValidator(dnn)]
Slice = Annotated[str, BeforeValidator(slice_name), WithJsonSchema({"type": ["string", "integer", "object"]})]
Window = Annotated[str, AfterValidator(window)]
CallbackPattern = Annotated[str, AfterValidator(callback_pattern)]
if TYPE_CHECKING:
    ShadowKey = str
else:
    ShadowKey = Literal[tuple(key for key, row in CONDITIONS.items() if row.can_shadow)]


class Part(Section):
    @field_validator("*", mode="before")
    @classmethod
    def _has_a_value(cls, value: Any) -> Any:
        # `dnns:` with its entries commented out must not come to mean "any DNN".
        if value is None:
            raise ValueError("has no value: give one ([] for an empty list), or remove the key")
        return value


class AllowRule(Part):
    name: RuleName | None = None
    """Names the rule in audit lines and metrics. Default: its place in the file."""
    apis: list[Text]
    """API names as `nefgate apis` lists them, or "*"."""
    methods: list[Method] | None = None
    """Default: every method."""
    shadow: StrictBool = False
    """Count the requests that the rule would let in, and grant nothing."""


class DenyRule(Part):
    """Refuses a request that meets every condition given. One entry of a list is enough to meet it."""

    name: RuleName | None = None
    """Names the rule in errors, which the AF reads, and in audit lines and metrics. Default: its place."""
    apis: list[Text] | None = None
    """API names, or "*"."""
    methods: list[Method] | None = None
    """HTTP methods."""
    sources: list[Network] | None = None
    """Networks that the request comes from."""
    time_windows: list[Window] | None = None
    """Times at which the request arrives."""
    security_methods: list[SecurityMethod] | None = None
    """How the invoker authenticated."""
    ues: list[UePattern] | None = None
    """UEs that the request names. A request for any UE includes them."""
    ues_from: LocalPath | None = None
    """A file of more such UEs, as an opt-out list. It is reloaded when it changes."""
    any_ue: Literal[True] | None = None
    """The request is for any UE."""
    dnns: list[Dnn] | None = None
    """DNNs that the request names, or leaves open."""
    slices: list[Slice] | None = None
    """Slices that the request names, or leaves open."""
    qos_references: list[Label] | None = None
    """QoS references that the request names, or leaves open."""
    monitoring_types: list[Label] | None = None
    """Monitoring types that the request names, or leaves open."""
    shadow: StrictBool = False
    """Count the requests that the rule would refuse, and let them pass."""

    @model_validator(mode="after")
    def _can_match(self) -> "DenyRule":
        conditions = self.model_fields_set - OTHER_RULE_KEYS
        if not conditions:
            raise ValueError('a deny rule needs a condition; to refuse everything, write apis: ["*"]')
        if empty := sorted(key for key in conditions if not getattr(self, key)):
            raise ValueError(
                f"{empty[0]} is empty, so this rule would deny nothing: fill it or remove the rule"
            )
        return self


class AfService(Part):
    dnn: Dnn | None = None
    """The DNN that the service stands for."""
    slice: Slice | None = None
    """The slice that the service stands for."""

    @model_validator(mode="after")
    def _is_definite(self) -> "AfService":
        if not (self.dnn or self.slice) or "*" in (self.slice or ""):
            raise ValueError("a service needs a dnn, a slice without *, or both")
        return self

    @property
    def snssai(self) -> dict[str, Any] | None:
        return as_snssai(self.slice) if self.slice else None


class Profile(Part):
    allow: list[AllowRule] | None = None
    """The APIs and methods that may be called. Default: none."""
    deny: list[DenyRule] | None = None
    """Rules that win over every grant. An AF's are added to its profile's."""
    ues: list[UePattern] | None = None
    """The subscribers, groups and UE addresses that may be named; "*" for all. Default: none."""
    ues_from: LocalPath | None = None
    """A file of more such UEs. If an AF has this key or `ues`, neither comes from its profile."""
    any_ue: StrictBool = False
    """Whether a request may apply to any UE, by saying so or by naming none."""
    may_learn: list[Disclosure] | None = None
    """What operations that reveal identifiers may tell this AF. No `allow` includes it. Default: none."""
    dnns: list[Dnn] | None = None
    """The DNNs that may be used. Default: any."""
    slices: list[Slice] | None = None
    """The slices that may be used, as 1, 1-0a0b0c or 1-*. Default: any."""
    qos_references: list[Label] | None = None
    """The QoS references that may be used. Default: any."""
    monitoring_types: list[Label] | None = None
    """The monitoring types that may be used. Default: any."""
    services: dict[Text, AfService] | None = None
    """The DNN and slice of each `afServiceId`; others are then refused. Default: passed on unmapped."""
    callbacks: list[CallbackPattern] | None = None
    """The URLs under which to send notifications and fetch content. Default: https to public addresses."""
    callback_networks: list[Network] | None = None
    """Private networks that a callback's host may resolve to. Default: none."""
    destinations: dict[Text, Text] | None = None
    """For each API that runs from network to AF, the AF's URL. It must lie within `callbacks`."""
    sources: list[Network] | None = None
    """The networks that requests may come from. Default: any."""
    time_windows: list[Window] | None = None
    """When requests may arrive, as "Mon-Fri 08:00-18:00 Europe/Berlin". Default: always."""
    security_methods: list[SecurityMethod] | None = None
    """How invokers may authenticate. Default: any way that the gateway offers."""
    certificate_bound: StrictBool = False
    """Whether a token must be bound to the connection's client certificate (RFC 8705)."""
    expires: Instant | None = None
    """The moment from which every request is refused. A date means 00:00 UTC. Default: never."""
    suspended: StrictBool = False
    """Refuse every request, whatever CAPIF says."""
    pseudonyms: StrictBool = False
    """Show this AF its own pseudonym for each UE."""
    limits: list[Limit] | None = None
    """Rates, quotas and other limits. Default: none."""
    shadow: list[ShadowKey] | None = None
    """Keys of this same block that are counted and not enforced."""


class AfEntry(Profile):
    invokers: list[Text] = Field(default_factory=list)
    """Who acts as this AF: the token's client_id, else sub, else iss; or the certificate's CN."""
    profile: Text | None = None
    """The profile to start from. Each key given here replaces the profile's, except `deny`."""


class PolicyFile(Part):
    deny: list[DenyRule] = Field(default_factory=list)
    """Deny rules for every AF."""
    profiles: dict[Text, Profile] = Field(default_factory=dict)
    """Named sets of keys for AFs to start from."""
    default_profile: Text | None = None
    """The profile of any other authenticated invoker, as the AF of its own id. Default: refused."""
    afs: dict[Text, AfEntry] = Field(default_factory=dict)
    """The AFs, by the `afId` or `scsAsId` in their URIs."""


check_schema(AfEntry.model_fields, DenyRule.model_fields, AllowRule.model_fields)
