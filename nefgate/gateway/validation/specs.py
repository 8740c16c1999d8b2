"""Validation against the operator's copy of 3GPP's OpenAPI files. No security check depends on it."""

import logging
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import jsonschema_rs

from nefgate.common.problems import MAX_INVALID_PARAMS
from nefgate.files.errors import Fault, FileError, SettingError
from nefgate.gateway.catalogue.model import Api, Operation
from nefgate.gateway.catalogue.sites import escape
from nefgate.gateway.validation.openapi import Folder

logger = logging.getLogger(__name__)

# In Release 18 these schemas' rules on targets overlook, or misname, a member that they define.
# By API: the member, and the one that the rule asks for in its place.
_OVERLOOKED = {
    "3gpp-traffic-influence": ("externalGroupIds", "externalGroupId"),
    "3gpp-asti": ("exterGroupId", "interGrpId"),
    "3gpp-time-sync": ("exterGroupId", "externalGroupId"),
}


class Specs:
    """Compiles every schema when it is made."""

    def __init__(self, path: Path, apis: Iterable[Api]) -> None:
        folder = Folder(path)
        roots = folder.api_roots()
        if not roots:
            raise SettingError(f"{path} holds no OpenAPI file of an API; try `nefgate specs fetch`", "specs")
        self.validators: dict[Operation, jsonschema_rs.Draft4Validator] = {}
        self.covered: list[str] = []
        uncovered = []
        faults: list[Fault] = []
        for api in apis:
            if api.root in roots:
                try:
                    self._compile(api, folder, roots[api.root])
                except FileError as error:
                    faults += error.faults
            elif not api.to_af:
                uncovered.append(api.name)
        if faults:
            raise FileError(*dict.fromkeys(faults))
        if uncovered:
            logger.warning("specs has no file for these APIs: %s", ", ".join(uncovered))

    def _compile(self, api: Api, folder: Folder, name: str) -> None:
        try:
            bodies = folder.request_bodies(name)
            schemas = {(method, outline(path)): schema for (method, path), schema in bodies.items()}
            for operation in api.operations:
                if schema := schemas.get((operation.method, outline(operation.template))):
                    self.validators[operation] = jsonschema_rs.Draft4Validator(schema, validate_formats=True)
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            message = f"is not usable as OpenAPI 3.0: {str(error).partition(chr(10))[0][:200]}"
            raise FileError(Fault(folder.path / name, None, message)) from None
        self.covered.append(api.name)

    def faults(self, operation: Operation, document: Any) -> list[tuple[str, str]]:
        validator = self.validators.get(operation)
        if validator is None or validator.is_valid(document):
            return []
        member, asked_for = _OVERLOOKED.get(operation.api.name, ("", ""))
        if member and member in document and validator.is_valid({asked_for: "", **document}):
            return []
        errors = islice(validator.iter_errors(document), MAX_INVALID_PARAMS)
        return [fault for error in errors for fault in _explain(error)]


def outline(template: str) -> str:
    """A path without the names of its parameters."""
    return re.sub(r"\{[^}]*\}", "{}", template).rstrip("/")


def _explain(error: jsonschema_rs.ValidationError) -> Iterator[tuple[str, str]]:
    """In our own words, as the library's repeat the value, which may be large."""
    pointer = "".join(f"/{escape(str(step))}" for step in error.instance_path)
    keyword, facts = str(error.schema_path[-1]), error.kind.as_dict()
    if keyword == "required":
        yield f"{pointer}/{escape(facts['property'])}", "is required"
    elif (
        branches := facts.get("context") if keyword in ("anyOf", "oneOf") and all(facts["context"]) else None
    ):
        # The closest alternative says the most: usually the others are only null, or a missing member.
        closest = max(branches, key=lambda errors: len(errors[0].instance_path))
        for inner_pointer, reason in _explain(closest[0]):
            yield inner_pointer, reason + (", or one of its alternatives" if reason == "is required" else "")
    elif keyword == "oneOf":
        yield pointer, "has members that exclude each other"
    elif keyword == "type":
        yield pointer, f"must be of type {' or '.join(facts['types'])}"
    else:
        limit = facts.get("limit", facts.get("pattern", facts.get("format", "")))
        yield pointer, f"breaks the schema's rule {keyword} {limit}".rstrip()
