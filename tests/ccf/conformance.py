"""Checking each exchange of a test against the TS 29.222 OpenAPI files, where they are at hand."""

import functools
import json
import re
from urllib.parse import parse_qsl

from tests.harness import ROOT
from tests.harness.openapi import schema_errors, spec

FOLDER = ROOT.parent / "shared" / "3gpp" / "rel-18"


@functools.cache
def operations():
    found = []
    for file in sorted(path.name for path in FOLDER.glob("TS29222_*.yaml")):
        root = spec(file)["servers"][0]["url"].removeprefix("{apiRoot}")
        for template, item in spec(file)["paths"].items():
            found.append((re.compile(root + re.sub(r"\{\w+\}", "[^/]+", template)), file, item))
    return found


def assert_valid(file, schema, document):
    if schema.get("type") == "array":
        for item in document:
            assert_valid(file, schema["items"], item)
    elif FOLDER.exists():
        other, _, pointer = schema["$ref"].partition("#")
        assert schema_errors(other or file, pointer.rpartition("/")[2], document) == []


def assert_schema(file, name, document):
    assert_valid(file, {"$ref": f"#/{name}"}, document)


def check_exchange(response):
    """The status is a documented one, the reply fits its schema, and so does a request that succeeded."""
    response.read()
    request = response.request
    for pattern, file, item in operations():
        if not (pattern.fullmatch(request.url.path) and (operation := item.get(request.method.lower()))):
            continue
        documented = operation["responses"][str(response.status_code)]
        media_type = response.headers.get("content-type")
        if "$ref" in documented:
            assert media_type == "application/problem+json"
            assert_schema("TS29122_CommonData.yaml", "ProblemDetails", response.json())
        elif "content" in documented:
            assert_valid(file, documented["content"][media_type]["schema"], response.json())
        if response.is_success:
            assert all(name in response.headers for name in documented.get("headers", ()))
        if response.is_success and "requestBody" in operation:
            sent = request.headers["content-type"]
            body = (
                json.loads(request.content) if "json" in sent else dict(parse_qsl(request.content.decode()))
            )
            assert_valid(file, operation["requestBody"]["content"][sent]["schema"], body)
