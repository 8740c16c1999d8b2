"""The table of conditions: every key of an AF or of a deny rule that can refuse a request.

Loading, deciding, explaining, diffing, lint, replay and the reference read this table. To add a
condition, add its key to schema.py, a row here, and a case to tests/policy/test_conditions.py. A
`CallList` or a `ContentList` is then enforced and diffed. Any other row also needs a check in
decide.py (for a deny rule, in rules.py) and a sentence in diff.py.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, NamedTuple

from nefgate.policies.matching import Matcher
from nefgate.policies.matching.addresses import Networks
from nefgate.policies.matching.names import Dnns, Labels, Slices
from nefgate.policies.matching.ues import Ues
from nefgate.policies.matching.windows import Windows
from nefgate.policies.request import Kind


class About(StrEnum):
    """What a condition looks at."""

    OPERATION = "the API and method"
    CONTENT = "what the request names"
    STATUS = "the AF's status"
    CALL = "the call itself"
    """How, when and from where the request came. These are skipped when `Request.live` is set."""


class Refusal(NamedTuple):
    cause: str
    reason: str
    """What the AF is told."""


DENIED = Refusal("DENIED_BY_RULE", "A deny rule of the operator's policy covers this request.")


@dataclass(frozen=True, slots=True, kw_only=True)
class Condition:
    key: str
    about: About
    refusal: Refusal
    """The answer when an AF's key refuses. A deny rule always answers `DENIED`."""
    in_af: bool = True
    """Whether an AF or a profile may have the key."""
    in_deny_rule: bool = False
    can_shadow: bool = False
    """Whether an AF's `shadow` may list the key."""
    matcher: Callable[[Any], Matcher] | None = None
    """Builds a matcher from the key's list, when the policy is loaded."""
    kinds: tuple[Kind, ...] = ()
    """The kinds of member whose values it judges."""


@dataclass(frozen=True, slots=True, kw_only=True)
class ValueList(Condition):
    """A list of values. An AF that has the key may use only these; an AF without it may use any."""

    matcher: Callable[[Any], Matcher]
    noun: str
    """What `diff` calls the values."""
    in_deny_rule: bool = True
    can_shadow: bool = True


@dataclass(frozen=True, slots=True, kw_only=True)
class CallList(ValueList):
    about: About = About.CALL
    field: str
    """The field of `Request` that it judges."""


@dataclass(frozen=True, slots=True, kw_only=True)
class ContentList(ValueList):
    """It judges one kind of member."""

    about: About = About.CONTENT

    @property
    def kind(self) -> Kind:
        return self.kinds[0]


@dataclass(frozen=True, slots=True, kw_only=True)
class Switch(Condition):
    """A key that is true or false."""

    allows_when: bool
    allows: str
    """What an AF gains when the key is set to `allows_when`, in the words of `diff`."""


_UE = Refusal(
    "UE_NOT_ALLOWED", "Name only UEs, groups and addresses that the operator has granted to this AF."
)
_CALLBACK = Refusal(
    "CALLBACK_NOT_ALLOWED", "Give a plain http(s) URL under one that the operator has approved for this AF."
)

