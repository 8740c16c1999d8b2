"""Schemas from the operator's copy of 3GPP's files, gathered so that a document needs no other file."""

from functools import partial
from pathlib import Path
from typing import Any

from nefgate.files.errors import FileError
from nefgate.gateway.catalogue.model import Api, Operation
from nefgate.gateway.openapi.components import Bodies, Components, Schema
from nefgate.gateway.validation.openapi import CONSTRAINTS, Folder
from nefgate.gateway.validation.specs import outline

# Without discriminators, whose mappings name schemas by their place in other files.
KEPT = CONSTRAINTS | {"description", "format", "nullable", "readOnly", "writeOnly"}


class SpecSchemas:
    """It reads files, so use it off the event loop."""

    def __init__(self, path: Path, api: Api, components: Components) -> None:
        self._folder = Folder(path)
        self._api = api
        self._components = components
        self._file = self._folder.api_roots().get(api.root, "")
        paths = self._folder.follow(self._file, "#/paths")[1] if self._file else None
        self._paths = {outline(template): item for template, item in (paths or {}).items()}

    def bodies_of(self, operation: Operation) -> Bodies | None:
        """None if the files lack the operation."""
        item = self._paths.get(outline(operation.template), {})
        if (described := item.get(operation.method.lower())) is None:
            return None
        replies = {
            str(status): self._content(reply)
            for status, reply in described.get("responses", {}).items()
            if str(status).startswith("2")
        }
        parameters = [*item.get("parameters", ()), *described.get("parameters", ())]
        query = {each["name"]: self._parameter(each) for each in parameters if each.get("in") == "query"}
        return Bodies(self._content(described.get("requestBody", {})), replies, list(query.values()))

    def _parameter(self, written: dict[str, Any]) -> dict[str, Any]:
        parameter = {key: written[key] for key in ("name", "in", "required", "explode") if key in written}
        if "schema" in written:
            return parameter | {"schema": self._schema(self._file, written["schema"])}
        return parameter | {"content": {"application/json": {"schema": self._content(written) or {}}}}

    def _content(self, holder: dict[str, Any]) -> Schema | None:
        home = self._file
        if "$ref" in holder:
            home, holder = self._follow(home, holder["$ref"])
        for media_type, content in (holder.get("content") or {}).items():
            if media_type.endswith("json") and "schema" in content:
                schema: Schema = self._schema(home, content["schema"])
                return schema
        return None

    def _follow(self, home: str, reference: str) -> tuple[str, Any]:
        try:
            return self._folder.follow(home, reference)
        except FileError:
            # Loading has checked what requests refer to. A type that only answers use may be missing.
            return home, {"description": "The operator's files do not define this type."}

    def _schema(self, home: str, written: Any) -> Any:
        if not isinstance(written, dict):
            return written
        if "$ref" in written:
            target, _, pointer = written["$ref"].partition("#")
            build = partial(self._referred, home, written["$ref"])
            return self._components.refer((target or home, pointer), pointer.rpartition("/")[2], build)
        schema = {key: value for key, value in written.items() if key in KEPT}
        for key in written.keys() & {"items", "not", "additionalProperties"}:
            schema[key] = self._schema(home, written[key])
        for key in written.keys() & {"allOf", "anyOf", "oneOf"}:
            schema[key] = [self._schema(home, branch) for branch in written[key]]
        if members := written.get("properties"):
            # The gateway refuses an internal identifier in a request, and takes it out of an answer.
            shown = (name for name in members if not self._api.members.is_internal(name))
            schema["properties"] = {name: self._schema(home, members[name]) for name in shown}
        return schema

    def _referred(self, home: str, reference: str) -> Any:
        return self._schema(*self._follow(home, reference))
