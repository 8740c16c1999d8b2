"""Reads 3GPP's OpenAPI files with no help from the catalogue."""

from dataclasses import dataclass
from functools import cache

from tests.harness import shared
from tests.harness.openapi import spec

RELEASES = ("rel-15", "rel-18", "rel-18.5", "rel-19")
# Where a release's folder lacks a file, an earlier one stands in. Types that are newer than it stay unknown.
STAND_INS = {"rel-18.5": ("rel-18",), "rel-19": ("rel-18.5", "rel-18")}
METHODS = ("get", "post", "put", "patch", "delete")
# Their files give no path, as the AF chooses it.
UNROOTED = {
    "TS29122_MsisdnLessMoSms.yaml": "3gpp-msisdn-less-mo-sms",
    "TS29522_NIDDConfigurationTrigger.yaml": "3gpp-nidd-configuration-trigger",
}


@cache
def home_of(file, release):
    folders = (release, *STAND_INS.get(release, ()))
    return next((each for each in folders if (shared(f"3gpp/{each}") / file).exists()), None)


@dataclass(frozen=True)
class Node:
    release: str
    file: str
    data: dict
    names: tuple = ()  # the schemas that references led through
    unknown: str = ""  # the reference, if no file at hand defines it

    def __getitem__(self, key):
        return self.child(self.data[key])

    def child(self, data):
        file, names = self.file, ()
        while "$ref" in data:
            other, _, pointer = data["$ref"].partition("#")
            file = other or file
            steps = pointer.split("/")[1:]
            names += (steps[-1],)
            home = home_of(file, self.release)
            data = spec(file, home) if home else {}
            for step in steps:
                if step not in data and home != self.release:
                    return Node(self.release, file, {}, names, f"{file}#{pointer}")
                data = data[step]
        return Node(self.release, file, data, names)

    def items(self, key):
        return [(name, self.child(inner)) for name, inner in (self.data.get(key) or {}).items()]

    def branches(self):
        for keyword in ("allOf", "anyOf", "oneOf"):
            for branch in self.data.get(keyword, ()):
                yield self.child(branch)

    def types(self):
        """Every name that this schema goes by."""
        return {*self.names, *(name for branch in self.branches() for name in branch.types())}

    def members(self):
        found = dict(self.items("properties"))
        for branch in self.branches():
            found |= branch.members()
        return found

    def element(self):
        """("[]" or "{}" or "", the schema of one value)."""
        if "items" in self.data:
            return "[]", self["items"]
        if isinstance(self.data.get("additionalProperties"), dict):
            return "{}", self["additionalProperties"]
        return "", self


def northbound(release):
    """(API name, version, the file's root node) for each API."""
    for path in sorted(shared(f"3gpp/{release}").glob("TS29[15]22_*.yaml")):
        document = spec(path.name, release)
        if document.get("paths"):
            root = document["servers"][0]["url"].split("/")[1:] or (UNROOTED[path.name], "v1")
            yield *root, Node(release, path.name, document)


def operations(root):
    for template, item in root.items("paths"):
        for method in METHODS:
            if method in item.data:
                parameters = [*item.data.get("parameters", ()), *item.data[method].get("parameters", ())]
                yield method.upper(), template, item[method], [root.child(each) for each in parameters]


def request_schemas(operation):
    if "requestBody" in operation.data:
        return {kind: content["schema"] for kind, content in operation["requestBody"].items("content")}
    return {}


def all_schemas(operation):
    """Of the request, the successful and failing replies, and the callbacks at any depth."""
    yield from request_schemas(operation).values()
    for _, response in operation.items("responses"):
        for _, content in response.items("content"):
            yield content["schema"]
    for _, callback in operation.items("callbacks"):
        for item in callback.data.values():
            for inner in item.values():
                yield from all_schemas(callback.child(inner))


def walk(schema, seen, path=()):
    """(path, owning type, schema) of each member, once for each parent that it has."""
    shape, schema = schema.element()
    if shape:
        yield from walk(schema, seen, (*path, shape))
        return
    parent = next((step for step in reversed(path) if step not in ("[]", "{}")), "")
    if (id(schema.data), parent) not in seen:
        seen.add((id(schema.data), parent))
        for name, member in schema.members().items():
            yield (*path, name), (schema.names or ("",))[0], member
            yield from walk(member, seen, (*path, name))


def nest(path, value):
    for step in reversed(path):
        value = [value] if step == "[]" else {"label" if step == "{}" else step: value}
    return value
