"""Schemas from what the gateway itself knows: its models, or else the catalogue and the example."""

from typing import Any

from nefgate.gateway.catalogue.examples import load_examples
from nefgate.gateway.catalogue.model import JSON_PATCH, Operation
from nefgate.gateway.openapi.components import ANY_OBJECT, Bodies, Components, Schema, array
from nefgate.gateway.validation import formats, shapes
from nefgate.gateway.validation.bodies import model_of

_TEXT: Schema = {"type": "string"}
_TYPES = {str: "string", bool: "boolean", int: "integer", float: "number"}
_JSON_PATCH_STEP: Schema = {
    "type": "object",
    "required": ["op", "path"],
    "properties": {
        "op": {"type": "string", "enum": ["add", "remove", "replace", "move", "copy", "test"]},
        "path": _TEXT,
        "from": _TEXT,
        "value": {},
    },
}
_INCOMPLETE = "Only some members are listed. Others that 3GPP defines are passed on to the network."


def bodies_of(operation: Operation, components: Components) -> Bodies:
    if operation.verb == "call":
        return Bodies(_resource(operation, components), {"200": ANY_OBJECT, "204": None})
    if operation.method == "DELETE":
        return Bodies(None, {"204": None, "200": ANY_OBJECT})
    resource = _resource(operation, components)
    if operation.method == "GET":
        return Bodies(None, {"200": array(resource) if operation.lists else resource})
    if operation.method == "POST":
        # 200 is for what is answered at once and leaves no resource, such as a single report.
        return Bodies(resource, {"201": resource, "200": ANY_OBJECT})
    replies: dict[str, Schema | None] = {"200": resource, "204": None}
    if operation.method == "PUT":
        return Bodies(resource, replies | {"201": resource} if operation.creates else replies)
    if JSON_PATCH in operation.media_types:
        return Bodies(array(components.refer(JSON_PATCH, "PatchItem", lambda: _JSON_PATCH_STEP)), replies)
    description = "A JSON merge patch: any members of the resource, where null removes one."
    return Bodies(ANY_OBJECT | {"description": description}, replies)


def _resource(operation: Operation, components: Components) -> Schema:
    noun = operation.name.partition(".")[0]
    name = noun.removesuffix("s") if operation.verb != "call" else f"{noun} request"
    if model := model_of(operation):
        return _of_shape(model, name, components)
    return components.refer(noun, name, lambda: _outline(operation, noun))


def _of_shape(shape: shapes.Shape, name: str, components: Components) -> Schema:
    """A model's rules between members have no schema. The gateway names the one that a request breaks."""
    match shape:
        case shapes.Object():
            return components.refer(shape, name, lambda: _of_object(shape, components))
        case shapes.List():
            most = {"maxItems": shape.most} if shape.most else {}
            return array(_of_shape(shape.item, name, components)) | {"minItems": shape.least, **most}
        case shapes.Map():
            return {"type": "object", "additionalProperties": _of_shape(shape.item, name, components)}
        case shapes.Either():
            return {"anyOf": [_of_shape(each, name, components) for each in (shape.usual, shape.if_object)]}
        case shapes.Number():
            kind = "number" if float in shape.types else "integer"
            bounds = {"minimum": shape.low, "maximum": shape.high}
            return {"type": kind, **{key: bound for key, bound in bounds.items() if abs(bound) < 2**53}}
        case shapes.Flag():
            return {"type": "boolean"}
        case shapes.Text() if shape.pattern:
            return _TEXT | {
                "pattern": f"^(?:{shape.pattern.pattern})$",
                "description": f"Must be {shape.wanted}.",
            }
        case shapes.Text() | shapes.Format():
            return _TEXT | {"format": "date-time"} if shape is formats.TIME else _TEXT
        case shapes.Reported():
            return {"readOnly": True}
    return {}


def _of_object(model: shapes.Object, components: Components) -> Schema:
    properties = {name: _of_shape(shape, name, components) for name, shape in model.members.items()}
    for name in model.nullable:
        if "type" in properties[name]:
            properties[name] = properties[name] | {"nullable": True}
    required = {"required": list(model.required)} if model.required else {}
    return ANY_OBJECT | {"properties": properties, **required}


def _outline(operation: Operation, noun: str) -> Schema:
    """For a body without a model: the members of its example, and those that the catalogue requires."""
    api = operation.api
    examples = load_examples().get(api.name, {})
    example = examples.get(noun) or examples.get(f"{noun}.create", {})
    properties = {name: _like(value) for name, value in example.items()}
    kin = [each for each in api.operations if each.name.partition(".")[0] == noun and each.method == "POST"]
    required = list(kin[0].required) if kin else []
    for name in required:
        properties.setdefault(name, {})
    schema = ANY_OBJECT | {"description": _INCOMPLETE, "properties": properties}
    return schema | {"required": required} if required else schema


def _like(value: Any) -> Schema:
    if isinstance(value, list):
        return array(_like(value[0]) if value else {})
    return ANY_OBJECT if isinstance(value, dict) else {"type": _TYPES[type(value)]}
