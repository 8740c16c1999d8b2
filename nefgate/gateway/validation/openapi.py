"""Turns the request bodies of a folder of OpenAPI 3.0 files into self-contained JSON Schemas."""

import re
from pathlib import Path
from typing import Any

import yaml

from nefgate.files.errors import Fault, FileError
from nefgate.files.text import read_text
from nefgate.gateway.catalogue.sites import tokens

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_SERVER = re.compile(r"\{apiRoot\}(/[\w.-]+/[\w.-]+)/?['\"]?\s*$", re.MULTILINE)
_SCHEMAS = re.compile(r"^  schemas:[ \t]*\r?\n(.*?)(?=^ {0,2}\w|\Z)", re.MULTILINE | re.DOTALL)
_SCHEMA_NAME = re.compile(r"^    ['\"]?([\w.-]+)['\"]?:[ \t]*\r?$", re.MULTILINE)
CONSTRAINTS = frozenset(
    {
        "type",
        "enum",
        "pattern",
        "required",
        "multipleOf",
        "uniqueItems",
        "exclusiveMinimum",
        "exclusiveMaximum",
    }
    | {bound + of for bound in ("min", "max") for of in ("imum", "Length", "Items", "Properties")}
)


class _Loader(_LOADER):  # type: ignore[misc,valid-type]
    """The files are YAML 1.2, in which the enumeration values YES and NO are no booleans."""


_Loader.add_constructor(
    "tag:yaml.org,2002:bool",
    lambda _, node: {"true": True, "false": False}.get(node.value.lower(), node.value),
)


class SpecFile:
    """Parses single schemas on demand: an API uses a few from each of many large files."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.text = read_text(path)
        self.schemas: dict[str, tuple[int, int]] = {}
        self.section = _SCHEMAS.search(self.text)
        if self.section:
            names = list(_SCHEMA_NAME.finditer(self.text, *self.section.span(1)))
            ends = [*(name.start() for name in names[1:]), self.section.end(1)]
            self.schemas = {name[1]: (name.start(), end) for name, end in zip(names, ends, strict=False)}
        self.whole: Any = None

    def at(self, pointer: str) -> Any:
        """Raises `LookupError` or `TypeError` if there is nothing."""
        steps = tokens(pointer)
        if steps[:2] == ["components", "schemas"] and steps[2:] and steps[2] in self.schemas:
            start, end = self.schemas[steps[2]]
            node, steps = self._parse(self.text[start:end], self.text.count("\n", 0, start)), steps[2:]
        elif steps == ["paths"] and self.section and self.text.find("\npaths:", 0, self.section.start()) > 0:
            node = self._parse(self.text[: self.section.start()])
        else:
            node = self.whole = self.whole or self._parse(self.text)
        for step in steps:
            node = node[int(step) if type(node) is list else step]
        return node

    def _parse(self, text: str, lines_before: int = 0) -> Any:
        try:
            # Some of 3GPP's files indent comments with tabs, which YAML forbids.
            return yaml.load(text.replace("\t", " "), _Loader)
        except yaml.YAMLError as error:
            mark = getattr(error, "problem_mark", None)
            line = lines_before + mark.line + 1 if mark else None
            problem = getattr(error, "problem", None) or "unreadable characters"
            raise FileError(Fault(self.path, line, f"is not valid YAML: {problem}")) from None


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.files: dict[str, SpecFile] = {}
        self.definitions: dict[str, Any] = {}
        self.uses: dict[str, set[str]] = {}

    def api_roots(self) -> dict[str, str]:
        """The name of the file for each `/name/version` that one declares."""
        roots = {}
        for path in sorted(self.path.glob("*.y*ml")):
            with path.open(encoding="utf-8", errors="replace") as file:
                if server := _SERVER.search(file.read(8192)):
                    roots[server[1]] = path.name
        return roots

    def request_bodies(self, name: str) -> dict[tuple[str, str], Any]:
        """By method and path."""
        bodies = {}
        for template, item in (self.follow(name, "#/paths")[1] or {}).items():
            for method in ("post", "put", "patch"):
                if body := item.get(method, {}).get("requestBody"):
                    home, body = self.follow(name, body["$ref"]) if "$ref" in body else (name, body)
                    for media_type, content in body["content"].items():
                        if media_type.endswith("json") and "schema" in content:
                            bodies[method.upper(), template] = self._bundle(home, content["schema"])
        return bodies

    def follow(self, home: str, reference: str) -> tuple[str, Any]:
        """The name of the file that a reference in `home` leads to, and what stands there."""
        target, _, pointer = reference.partition("#")
        # Only files of this folder are read, whatever a reference says. Nothing is fetched.
        name = target.rpartition("/")[2] or home
        if name not in self.files:
            if not (self.path / name).is_file():
                raise FileError(
                    Fault(self.path / home, None, f"refers to {name}, which is not in the folder")
                )
            self.files[name] = SpecFile(self.path / name)
        try:
            return name, self.files[name].at(pointer)
        except (LookupError, TypeError, ValueError):
            message = f"refers to {name}#{pointer}, which does not exist; use the files of one release"
            raise FileError(Fault(self.path / home, None, message)) from None

    def _bundle(self, home: str, schema: Any) -> dict[str, Any]:
        pending: set[str] = set()
        converted = self._convert(home, schema, pending)
        definitions = {}
        while pending:
            key = pending.pop()
            definitions[key] = self.definitions[key]
            pending |= self.uses[key] - definitions.keys()
        return {"allOf": [converted], "definitions": definitions}

    def _convert(self, home: str, schema: Any, uses: set[str]) -> Any:
        if type(schema) is not dict:
            return schema
        if "$ref" in schema:
            target, _, pointer = schema["$ref"].partition("#")
            key = re.sub(r"[^\w.-]", "_", (target or home) + pointer)
            uses.add(key)
            if key not in self.uses:
                self.uses[key] = set()
                self.definitions[key] = self._convert(*self.follow(home, schema["$ref"]), self.uses[key])
            return {"$ref": f"#/definitions/{key}"}
        result = {name: value for name, value in schema.items() if name in CONSTRAINTS}
        if schema.get("format") == "date-time":
            result["format"] = "date-time"
        for name in schema.keys() & {"items", "not", "additionalProperties"}:
            result[name] = self._convert(home, schema[name], uses)
        for name in schema.keys() & {"allOf", "anyOf", "oneOf"}:
            result[name] = [self._convert(home, branch, uses) for branch in schema[name]]
        members = schema.get("properties") or {}
        result["properties"] = {name: self._convert(home, inner, uses) for name, inner in members.items()}
        # A read-only member is required only in answers.
        required = [name for name in result.pop("required", ()) if not members.get(name, {}).get("readOnly")]
        if required:
            result["required"] = required
        return {"anyOf": [result, {"type": "null"}]} if schema.get("nullable") else result
