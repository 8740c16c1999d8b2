"""Reads the built-in catalogue and the operator's additions, which have the same format."""

from collections.abc import Iterable, Iterator
from pathlib import Path

from nefgate.files.errors import Fault, FileError
from nefgate.files.yaml import Document, load_yaml
from nefgate.gateway.catalogue.format import ApiEntry, CatalogueFile, Members, ResourceEntry
from nefgate.gateway.catalogue.model import (
    JSON,
    JSON_PATCH,
    MERGE_PATCH,
    Api,
    Catalogue,
    MemberPath,
    Operation,
)
from nefgate.gateway.catalogue.roles import Role, parse_role
from nefgate.gateway.catalogue.vocabulary import TOP, Vocabulary
from nefgate.policies.request import SELF_SERVICE, Kind

BUILT_IN = [Path(__file__).parent / "data" / name for name in ("members.yaml", "nef.yaml", "scef.yaml")]

# A word of the file: the verb that it stands for, its method and its media types.
_WORDS = {
    "list": ("list", "GET", ()),
    "create": ("create", "POST", (JSON,)),
    "read": ("read", "GET", ()),
    "replace": ("replace", "PUT", (JSON,)),
    "upsert": ("replace", "PUT", (JSON,)),
    "patch": ("patch", "PATCH", (MERGE_PATCH,)),
    "plain-patch": ("patch", "PATCH", (JSON, MERGE_PATCH)),
    "json-patch": ("patch", "PATCH", (JSON_PATCH,)),
    "delete": ("delete", "DELETE", ()),
    "call": ("call", "POST", (JSON,)),
}
_NARROWING_KINDS = {
    Kind.UE: Kind.UE,
    Kind.GROUP: Kind.UE,
    Kind.ADDRESS: Kind.UE,
    Kind.DNN: Kind.DNN,
    Kind.SLICE: Kind.SLICE,
    Kind.QOS_REFERENCE: Kind.QOS_REFERENCE,
    Kind.MONITORING_TYPE: Kind.MONITORING_TYPE,
}


def load_catalogue(extra_files: Iterable[Path] = ()) -> Catalogue:
    """A later file's API replaces an earlier one of the same name. Shared members add up."""
    shared: dict[str, Role] = {}
    entries: dict[str, tuple[ApiEntry, Document]] = {}
    faults: list[Fault] = []
    for path in [*BUILT_IN, *extra_files]:
        try:
            document = load_yaml(path)
            content = document.validate(CatalogueFile)
        except FileError as error:
            faults += error.faults
            continue
        shared |= _by_name(content.members)
        entries |= {name: (entry, document) for name, entry in content.apis.items()}
    apis = {}
    for name, (entry, document) in entries.items():
        if name == SELF_SERVICE:
            faults.append(document.fault("is the path of the gateway's own routes", "apis", name))
        api = apis[name] = _api(name, entry, shared)
        for template, resource in entry.resources.items():
            try:
                for operation in _operations(api, template, resource):
                    _refuse_clash(operation)
                    api.operations += (operation,)
            except ValueError as error:
                faults.append(document.fault(str(error), "apis", name, "resources", template))
    if faults:
        raise FileError(*faults)
    return Catalogue(apis)


def _by_name(members: Members) -> dict[str, Role]:
    roles = {text: parse_role(text) for text in members}
    return {name: roles[text] for text, names in members.items() for name in names}


def _api(name: str, entry: ApiEntry, shared: dict[str, Role]) -> Api:
    # The objects on the way to a narrowing member must not be misspelt either.
    steps = {
        step
        for resource in entry.resources.values()
        for path in (
            *resource.narrowed_by,
            *resource.parts_narrowed_by,
            *resource.required,
            *resource.references,
        )
        for step in path.split("/")
    }
    ids = {"id"}
    for template, resource in entry.resources.items():
        ids.update(resource.references, (part[1:-1] for part in template.split("/") if part.startswith("{")))
    members = Vocabulary(shared | _by_name(entry.members), steps - {"*"}, ids)
    return Api(name, entry.version, entry.title or name, members, entry.to_af, entry.answer, entry.ack_link)


def _operations(api: Api, template: str, resource: ResourceEntry) -> Iterator[Operation]:
    segments = list(filter(None, template.split("/")))
    params = [segment[1:-1] for segment in segments if segment[0] == "{"]
    if len(set(params)) < len(params):
        raise ValueError("each parameter of a path needs a name of its own")
    noun = next((segment for segment in reversed(segments) if segment[0] != "{"), "notify")
    af_param = next((name for name in params if _kind(api, (name,)) is Kind.AF_ID), None)
    is_item = bool(params) and template.endswith("}") and params[-1] != af_param
    narrowing = _narrowing(api, resource.narrowed_by)
    optional = _narrowing(api, resource.parts_narrowed_by)
    parts = tuple((kind, path) for kind, paths in optional.items() for path in paths)
    for word in resource.verbs:
        verb, method, media_types = _WORDS[word]
        on_collection = verb in ("list", "create")
        if on_collection and not is_item:
            raise ValueError(f"for `{word}`, write the path of one item, ending in its {{parameter}}")
        whole_body = method in ("POST", "PUT")
        yield Operation(
            api,
            name=noun if verb == "call" else f"{noun}.{verb}",
            verb=verb,
            method=method,
            template=template.rpartition("/")[0] if on_collection else template,
            resource_name=f"{noun}-item" if is_item and not on_collection else noun,
            af_param=af_param,
            creates=word in ("create", "upsert"),
            lists=verb == "list",
            media_types=media_types,
            expected=frozenset(narrowing if whole_body else ()),
            narrowing=narrowing if media_types else {},
            required=tuple(resource.required) if whole_body else (),
            references=resource.references if media_types else {},
            reveals=resource.reveals if media_types else None,
            trailing_slash=resource.trailing_slash and on_collection,
            parts=parts if media_types else (),
            never_narrowed=tuple(map(Kind, resource.never_narrowed)) if whole_body else (),
        )


def _kind(api: Api, path: MemberPath) -> Kind | None:
    *parents, name = [step for step in path if step != "*"] or [""]
    role = api.members.role(name, parents[-1] if parents else TOP)
    if role is None:
        return None
    return Kind.ADDRESS if role.name == "ip" else role.kind


def _narrowing(api: Api, texts: list[str]) -> dict[Kind, tuple[MemberPath, ...]]:
    narrowing: dict[Kind, tuple[MemberPath, ...]] = {}
    for text in texts:
        path = tuple(text.split("/"))
        held = _kind(api, path)
        if held not in _NARROWING_KINDS:
            raise ValueError(f"narrowed_by: {text} has no role that can narrow a request; see `members`")
        kind = _NARROWING_KINDS[held]
        narrowing[kind] = (*narrowing.get(kind, ()), path)
    return narrowing


def _refuse_clash(new: Operation) -> None:
    def outline(operation: Operation) -> list[str]:
        return ["{}" if segment[0] == "{" else segment for segment in operation.segments]

    for old in new.api.operations:
        same_path = outline(old) == outline(new)
        if old.name == new.name or (same_path and (old.method == new.method or old.template != new.template)):
            raise ValueError(f"{new.method} {new.template} clashes with {old.method} {old.template}")
