"""A request as a person describes it: a real one, or just the facts that policy looks at."""

import json
import time
from collections.abc import Iterator
from datetime import datetime
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, StrictBool, model_validator

from nefgate.common.problems import Problem
from nefgate.files.fields import Section
from nefgate.gateway.catalogue.model import Catalogue, Operation
from nefgate.gateway.inspection.examine import examine
from nefgate.gateway.inspection.narrowing import fact_gaps
from nefgate.gateway.inspection.parsing import parse
from nefgate.gateway.validation.bodies import check_body
from nefgate.policies.conditions import CONTENT_LISTS
from nefgate.policies.load import unknown_api
from nefgate.policies.matching.addresses import span
from nefgate.policies.matching.ue_patterns import ue_pattern
from nefgate.policies.methods import Method
from nefgate.policies.request import Content, Kind, Named, Request
from nefgate.policies.schema import Instant, SecurityMethod, Slice, Text
from nefgate.policies.subject import TOP_LEVEL


def one_ue(text: str) -> str:
    """A UE, group or address in the form that a request would give it to policy."""
    if "*" in (name := ue_pattern(text)):
        raise ValueError(f"{text!r} is a pattern: name one UE, group or address")
    return name.removesuffix("/128" if ":" in name else "/32")


def _address(text: str) -> str:
    if "/" in text or span(text) is None:
        raise ValueError(f"{text!r} is not an IP address")
    return text


def _plausible(moment: datetime) -> datetime:
    if not 1970 <= moment.year < 9999:
        raise ValueError("give a year from 1970 to 9998")
    return moment


Ue = Annotated[str, AfterValidator(one_ue)]
_MAX_DEPTH = 64
_FACTS = {
    **{row.key: row.kind for row in CONTENT_LISTS},
    "af_service_ids": Kind.AF_SERVICE_ID,
    "callbacks": Kind.CALLBACK,
}


class Circumstances(Section):
    invoker: Text | None = None
    """Who asks, by an invoker's id."""
    af: Text | None = None
    """Who asks, by the AF's name under `afs`. It stands for that AF's first invoker."""
    source: Annotated[str, AfterValidator(_address)] | None = None
    """The address that the request comes from. Default: unknown, which no `sources` list grants."""
    time: Annotated[Instant, AfterValidator(_plausible)] | None = None
    """When it arrives. Default: now."""
    security_method: SecurityMethod = "OAUTH"
    """How the invoker authenticated."""
    certificate_bound: StrictBool = False
    """Whether the token is bound to the connection's certificate."""


class Question(Circumstances):
    method: Method
    """The HTTP method."""
    path: Text | None = None
    """A real request's path and query, such as /3gpp-traffic-influence/v1/video-co/subscriptions."""
    body: Any = None
    """With `path`: its JSON body, as data or as text."""
    api: Text | None = None
    """In place of `path`: the API's name. The keys below then say what the request names."""
    af_id: Text | None = None
    """With `api`: the afId in the path. Default: the invoker's own."""
    ues: list[Ue] = Field(default_factory=list)
    """With `api`: UEs, groups and UE addresses."""
    any_ue: StrictBool = False
    """With `api`: whether the request asks for any UE."""
    dnns: list[str] = Field(default_factory=list)
    """With `api`: DNNs."""
    slices: list[Slice] = Field(default_factory=list)
    """With `api`: slices."""
    qos_references: list[str] = Field(default_factory=list)
    """With `api`: QoS references."""
    monitoring_types: list[str] = Field(default_factory=list)
    """With `api`: monitoring types."""
    af_service_ids: list[str] = Field(default_factory=list)
    """With `api`: values of afServiceId."""
    callbacks: list[str] = Field(default_factory=list)
    """With `api`: notification URLs."""
    aliases: list[Ue] = Field(default_factory=list)
    """Other names of the request's UEs, as the subscriber file would give them. Deny rules see them."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.path is None) == (self.api is None):
            raise ValueError("give either `path`, for a real request, or `api`, for bare facts")
        other_form = ("af_id", "ues", "any_ue", *_FACTS) if self.path else ("body",)
        if given := [key for key in other_form if getattr(self, key)]:
            raise ValueError(f"`{given[0]}` does not go with `{'path' if self.path else 'api'}`")
        return self

    def head(self, catalogue: Catalogue) -> tuple[Operation, Request]:
        """What is known before the body is read. Raises the `Problem` that the gateway would."""
        if self.path:
            operation, params = catalogue.resolve(self.method, self.path.partition("?")[0])
            af_id = params[operation.af_param] if operation.af_param else None
        else:
            operation, af_id = self._first_operation(catalogue), self.af_id
        moment = self.time.timestamp() if self.time else time.time()
        facts = (self.security_method, self.certificate_bound, self.source, moment)
        return operation, Request(self.invoker or "", operation.api.name, self.method, af_id, *facts)

    def _first_operation(self, catalogue: Catalogue) -> Operation:
        if (api := catalogue.apis.get(self.api or "")) is None or api.to_af:
            hint = unknown_api(self.api or "", catalogue.apis) or "name one API that AFs call"
            raise Problem(404, "API_NOT_FOUND", hint)
        for operation in api.operations:
            if operation.method == self.method:
                return operation
        raise Problem(405, "METHOD_NOT_ALLOWED", f"{api.name} has no {self.method} operation.")

    def content(self, catalogue: Catalogue, operation: Operation) -> Content:
        if self.path is None:
            facts = list(self._facts())
            return Content(facts + fact_gaps(operation, facts), operation.expected)
        path, _, query = self.path.partition("?")
        _, params = catalogue.resolve(self.method, path)
        document = None
        if operation.media_types:
            raw = (
                self.body.encode(errors="replace")
                if isinstance(self.body, str)
                else json.dumps(self.body).encode()
            )
            document = parse(b"" if self.body is None else raw, _MAX_DEPTH)
        faults = check_body(operation, params, document, lenient=True).faults
        named = examine(operation, params, query.replace(";", "%3B"), document, faults=faults)
        return Content(named, operation.expected)

    def _facts(self) -> Iterator[Named]:
        for index, name in enumerate(self.ues):
            yield Named(kind_of(name), name, f"/ues/{index}")
        if self.any_ue:
            yield Named(Kind.ANY_UE, True, "/any_ue")
        for key, kind in _FACTS.items():
            for index, value in enumerate(getattr(self, key)):
                yield Named(kind, value, TOP_LEVEL.get(kind, f"/{key}/{index}"))


def kind_of(name: str) -> Kind:
    if name.startswith("extgroupid-"):
        return Kind.GROUP
    return Kind.UE if name.startswith(("msisdn-", "extid-")) else Kind.ADDRESS