# Lists of one class are checked in this order, and the first that refuses gives the cause.
_ROWS = (
    Condition(
        key="allow",
        about=About.OPERATION,
        refusal=Refusal("API_NOT_ALLOWED", "This AF may not use this API. Ask the operator."),
    ),
    Condition(key="apis", about=About.OPERATION, refusal=DENIED, in_af=False, in_deny_rule=True),
    Condition(key="methods", about=About.OPERATION, refusal=DENIED, in_af=False, in_deny_rule=True),
    Condition(
        key="ues",
        about=About.CONTENT,
        refusal=_UE,
        in_deny_rule=True,
        matcher=Ues,
        kinds=(Kind.UE, Kind.GROUP, Kind.ADDRESS),
    ),
    # The loader joins the file's entries to the matcher of `ues`.
    Condition(key="ues_from", about=About.CONTENT, refusal=_UE, in_deny_rule=True),
    Switch(
        key="any_ue",
        about=About.CONTENT,
        refusal=Refusal(
            "ANY_UE_NOT_ALLOWED", "This AF may not make requests for any UE. Name a UE or a group."
        ),
        in_deny_rule=True,
        allows_when=True,
        allows="requests for any UE",
    ),
    Condition(
        key="may_learn",
        about=About.CONTENT,
        refusal=Refusal(
            "DISCLOSURE_NOT_ALLOWED",
            "This operation reveals identifiers, and needs a grant of its own. Ask the operator.",
        ),
        kinds=(Kind.DISCLOSURE,),
    ),
    Condition(
        key="services",
        about=About.CONTENT,
        refusal=Refusal(
            "AF_SERVICE_NOT_ALLOWED",
            "Give an afServiceId that the operator has set up for this AF, and no other DNN or slice.",
        ),
        kinds=(Kind.AF_SERVICE_ID,),
    ),
    ContentList(
        key="dnns",
        refusal=Refusal("DNN_NOT_ALLOWED", "Name a DNN that this AF may use."),
        matcher=Dnns,
        kinds=(Kind.DNN,),
        noun="DNNs",
    ),
    ContentList(
        key="slices",
        refusal=Refusal("SLICE_NOT_ALLOWED", "Name a slice that this AF may use."),
        matcher=Slices,
        kinds=(Kind.SLICE,),
        noun="slices",
    ),
    ContentList(
        key="qos_references",
        refusal=Refusal("QOS_REFERENCE_NOT_ALLOWED", "Ask for QoS only by a reference that this AF may use."),
        matcher=Labels,
        kinds=(Kind.QOS_REFERENCE,),
        noun="QoS references",
    ),
    ContentList(
        key="monitoring_types",
        refusal=Refusal("MONITORING_TYPE_NOT_ALLOWED", "Name a monitoring type that this AF may use."),
        matcher=Labels,
        kinds=(Kind.MONITORING_TYPE,),
        noun="monitoring types",
    ),
    Condition(key="callbacks", about=About.CONTENT, refusal=_CALLBACK, kinds=(Kind.CALLBACK, Kind.CONTACT)),
    Condition(key="callback_networks", about=About.CONTENT, refusal=_CALLBACK),
    Switch(
        key="suspended",
        about=About.STATUS,
        refusal=Refusal("AF_SUSPENDED", "This AF is suspended. Contact the operator."),
        allows_when=False,
        allows="all access (`suspended`)",
    ),
    Condition(
        key="expires",
        about=About.STATUS,
        refusal=Refusal("AF_EXPIRED", "This AF's access has expired. Contact the operator."),
    ),
    CallList(
        key="security_methods",
        refusal=Refusal("SECURITY_METHOD_NOT_ALLOWED", "This AF must use another security method."),
        matcher=Labels,
        field="security_method",
        noun="security methods",
    ),
    CallList(
        key="sources",
        refusal=Refusal("SOURCE_NOT_ALLOWED", "This AF may not call from this network."),
        matcher=Networks,
        field="source",
        noun="source networks",
    ),
    CallList(
        key="time_windows",
        refusal=Refusal("TIME_NOT_ALLOWED", "This AF may not call at this time."),
        matcher=Windows,
        field="time",
        noun="times",
    ),
    Switch(
        key="certificate_bound",
        about=About.CALL,
        refusal=Refusal(
            "TOKEN_NOT_BOUND", "Use a token that is bound to this connection's client certificate (RFC 8705)."
        ),
        can_shadow=True,
        allows_when=False,
        allows="the use of tokens that are not bound to a certificate",
    ),
)

CONDITIONS = {row.key: row for row in _ROWS}
CALL_LISTS = tuple(row for row in _ROWS if isinstance(row, CallList))
CONTENT_LISTS = tuple(row for row in _ROWS if isinstance(row, ContentList))
SWITCHES = tuple(row for row in _ROWS if isinstance(row, Switch))

# The keys that are not conditions. The loader reads the first four, and the gateway acts on the rest.
OTHER_AF_KEYS = frozenset({"invokers", "profile", "deny", "shadow", "limits", "pseudonyms", "destinations"})
OTHER_RULE_KEYS = frozenset({"name", "shadow"})


def check_schema(af_keys: Collection[str], deny_keys: Collection[str], allow_keys: Collection[str]) -> None:
    """Raises unless the schema and the table have the same keys.

    A key that only the schema has would load and restrict nothing.
    """
    in_af = {row.key for row in _ROWS if row.in_af}
    in_deny_rule = {row.key for row in _ROWS if row.in_deny_rule}
    in_allow_rule = {key for key in in_deny_rule if CONDITIONS[key].about is About.OPERATION}
    for place, in_schema, in_table in (
        ("an AF", af_keys, in_af | OTHER_AF_KEYS),
        ("a deny rule", deny_keys, in_deny_rule | OTHER_RULE_KEYS),
        ("an allow rule", allow_keys, in_allow_rule | OTHER_RULE_KEYS),
    ):
        if unmatched := in_table.symmetric_difference(in_schema):
            raise TypeError(
                f"schema.py and conditions.py disagree on keys of {place}: {', '.join(sorted(unmatched))}"
            )
