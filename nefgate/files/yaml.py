"""YAML that remembers its lines, and refuses what a person would misread."""

import difflib
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar, get_args

import yaml
from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from nefgate.files.errors import Fault, FileError
from nefgate.files.secrets import FileSecret, SecretGroup
from nefgate.files.text import read_guessing
from nefgate.files.yaml_builder import Builder, Key, dotted

__all__ = ["Document", "Key", "dotted", "load_yaml"]

Model = TypeVar("Model", bound=BaseModel)

_BLANK = "has no value: give one ([] for an empty list, {} for a section's defaults), or remove the key"
_END_MARKER = re.compile(r"\n\.\.\.(\s|$)")


@dataclass(frozen=True)
class Document:
    path: Path
    data: Any
    lines: dict[tuple[Key, ...], int]
    closed: bool = False
    """The file ends with YAML's end marker, `...`, so it is known to be whole."""
    blanks: Sequence[tuple[Key, ...]] = ()
    """The keys with nothing after them, as opposed to a written `null`."""
    secret_groups: list[SecretGroup] = field(default_factory=list, compare=False, repr=False)
    """The `{file: ...}` secrets that `validate` has read, for reloading."""

    def line(self, *keys: Key) -> int:
        """The line of a member, or of the nearest enclosing one that is in the file."""
        while keys and keys not in self.lines:
            keys = keys[:-1]
        return self.lines.get(keys, 1)

    def fault(self, message: str, *keys: Key) -> Fault:
        return Fault(self.path, self.line(*keys), f"{dotted(keys)}: {message}" if keys else message)

    def validate(self, model: type[Model], *keys: Key, data: Any = None) -> Model:
        """Build `model` from the file, or from `data`, which was found at `keys`."""
        built, secrets = self._build(model, keys, data)
        if secrets:
            self.secret_groups.append(SecretGroup(secrets, lambda: self._build(model, keys, data)[1]))
        return built

    def _build(self, model: type[Model], keys: tuple[Key, ...], data: Any) -> tuple[Model, list[FileSecret]]:
        secrets: list[FileSecret] = []
        context = {"base": self.path.absolute().parent, "secrets": secrets}
        # An `audience:` that a template left blank must not come to mean "any audience".
        faults = [self.fault(_BLANK, *blank) for blank in self.blanks if blank[: len(keys)] == keys]
        try:
            built = model.model_validate(self.data if data is None else data, context=context)
        except ValidationError as error:
            faults += (self._explain(model, keys, details) for details in error.errors())
        if faults:
            raise FileError(*dict.fromkeys(faults))
        return built, secrets

    def _explain(self, model: type[BaseModel], root: tuple[Key, ...], details: ErrorDetails) -> Fault:
        # pydantic's location also names the branches of unions, which are not in the file.
        keys = root
        for key in details["loc"]:
            if (*keys, key) in self.lines:
                keys = (*keys, key)
        match details["type"]:
            case "missing":
                return self.fault(f"`{details['loc'][-1]}` is required", *keys)
            case "extra_forbidden":
                return self.fault(_unknown(str(details["loc"][-1]), model, details["loc"][:-1]), *keys)
            case _ if keys in self.blanks:
                return self.fault(_BLANK, *keys)
            case "model_type" | "dict_type":
                return self.fault("should be a mapping of `key: value` pairs", *keys)
            case "tuple_type" | "list_type" | "frozen_set_type":
                return self.fault("should be a list", *keys)
            case "int_type" | "float_type" | "int_parsing" | "float_parsing":
                kind = "whole number" if details["type"].startswith("int") else "number"
                return self.fault(f"should be a plain {kind}, without quotes or a unit", *keys)
            case "bool_type" | "bool_parsing":
                return self.fault("should be a boolean: true or false, without quotes", *keys)
            case "path_type":
                return self.fault("should be a path", *keys)
            case "string_type" if isinstance(details["input"], int | float):
                return self.fault("YAML does not read this value as text; put it in quotes", *keys)
        return self.fault(details["msg"].removeprefix("Value error, ").removeprefix("Input "), *keys)


def _unknown(key: str, model: type[BaseModel], location: Sequence[Key]) -> str:
    for step in location:
        if isinstance(step, str) and step in model.model_fields:
            model = next(_models(model.model_fields[step].annotation), model)
    known = [field.alias or name for name, field in model.model_fields.items()]
    if close := difflib.get_close_matches(key.lower(), known, 1):
        return f"unknown key; did you mean `{close[0]}`?"
    return f"unknown key; the keys here are {', '.join(known)}" if known else "unknown key"


def _models(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models(argument)


def load_yaml(path: Path) -> Document:
    """Mapping keys and dates stay text. Raises `FileError` with every fault found."""
    text, guessed = read_guessing(path)
    builder = Builder(path, text, guessed=guessed)
    try:
        data = builder.document()
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        line = mark.line + 1 if mark else None
        raise FileError(Fault(path, line, f"is not valid YAML: {_syntax(error, text, line)}")) from None
    except yaml.YAMLError as error:
        raise FileError(Fault(path, None, f"is not valid YAML: {str(error).splitlines()[0]}")) from None
    except RecursionError:
        raise FileError(Fault(path, 1, "nests too deeply, or an alias refers to itself")) from None
    if builder.faults:
        raise FileError(*dict.fromkeys(builder.faults))
    if data is None:
        raise FileError(Fault(path, 1, "is empty"))
    return Document(path, data, builder.lines, bool(_END_MARKER.search(text)), builder.blanks)


def _syntax(error: yaml.MarkedYAMLError, text: str, line: int | None) -> str:
    source = "".join(text.split("\n")[line - 1 : line]) if line else ""
    if "\t" in source[: len(source) - len(source.lstrip())]:
        return "the line is indented with a tab; use spaces"
    if source.startswith("```"):
        return "remove the ``` lines, which are Markdown"
    if ":\u00a0" in text:
        number = text[: text.index(":\u00a0")].count("\n") + 1
        return f"line {number} has a no-break space after a colon; use a plain space"
    if "alias" in (error.context or ""):
        return "a value that starts with * needs quotes"
    return " ".join(filter(None, [error.context, error.problem]))
