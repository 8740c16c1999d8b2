"""The facts that the gateway knows about each API."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from nefgate.common.problems import Problem
from nefgate.gateway.catalogue.paths import encode_segment, split_path
from nefgate.gateway.catalogue.vocabulary import Vocabulary
from nefgate.policies.request import Kind

JSON = "application/json"
MERGE_PATCH = "application/merge-patch+json"
JSON_PATCH = "application/json-patch+json"

MemberPath = tuple[str, ...]
"""Member names from the top of a body. `*` stands for each item of a list."""


@dataclass(slots=True, eq=False)
class Api:
    name: str
    version: str
    title: str
    members: Vocabulary = field(repr=False)
    to_af: bool = False
    """The network calls the AF, so nothing of it is served on the public port."""
    answer: Literal["none", "optional", "data"] = "none"
    """What an AF's answer to a notification carries."""
    ack_link: str | None = None
    """The member of a notification that says where the AF may post its answer later."""
    operations: tuple[Operation, ...] = field(default=(), repr=False)

    @property
    def root(self) -> str:
        return f"/{self.name}/{self.version}"


@dataclass(slots=True, eq=False)
class Operation:
    api: Api
    name: str
    """Unique within the API, such as `subscriptions.create`."""
    verb: str
    """list, create, read, replace, patch, delete or call."""
    method: str
    template: str
    """The path below the API's root, such as `/{afId}/subscriptions`."""
    resource_name: str
    af_param: str | None
    """The path parameter that names the AF."""
    creates: bool
    lists: bool
    media_types: tuple[str, ...]
    """Empty for an operation without a body."""
    expected: frozenset[Kind] = frozenset()
    """What narrows the request, so that leaving it out widens it. `UE` stands for any target."""
    narrowing: Mapping[Kind, tuple[MemberPath, ...]] = field(default_factory=dict)
    """The members in which a backend looks for each of those kinds."""
    required: tuple[str, ...] = ()
    """Members without which the request would reach other AFs' resources."""
    references: Mapping[str, str] = field(default_factory=dict)
    """Members that hold the id of another resource, each with the path of its collection."""
    trailing_slash: bool = False
    parts: tuple[tuple[Kind, MemberPath], ...] = ()
    """Members that narrow an optional part of the body, and are needed wherever that part is given."""
    never_narrowed: tuple[Kind, ...] = ()
    """Kinds that the request reaches all of, whatever it names."""
    reveals: str | None = None
    """The entry of `may_learn` that the request needs."""
    segments: tuple[str, ...] = field(init=False, repr=False)
    flat: Mapping[Kind, tuple[str, ...]] = field(init=False, repr=False)
    """The kinds of `narrowing` whose members all lie at the top of the body, with their names."""

    def __post_init__(self) -> None:
        self.segments = tuple(filter(None, self.template.split("/")))
        self.flat = {
            kind: tuple(path[0] for path in paths)
            for kind, paths in self.narrowing.items()
            if max(map(len, paths)) == 1
        }

    def path(self, params: Mapping[str, str]) -> str:
        """The one spelling of the path that the gateway forwards and stores."""
        parts = [encode_segment(params[part[1:-1]]) if part[0] == "{" else part for part in self.segments]
        return "/".join([self.api.root, *parts])


class _Route:
    """The operations of one path template, and where its literals and parameters are in a split path."""

    def __init__(self, methods: dict[str, Operation]) -> None:
        self.methods = methods
        self.any_operation = operation = next(iter(methods.values()))
        places = list(enumerate(operation.segments, 2))  # after the API's name and version
        self.literals = [(place, part) for place, part in places if part[0] != "{"]
        self.params = [(place, part[1:-1]) for place, part in places if part[0] == "{"]


class Catalogue:
    def __init__(self, apis: Mapping[str, Api]) -> None:
        self.apis = dict(sorted(apis.items()))
        self._routes: dict[tuple[str, str, int], list[_Route]] = {}
        for api in self.apis.values():
            by_template: dict[tuple[str, ...], dict[str, Operation]] = {}
            for operation in () if api.to_af else api.operations:
                by_template.setdefault(operation.segments, {})[operation.method] = operation
            # A literal segment wins over a parameter in the same place.
            for segments in sorted(by_template, key=lambda parts: [part[0] == "{" for part in parts]):
                key = (api.name, api.version, 2 + len(segments))
                self._routes.setdefault(key, []).append(_Route(by_template[segments]))

    def resolve(self, method: str, raw_path: str) -> tuple[Operation, dict[str, str]]:
        """The operation and its decoded parameters, or a 400, 404 or 405 `Problem`."""
        route, params = self._route(raw_path)
        if operation := route.methods.get(method):
            return operation, params
        allowed = ", ".join(route.methods)
        raise Problem(
            405, "METHOD_NOT_ALLOWED", f"This resource takes {allowed}.", headers={"allow": allowed}
        )

    def locate(self, raw_path: str) -> tuple[Operation, dict[str, str]] | None:
        """Some operation of the resource that a link names, and its parameters."""
        try:
            route, params = self._route(raw_path)
        except Problem:
            return None
        return route.any_operation, params

    def _route(self, raw_path: str) -> tuple[_Route, dict[str, str]]:
        slash = raw_path.endswith("/")
        segments = split_path(raw_path[:-1] if slash else raw_path)
        if len(segments) >= 2:
            for route in self._routes.get((segments[0], segments[1], len(segments)), ()):
                for place, literal in route.literals:
                    if segments[place] != literal:
                        break
                else:
                    if route.any_operation.trailing_slash or not slash:
                        return route, {name: segments[place] for place, name in route.params}
        raise Problem(404, "PATH_NOT_FOUND", "This API has no such resource. Check the version and the path.")
