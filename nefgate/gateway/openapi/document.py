"""One API's document."""

from importlib.metadata import version
from pathlib import Path
from typing import Any

from nefgate.gateway.catalogue.examples import filled, load_examples
from nefgate.gateway.catalogue.model import JSON, Api, Operation
from nefgate.gateway.openapi import from_models
from nefgate.gateway.openapi.components import ANY_OBJECT, Bodies, Components, Schema, array, pascal_case
from nefgate.gateway.openapi.from_specs import SpecSchemas

_TEXT: Schema = {"type": "string"}
_PROBLEM: Schema = {
    "type": "object",
    "required": ["status", "title", "cause", "detail"],
    "properties": {
        "status": {"type": "integer"},
        "title": _TEXT,
        "cause": _TEXT | {"description": "A stable code."},
        "detail": _TEXT | {"description": "What to do."},
        "invalidParams": array({"type": "object", "properties": {"param": _TEXT, "reason": _TEXT}}),
        "rule": _TEXT | {"description": "The policy rule or limit that decided."},
        "allowed": array(_TEXT) | {"description": "The values that this AF is granted."},
    },
}
_IDEMPOTENCY_KEY = {
    "name": "Idempotency-Key",
    "in": "header",
    "description": "A repeat with the same key gets the first answer, and is not carried out again.",
    "schema": _TEXT | {"minLength": 1, "maxLength": 255},
}
_LOCATION = {"Location": {"description": "The new resource's URL.", "schema": _TEXT}}
_MEANINGS = {"201": "Created.", "204": "Done, with nothing to show."}


def build_document(api: Api, api_root: str, specs: Path | None) -> dict[str, Any]:
    """It reads files, so call it off the event loop."""
    components = Components()
    problem = components.refer("problem", "Problem", lambda: _PROBLEM)
    from_specs = SpecSchemas(specs, api, components) if specs else None
    paths: dict[str, dict[str, Any]] = {}
    for operation in api.operations:
        bodies = from_specs.bodies_of(operation) if from_specs else None
        described = _operation(operation, bodies or from_models.bodies_of(operation, components))
        paths.setdefault(operation.template, {})[operation.method.lower()] = described
    return {
        "openapi": "3.0.3",
        "info": {
            "title": api.title,
            "version": api.version,
            "description": f"{api.name} as nefgate {version('nefgate')} serves it.",
        },
        "servers": [{"url": api_root.rstrip("/") + api.root}],
        "security": [{"token": []}],
        "paths": paths,
        "components": {
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer", "bearerFormat": "JWT"}},
            "responses": {
                "Problem": {
                    "description": "Refused or failed.",
                    "content": {"application/problem+json": {"schema": problem}},
                }
            },
            "schemas": components.schemas,
        },
    }


def _operation(operation: Operation, bodies: Bodies) -> dict[str, Any]:
    noun, _, verb = operation.name.partition(".")
    in_path = [
        {"name": segment[1:-1], "in": "path", "required": True, "schema": _TEXT}
        for segment in operation.segments
        if segment[0] == "{"
    ]
    replies = {status: _reply(status, schema) for status, schema in bodies.replies.items()}
    described: dict[str, Any] = {
        "operationId": f"{verb or 'call'}{pascal_case(noun)}",
        "parameters": [*in_path, *bodies.query, *([_IDEMPOTENCY_KEY] if operation.method == "POST" else [])],
        "responses": replies | {"default": {"$ref": "#/components/responses/Problem"}},
    }
    if operation.media_types:
        content = {"schema": bodies.request or ANY_OBJECT}
        if example := load_examples().get(operation.api.name, {}).get(operation.name):
            content["example"] = filled(example, {})
        described["requestBody"] = {"required": True, "content": {operation.media_types[0]: content}}
    return described


def _reply(status: str, schema: Schema | None) -> dict[str, Any]:
    reply: dict[str, Any] = {"description": _MEANINGS.get(status, "Done.")}
    if status == "201":
        reply["headers"] = _LOCATION
    return reply if schema is None else reply | {"content": {JSON: {"schema": schema}}}
